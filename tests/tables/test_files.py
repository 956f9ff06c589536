"""Formats in and out, streaming, and what is left behind by a failure."""

import errno
import gc
import gzip
import signal
import threading
import weakref
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

import obligor
from obligor.columns.options import ReadOptions
from obligor.portfolio.synthetic import portfolio_batches
from obligor.system.threads import read_ahead, written_behind
from obligor.tables.batch import ArrowBatch
from obligor.tables.opening import open_source
from obligor.tables.sinks import write_table
from obligor.tables.writing.parquet import ParquetWriter
from tests.support import HULL, HULL_PD, python

NAMES = ["t.parquet", "t.arrow", "t.csv", "t.tsv", "t.csv.gz", "t.csv.zst", "t.csv.bz2", "t.csv.xz"]


@pytest.fixture(scope="module")
def book():
    return next(portfolio_batches(3001, dirt=0.1))


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr("obligor.tables.parquet.BATCH_ROWS", 700)
    monkeypatch.setattr("obligor.tables.source.BATCH_ROWS", 700)
    monkeypatch.setattr("obligor.tables.formats.text.stream.PIECE_BYTES", 100_000)
    monkeypatch.setattr("obligor.tables.writing.parquet.PART_ROWS", 1000)


def read_elsewhere(path):
    if path.suffix == ".arrow":
        return pd.read_feather(path)
    if path.suffix in ("", ".parquet"):
        return pd.read_parquet(path)
    separator = "\t" if path.suffix == ".tsv" else ","
    source = pa.input_stream(path) if path.suffix == ".zst" else path
    return pd.read_csv(source, sep=separator, engine="pyarrow")


@pytest.mark.parametrize("name", [*NAMES, "t"])
@pytest.mark.thorough
def test_streaming_gives_what_scoring_in_memory_gives(tmp_path, book, name):
    source, output = tmp_path / name, tmp_path / f"out_{name}"
    write_table(book, source)
    for _ in range(2):  # the second run replaces the first
        summary = obligor.score(source, output)
    expected = obligor.score(book).to_pandas()
    pd.testing.assert_frame_equal(read_elsewhere(output), expected, check_exact=True)
    assert sorted(tmp_path.iterdir()) == [output, source]
    assert summary.statuses == expected.status.value_counts().to_dict()
    assert summary.mean_pd == pytest.approx(expected.pd.mean())
    edges = [band["low"] for band in summary.pd_bands] + [1]
    assert [band["rows"] for band in summary.pd_bands] == list(np.histogram(expected.pd, edges)[0])
    riskiest = expected.nlargest(5, "pd")
    assert [(firm["row"] - 1, firm["firm_id"]) for firm in summary.riskiest] == list(
        riskiest.firm_id.items()
    )


@pytest.mark.parametrize("name", NAMES[:3])
def test_a_file_with_no_rows(tmp_path, book, name):
    write_table(book[:0], tmp_path / name)
    summary = obligor.score(tmp_path / name, tmp_path / "out.parquet")
    assert (summary.rows, summary.mean_pd) == (0, None)
    assert "pd" in pq.read_schema(tmp_path / "out.parquet").names


def test_a_partitioned_folder_with_differing_parts(tmp_path):
    parts = {
        "year=2024/firm_id=007/part-10.parquet": {"market_cap": [3.5], "note": ["x"]},
        "year=2024/firm_id=007/part-2.parquet": {"market_cap": [3]},
        "year=2025/firm_id=12/part-0.parquet": {"market_cap": [4.0]},
    }
    for name, columns in parts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table({k: [v] for k, v in HULL.items()} | columns), tmp_path / name)
    (tmp_path / "_SUCCESS").touch()
    scored = obligor.score(tmp_path).to_pydict()
    assert scored["market_cap"] == [3, 3.5, 4]
    assert (scored["year"], scored["firm_id"]) == ([2024, 2024, 2025], ["007", "007", "12"])
    assert scored["note"] == [None, "x", None]
    assert scored["pd"][0] == pytest.approx(HULL_PD)


def test_a_frame_with_a_named_index_is_written_with_it(tmp_path):
    frame = pd.DataFrame(HULL, index=pd.Index(["a"], name="firm_id"))
    obligor.score(frame, tmp_path / "out.csv")
    assert list(pd.read_csv(tmp_path / "out.csv").firm_id) == ["a"]


@pytest.mark.parametrize("name", NAMES)
def test_a_cut_off_file_leaves_the_earlier_output_alone(command, book, name):
    write_table(book, Path(name))
    whole = Path(name).read_bytes()
    cut = len(whole) * 9 // 10
    Path(name).write_bytes(
        whole[: whole.rindex(b"\n", 0, cut) + 40 if name.endswith("sv") else cut]
    )
    Path("out.csv").write_text("earlier")
    assert command("score", name, "-o", "out.csv").refused(name, "cut off")
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["out.csv", name]


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (b"", "is empty"),
        (b"\n\n", "is empty"),
        (np.random.default_rng(0).bytes(5000), "not a table"),
        (gzip.compress(b"a,b\n" * 999)[:20] + bytes(range(60)), "damaged"),
        (b"market_cap,equity_vol\n1,2\n", "no column default_point, risk_free_rate"),
    ],
    ids=["nothing", "blank", "noise", "bad gzip", "columns"],
)
def test_unusable_content(command, content, phrase):
    Path("in.csv").write_bytes(content)
    assert command("score", "in.csv", "-o", "out.csv").refused(phrase)
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("source", "output", "phrase"),
    [
        ("in.csx", "out.csv", "Did you mean 'in.csv'"),
        ("in.csv", "nowhere/out.csv", "there is no folder"),
        ("in.csv", "out.docx", "Cannot tell a format"),
        ("in.csv", "in.csv", "would replace"),
        ("in.csv", "mine", "not a folder of earlier results"),
        ("in.csv", "/proc/out.csv", "Cannot write"),
        ("mine", "out.csv", "Its columns are: precious"),
    ],
)
def test_unusable_paths(command, book, source, output, phrase):
    write_table(book, Path("in.csv"))
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("precious")
    assert command("score", source, "-o", output).refused(phrase)
    assert sorted(map(str, Path().rglob("*"))) == ["in.csv", "mine", "mine/notes.txt"]


def test_a_disk_that_fills_up(command, book, monkeypatch):
    pq.write_table(book, "in.parquet", row_group_size=700)
    writes, write = iter([True, False]), ParquetWriter.append

    def write_until_full(self, frame):
        if not next(writes, False):
            raise OSError(errno.ENOSPC, "full")
        write(self, frame)

    monkeypatch.setattr(ParquetWriter, "append", write_until_full)
    assert command("score", "in.parquet", "-o", "out.parquet").refused("No space left")
    assert [path.name for path in Path().iterdir()] == ["in.parquet"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.thorough
def test_a_signal_leaves_nothing_behind(tmp_path, book, number):
    write_table(book, tmp_path / "in.arrow")
    program = f"""
import os, obligor.cli
from obligor.tables.writing.delimited import DelimitedWriter
write = DelimitedWriter.append
DelimitedWriter.append = lambda *args: (write(*args), os.kill(os.getpid(), {int(number)}))
obligor.cli.main()
"""
    finished = python("-c", program, "score", "in.arrow", "-o", "out.csv", cwd=tmp_path)
    assert (finished.stderr, finished.returncode) == ("", 128 + number)
    assert [path.name for path in tmp_path.iterdir()] == ["in.arrow"]


def run_overlapped(items, compute, write):
    with written_behind(write) as write_later:
        for item in read_ahead(items):
            write_later(compute(item))


def test_the_three_stages_overlap():
    all_busy = threading.Barrier(3, timeout=30)
    written = []

    def read():
        yield from (0, 1)
        all_busy.wait()
        yield 2

    def compute(item):
        return (item == 1 and all_busy.wait(), item)[1]

    def write(item):
        written.append((item == 0 and all_busy.wait(), item)[1])

    run_overlapped(read(), compute, write)
    assert written == [0, 1, 2]


@pytest.mark.parametrize("wanted", [["pd"], ["a.b", "year"], ["year"], ["late", "pd"]])
def test_some_columns_of_a_data_set_are_those_of_the_whole(tmp_path, wanted):
    first = pa.table({"PD": [0.1, 0.2], "a.b": [1, 2], "a": [{"b": "x"}, {"b": "y"}]})
    for year, table in ((2020, first), (2021, first.append_column("late", [["p", "q"]]))):
        (tmp_path / f"year={year}").mkdir()
        pq.write_table(table, tmp_path / f"year={year}" / "part.parquet")
    source = open_source(tmp_path, ReadOptions())
    assert all(set(batch.names) == set(wanted) for batch in source.batches_of(wanted))
    assert source.whole(wanted).frame == source.whole().frame.select(wanted)


def test_a_retry_after_running_out_of_memory_holds_no_batch():
    source, given = open_source(pa.table({"pd": [0.1] * 1000}), ReadOptions()), []

    def batches():
        if given:
            assert given[0]() is None
            return
        batch = ArrowBatch(source.whole().frame)
        given.append(weakref.ref(batch))
        yield batch
        raise MemoryError

    gc.disable()
    try:
        source.with_retries(lambda: run_overlapped(batches(), len, print))
    finally:
        gc.enable()


def test_text_that_looks_like_a_workbooks_markup_stays_text(tmp_path):
    firm = "<r><t>x</t></r>"
    obligor.score(pd.DataFrame(HULL | {"firm_id": [firm]}), tmp_path / "out.xlsx")
    assert pd.read_excel(tmp_path / "out.xlsx", engine="openpyxl").firm_id[0] == firm


def test_a_partition_without_a_value_is_empty(tmp_path):
    pd.DataFrame(HULL | {"sector": ["a", None]}).to_parquet(
        tmp_path / "in", partition_cols="sector"
    )
    assert set(obligor.score(tmp_path / "in")["sector"].to_pylist()) == {"a", None}


@pytest.mark.parametrize("status", ["[2] CUDA_ERROR_OUT_OF_MEMORY", "CUBLAS_STATUS_ALLOC_FAILED"])
def test_the_gpu_libraries_own_lack_of_memory_is_retried_and_no_other_failure(status):
    source = open_source(pa.table({"pd": [0.1]}), ReadOptions())
    failures = iter([status, "CUDA_ERROR_ILLEGAL_ADDRESS"])

    def attempt():
        raise RuntimeError(next(failures))

    with pytest.raises(RuntimeError, match="ILLEGAL_ADDRESS"):
        source.with_retries(attempt)
    assert "Memory ran out" in source.notes[-1]


@pytest.mark.parametrize("write", [pq.write_table, pyarrow.feather.write_feather])
def test_a_column_that_is_kept_does_not_hold_the_rest_of_its_batch(tmp_path, write):
    values = np.random.default_rng(0).random((20, 50_000))
    path = tmp_path / ("wide.parquet" if write is pq.write_table else "wide.arrow")
    write(pa.table({f"x{k}": column for k, column in enumerate(values)}), path)
    gc.collect()
    before = pa.total_allocated_bytes()
    kept = [batch.column("x3") for batch in open_source(path, ReadOptions()).batches()]
    gc.collect()
    assert pa.total_allocated_bytes() - before < values.nbytes / 4
    np.testing.assert_array_equal(np.concatenate(kept), values[3])
