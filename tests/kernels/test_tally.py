from collections import Counter

import numpy as np
import pytest

from obligor_kernels.tally import Question, take_census
from tests.support import sized


@pytest.mark.parametrize("bar", [-1.0, 0.9995, 2.0])
@pytest.mark.parametrize("rows", [3, sized(20_011, 131)])
def test_a_census_is_that_of_a_plain_loop(backend, rows, bar):
    random = np.random.default_rng(0)
    pd, codes = random.random(rows).round(3), random.integers(0, 250, (2, rows), np.uint8)
    pd[1::7] = np.nan
    columns = [backend.asarray(row, np.uint8) for row in codes]
    pds = [backend.asarray(pd), backend.asarray(pd / 2)]
    found = take_census(backend, columns, pds, Question([250, 255], [0.0, 0.5], 5, bar))
    assert [len(counts) for counts in found.counts] == [250, 255]
    for counts, row in zip(found.counts, codes, strict=True):
        assert +Counter(dict(enumerate(counts))) == Counter(row)
    assert list(found.at_least) == [sum(p >= edge for p in pd) for edge in (0, 0.5)]
    assert list(found.sums) == pytest.approx([np.nansum(pd), np.nansum(pd) / 2], 1e-13)
    highest = sorted((-p, row) for row, p in enumerate(pd) if p > bar)[:5]
    assert list(zip(-found.pds, found.rows, strict=True)) == highest
