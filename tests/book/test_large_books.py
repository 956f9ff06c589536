"""The paths of large books, forced on small ones by small limits."""

import errno
import gc
import os
import pickle
import tempfile
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import obligor
from obligor.book import blocks, name_index, passes, repeats, tape
from obligor.book.loans import Loans
from obligor.book.name_index import NameIndex
from obligor.portfolio.synthetic import portfolio_batches
from obligor.system import scratch
from obligor.tables import parquet
from obligor.tables.batch import ArrowBatch


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shrink_limits(monkeypatch):
    """Make batches and blocks tiny, send every spool to the disk, and let most hashes collide."""
    monkeypatch.setattr(scratch, "MOST_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 17)
    monkeypatch.setattr(repeats, "MOST_HELD", 20)
    monkeypatch.setattr(passes, "BATCH_ROWS", 64)
    monkeypatch.setattr(tape, "BATCH_ROWS", 50)
    keep_bits_of_hashes(monkeypatch, 4)


def keep_bits_of_hashes(monkeypatch, bits):
    usual, mask = name_index.text_hashes, np.uint64(2**64 - 2 ** (64 - bits))
    monkeypatch.setattr(name_index, "text_hashes", lambda *given: usual(*given) & mask)


def random_names(random, count, firms):
    names = [f"Firm {k}" + "x" * (k % 11) for k in random.integers(0, firms, count)]
    return [None if random.random() < 0.03 else name for name in names]


def messy_book(seed, is_dated):
    """Return firms and loans with repeats, gaps, near names, idle firms and unmatched loans."""
    random = np.random.default_rng(seed)

    def table(count, firms, **choices):
        columns = {name: random.choice(values, count) for name, values in choices.items()}
        if is_dated:
            columns["date"] = random.choice(["2024-03-31", "2024-06-30", "2025-01-31"], count)
        return pd.DataFrame({"firm_id": random_names(random, count, firms), **columns})

    lending = {"ead": np.arange(1.0, 90), "lgd": [0.25, 0.5], "loan_id": ["a", "b", "c", None]}
    traits = {"sector": ["Retail", "Energy", None], "turnover": [10, 30, np.nan]}
    firms = table(200, 110, pd=[0.01, 0.02, 0.04, np.nan], **traits, **lending)
    loans = table(300, 130, **lending)
    loans.loc[::9, "firm_id"] = loans.firm_id[::9].str.upper()
    return firms, loans


@pytest.mark.parametrize("bits", [0, 5, 64])
@pytest.mark.parametrize("count", [0, 1, 500])
def test_names_are_told_apart_whatever_their_hashes(bits, count, monkeypatch):
    keep_bits_of_hashes(monkeypatch, bits)
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 17)
    random = np.random.default_rng(count)
    names, wanted = random_names(random, count, 200), random_names(random, 300, 250)
    whole = pa.array(names, pa.string())
    index = NameIndex([whole[:123], whole[123:123], whole[123:]])
    codes, distinct = pd.factorize(pd.Series(names, dtype=object))
    assert (index.codes.tolist(), index.distinct) == (codes.tolist(), len(distinct))
    right = [names.index(name) if name and name in names else -1 for name in wanted]
    assert index.find(pa.array(wanted)).tolist() == right
    shouted = pa.array([name and name.upper().replace(" ", "") for name in wanted])
    assert index.find_loosely(shouted).tolist() == right


@pytest.mark.parametrize(("kind", "most"), [(np.int32, 40), (np.int64, 40), (np.int64, 2**62)])
def test_keys_are_sorted_with_their_rows(kind, most, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 17)
    keys = np.random.default_rng(0).integers(0, most, 300, kind)
    order, rising = np.argsort(keys, kind="stable"), np.sort(keys)
    assert_array_equal(blocks.sort_with_rows(keys), order)
    assert_array_equal(keys, rising)


@pytest.mark.parametrize("has_tape", [False, True])
@pytest.mark.parametrize("is_dated", [False, True])
@pytest.mark.parametrize("most_narrow", [0, blocks.MOST_NARROW])
def test_small_limits_change_no_result(has_tape, is_dated, most_narrow, monkeypatch):
    firms, loans = messy_book(most_narrow, is_dated)
    firms.to_parquet("firms.parquet")
    loans.to_parquet("loans.parquet")

    def stressed():
        lending = {"exposures": "loans.parquet"} if has_tape else {}
        result = obligor.stress(
            "firms.parquet", "out.csv", scenarios="mild-recession", detail="d.parquet", **lending
        )
        return result.notes, pd.read_parquet("d.parquet").sort_values(["scenario", "row"])

    notes, detail = stressed()
    expected = ["comes again", "differ in PD", "differ in sector", "differ in turnover"]
    expected += ["No loan for", "No firm in the book", "took 'FIRM"] if has_tape else []
    assert all(any(words in note for note in notes) for words in expected)
    shrink_limits(monkeypatch)
    monkeypatch.setattr(blocks, "MOST_NARROW", most_narrow)
    found_notes, found = stressed()
    assert found_notes == notes
    pd.testing.assert_frame_equal(*(each.reset_index(drop=True) for each in (found, detail)))


@pytest.mark.parametrize("seed", range(3))
def test_a_tape_in_many_batches_has_the_loss_of_a_plain_join(seed, monkeypatch):
    shrink_limits(monkeypatch)
    firms, loans = messy_book(seed, is_dated=False)
    result = obligor.stress(firms, "out.csv", exposures=loans, scenarios="mild-recession")
    pds = loans.firm_id.str.lower().map(firms.groupby(firms.firm_id.str.lower()).pd.max())
    base = result.scenarios[0]
    assert base["expected_loss"] == pytest.approx((pds * loans.ead * loans.lgd).sum(), rel=1e-12)
    assert base["loans"] == pds.count()
    again = loans[loans.duplicated(["firm_id", "loan_id"]) & loans.loan_id.notna()]
    words = f"{len(again)} rows (first row {again.index[0] + 1}), with an exposure of "
    assert any(f"{words}{again.ead.sum():,.2f}" in note for note in result.notes)


def test_late_rows_of_a_tape_are_read_as_part_of_the_whole(monkeypatch):
    shrink_limits(monkeypatch)
    firms = pd.DataFrame({"firm_id": ["a"], "pd": [0.01]})
    loans = pd.DataFrame({"firm_id": "a", "ead": ["1.250"] * 120 + ["0,5"] * 80, "lgd": 0.5})
    result = obligor.stress(firms, "out.csv", exposures=loans, scenarios="mild-recession")
    assert (result.scenarios[0]["loans"], result.scenarios[0]["exposure"]) == (200, 120 * 1250 + 40)
    loans.loc[170, "lgd"] = 1.5
    with pytest.raises(obligor.InputError, match="lgd in row 171 "):
        obligor.stress(firms, "out.csv", exposures=loans)


def test_columns_that_some_batches_lack_are_put_in_place():
    def batch(ead, lgd):
        nothing = np.broadcast_to(np.nan, len(ead))
        return Loans(*[nothing] * 2, np.array(ead), lgd, *[nothing] * 17)

    usual = np.broadcast_to(0.45, 2)
    parts = [batch([1.0, 2.0], usual), batch([3.0], np.array([0.1])), batch([4.0, 5.0], usual)]
    loans = Loans.by_firm(scratch.Spool(parts), np.array([7, 2, 2, 0, 7]))
    assert (loans.firm.tolist(), loans.row.tolist()) == ([0, 2, 2, 7, 7], [3, 1, 2, 0, 4])
    assert loans.ead.tolist() == [4, 2, 3, 1, 5]
    assert loans.lgd.tolist() == [0.45, 0.45, 0.1, 0.45, 0.45]
    assert loans.years.strides == (0,)


@pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
@pytest.mark.parametrize("model", [None, "reference"])
@pytest.mark.parametrize("job", ["score", "stress", "lifetime", "check", "run"])
def test_no_batch_waits_for_the_garbage_collector(job, model, tmp_path, monkeypatch):
    """The collector counts objects and not bytes, so batches in circles would fill the memory."""
    monkeypatch.setattr(parquet, "BATCH_ROWS", 50)
    firms = next(portfolio_batches(500))
    pq.write_table(firms, "firms.parquet")
    config = 'input = "firms.parquet"\noutput = "nights"\nscenarios = ["severe-recession"]\n'
    (tmp_path / "night.toml").write_text(config + (f'model = "{model}"' if model else ""))
    jobs = {
        "score": partial(obligor.score, "firms.parquet", "out.parquet", model=model),
        "stress": partial(obligor.stress, "firms.parquet", "out.csv", model=model),
        "check": partial(obligor.check, "firms.parquet", model=model),
        "run": partial(obligor.run, "night.toml", as_of="2026-01-01", redo=True),
    }
    jobs["lifetime"] = partial(jobs["stress"], lifetime=True, detail="detail.parquet")

    def batches():
        return sum(type(each) is ArrowBatch for each in gc.get_objects())

    jobs[job]()  # numba's compiler leaves circles of its own
    gc.collect()
    gc.disable()
    try:
        before = batches()
        jobs[job]()
        assert batches() - before <= 2
    finally:
        gc.enable()


def test_a_spool_keeps_its_items_on_disk_and_in_another_process(monkeypatch):
    monkeypatch.setattr(scratch, "MOST_BYTES_IN_MEMORY", 100)
    items = [list(range(count)) for count in range(30)]
    spool = scratch.Spool(items)
    assert list(spool) == list(spool) == list(pickle.loads(pickle.dumps(spool))) == items


@pytest.mark.parametrize("job", ["streamed", "own loans", "tape"])
def test_a_full_disk_is_a_clear_error_and_leaves_nothing(job, tmp_path, monkeypatch):
    class FullDisk(tempfile.SpooledTemporaryFile):
        def flush(self):
            assert not any(folder.iterdir()), "the file must have no name"
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    shrink_limits(monkeypatch)
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(tempfile, "SpooledTemporaryFile", FullDisk)
    firms, loans = messy_book(0, is_dated=False)
    (firms.assign(firm_id=firms.index) if job == "streamed" else firms).to_parquet("firms.parquet")
    with pytest.raises(obligor.InputError, match=r"scratch: No space left.*TMPDIR"):
        obligor.stress("firms.parquet", "out.csv", exposures=loans if job == "tape" else None)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["firms.parquet", "scratch"]
