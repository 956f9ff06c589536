import math

import numpy as np
import pytest

from obligor_kernels.formulas.screening import EXTREME, UNUSUAL, Limits
from obligor_kernels.screening import NEVER, Trial, screen_rows
from obligor_kernels.text.stems import MANY_BYTES, find_stems

BOUNDS = (0.2, 2.0), (0.1, 4.0), (0.05, 8.0), (0.15, 3.0)


def plain_verdicts(top, bottom, limits):
    figure = (abs(top) if limits.drops_sign else top) / bottom if bottom else math.nan
    counts = limits.floor < figure < math.inf and figure != limits.ignored
    return [counts, *(counts and not low <= figure <= high for low, high in BOUNDS)]


@pytest.mark.parametrize("rows", [1, 31, 301])
def test_rows_are_counted_and_marked_as_a_plain_loop_does(backend, rows, monkeypatch):
    monkeypatch.setattr("obligor_kernels.cpu.screening.ROWS_PER_TASK", 100)
    random = np.random.default_rng(rows)
    top, first, second = random.normal(1, 1, (3, rows))
    top[random.random(rows) < 0.1], top[random.random(rows) < 0.1] = np.nan, 0
    cases = [
        (first, second, Limits(*BOUNDS, 0.0, math.nan, True), EXTREME),
        (np.ones(1), np.zeros(1), Limits(*BOUNDS, -math.inf, 0.0, False), UNUSUAL),
        (second, np.zeros(1), Limits(*BOUNDS, -math.inf, math.nan, False), NEVER),
    ]
    trials = [
        Trial(*map(backend.asarray, (top, a, b)), limits, marks_at, 10 + k)
        for k, (a, b, limits, marks_at) in enumerate(cases)
    ]
    labels, counted = screen_rows(backend, trials, rows)
    counts, firsts = counted()
    expected = np.full(rows, -1)
    for k, (a, b, limits, marks_at) in reversed(list(enumerate(cases))):
        bottoms = np.broadcast_to(a + b, rows)
        found = np.array([plain_verdicts(*row, limits) for row in zip(top, bottoms, strict=True)])
        assert list(counts[k]) == list(found.sum(axis=0))
        assert list(firsts[k][1:]) == [next(iter(np.flatnonzero(v)), rows) for v in found.T[1:]]
        if marks_at != NEVER:
            expected[found[:, marks_at]] = 10 + k
    assert list(np.full(rows, -1) if labels is None else backend.to_host(labels)) == list(expected)


@pytest.mark.parametrize("size", [0, 2, 1000, MANY_BYTES + 77])
def test_stems_are_found_where_python_finds_them(size):
    content = np.random.default_rng(size).choice(list(b"toTOsumS \xf4"), size).astype(np.uint8)
    text = content.tobytes().lower()
    expected = [at for at in range(size) if text[at : at + 3] in (b"tot", b"sum")]
    assert find_stems(content, (b"tot", b"sum")).tolist() == expected
