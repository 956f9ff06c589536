from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from obligor.book.keys import Keys
from obligor.models.scale import master_scale
from obligor.nightly.entries import AMOUNTS, entries
from obligor.nightly.moves import JoinOptions, join_nights, largest
from obligor.nightly.partitions import read_partition, write_partitions
from obligor.tables.values.cells import cells_of
from obligor.tables.values.names import run_starts
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.text import hashing


def text_hashes(texts, backend=HOST):
    return (backend.to_host(hashing.text_hashes(backend, cells_of(texts))) >> 32).astype(np.uint32)


def runs(keys, pd, loss):
    rows = np.arange(len(pd))
    loans = SimpleNamespace(firm=rows, marks={})
    return entries(keys, {"pd": pd, "place": rows}, loans, dict.fromkeys(AMOUNTS, loss))


def rows_of(firms, pd=None):
    count = len(firms)
    pd = np.arange(count) / max(count, 1) if pd is None else pd
    keys = Keys(
        names=pa.array(firms, pa.string()),
        lengths=np.ones(count, int),
        days=np.zeros(count, np.int32),
    )
    return runs(keys, np.array(pd), np.ones(count))


def test_a_text_has_one_hash_wherever_it_stands(backend):
    random = np.random.default_rng(0)
    texts = ["".join(random.choice(list("abé0"), size)) for size in random.integers(0, 30, 500)]
    alone = [text_hashes(pa.array([text]))[0] for text in texts]
    assert text_hashes(pa.array(texts), backend).tolist() == alone
    assert text_hashes(pa.array(texts)[7:], backend).tolist() == alone[7:]
    assert len(set(alone)) == len(set(texts))


@pytest.mark.parametrize("pattern", ["{}", "DEMO-{:06}", "{:08}-a-long-common-ending", "{}0000"])
@pytest.mark.parametrize("count", [64, 191])
def test_serial_numbers_fill_the_partitions_evenly(pattern, count):
    hashes = text_hashes(pa.array([pattern.format(number) for number in range(50_000)]))
    assert stats.chisquare(np.bincount(hashes % count, minlength=count)).pvalue > 1e-4


def test_partitions_keep_each_firm_whole_and_in_order(backend, tmp_path, monkeypatch):
    monkeypatch.setattr("obligor.nightly.partitions.ROUND_ROWS", 150)
    numbers = np.random.default_rng(0).integers(0, 60, 1000)
    rows = rows_of([str(number) if number else None for number in numbers])
    paths = [tmp_path / "a", tmp_path / "empty", tmp_path / "b"]
    for path, part in zip(paths, (rows[:700], rows[:0], rows[700:]), strict=True):
        write_partitions((part[at : at + 100] for at in range(0, 700, 100)), 7, path, backend)
    partitions = [read_partition(paths, partition, 7).to_pandas() for partition in range(7)]
    assert sum(partition.firm_id.nunique() for partition in partitions) == 59
    assert sum(map(len, partitions)) == np.count_nonzero(numbers)
    assert all(partition.pd.is_monotonic_increasing for partition in partitions)


def test_equal_moves_are_listed_by_name():
    firms = [f"{number:02}" for number in range(50)][::-1]
    tonight, before = (pa.table(rows_of(firms, np.full(50, pd))) for pd in (0.2, 0.1))
    movers = join_nights(tonight, before, JoinOptions(master_scale()), HOST).moves.movers
    assert movers["firm_id"].take(largest(movers, "pd_move")).to_pylist() == sorted(firms)[:20]


@pytest.mark.parametrize("seed", range(5))
def test_runs_of_a_firm_give_the_moves_of_its_single_rows(seed):
    random = np.random.default_rng(seed)

    def night():
        firms = pa.array(random.integers(0, 90, 200).repeat(random.integers(1, 5, 200)).astype(str))
        days = random.integers(-4, 5, len(firms), np.int32)
        figures = random.random(len(firms)) ** 4, random.integers(0, 9, len(firms)) * 1.0
        keys = [
            Keys(names=firms.take(starts), lengths=np.diff(starts, append=len(firms)), days=days)
            for starts in (run_starts(firms), np.arange(len(firms)))
        ]
        return [pa.table(runs(each, *figures)) for each in keys]

    tonight, before = night(), night()
    assert len(tonight[0]) < len(tonight[1]) / 2
    joined, plain = map(join_nights, tonight, before, [JoinOptions(master_scale())] * 2, [HOST] * 2)
    assert (joined.firms, joined.changes) == (plain.firms, plain.changes)
    assert joined.moves.movers == plain.moves.movers
    assert joined.moves.migration.tolist() == plain.moves.migration.tolist()
