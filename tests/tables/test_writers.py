"""Our own loops for CSV, and joined Parquet files, against other libraries."""

import datetime
import decimal
import itertools
import threading
from functools import partial

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyarrow import csv as arrow_csv

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from obligor.system.threads import MOST_BYTES, Backlog, in_order
from obligor.tables.sinks import open_sink, write_table
from obligor.tables.writing.delimited import by_arrow, by_our_loops
from tests.support import sized


def lines(render, table, delimiter=","):
    columns = [column.combine_chunks() for column in table.columns]
    return render(columns, delimiter).to_pybytes().split(b"\n")


def arrows_lines(table, delimiter=","):
    options = arrow_csv.WriteOptions(include_header=False, delimiter=delimiter)
    arrow_csv.write_csv(table, text := pa.BufferOutputStream(), options)
    return text.getvalue().to_pybytes().split(b"\n")


def hard_floats():
    random = np.random.default_rng(0)
    edges = np.r_[2.0 ** np.arange(-1074, 1024), [float(f"1e{k}") for k in range(-323, 309)]]
    return {
        "any bits": random.integers(0, 2**64, 200_000, np.uint64).view(np.float64),
        "edges": np.r_[edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf), -edges],
        "subnormal": np.arange(5000).view(np.float64),
        "rounded": np.concatenate([random.lognormal(0, 9, 9000).round(k) for k in range(-3, 12)]),
        "amounts": np.concatenate([(10 ** random.uniform(-7, 9, 3200)).round(k) for k in range(7)]),
        "ties": (2.0**52 + np.arange(5000)) / 2.0 ** random.integers(0, 8, 5000),
        "special": np.array([0.0, -0.0, np.inf, -np.inf, np.nan, -np.nan, np.finfo(float).max]),
    }


@pytest.mark.parametrize("values", [pytest.param(v, id=k) for k, v in hard_floats().items()])
def test_floats_get_arrows_digits_and_come_back_the_same(backend, values):
    values = values[:: sized(1, 1 + len(values) // 200)] if backend.name == "cuda" else values
    table = pa.table({"x": values})
    written = lines(partial(by_our_loops, backend=backend), table)
    assert written == lines(by_arrow, table) == arrows_lines(table)
    np.testing.assert_array_equal(list(map(float, written[:-1])), values)


CELLS = {
    pa.float64(): st.floats(),
    pa.float32(): st.floats(width=32),
    pa.int64(): st.integers(-(2**63), 2**63 - 1),
    pa.string(): st.text(st.sampled_from('"\n\r,\t aé\0')),
    pa.large_string(): st.text(st.sampled_from("x漢")),
    pa.bool_(): st.booleans(),
    pa.date32(): st.dates(),
    pa.timestamp("us"): st.datetimes(),
    pa.decimal128(9, 2): st.decimals(-999, 999, places=2),
    pa.null(): st.none(),
}


@settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.data(), st.lists(st.sampled_from(list(CELLS)), min_size=1), st.sampled_from(",\t"))
def test_any_table_gets_arrows_bytes(backend, data, kinds, delimiter):
    rows = st.lists(st.tuples(*(st.none() | CELLS[kind] for kind in kinds)), min_size=2)
    columns = map(pa.array, zip(*data.draw(rows), strict=True), kinds)
    table = pa.table({str(k): column for k, column in enumerate(columns)})[1:]
    ours = partial(by_our_loops, backend=backend)
    assert lines(ours, table, delimiter) == arrows_lines(table, delimiter)
    assert lines(by_arrow, table, delimiter) == arrows_lines(table, delimiter)


def varied(rows):
    random = np.random.default_rng(0)
    return pa.table(
        {
            "id": np.arange(rows),
            "a.b": pa.array(random.random(rows), mask=random.random(rows) < 0.1),
            "rate": random.integers(0, 5, rows) / 100,
            "name": [f"firm {k}" for k in range(rows)],
            "grade": pa.array(["A", "B", None, "C"] * (rows // 4)).dictionary_encode(),
            "day": [datetime.date(2026, 1, 1 + k % 28) for k in range(rows)],
            "amount": [decimal.Decimal(k) / 4 for k in range(rows)],
            "flag": random.random(rows) < 0.5,
        }
    )


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("batches", [1, 14, 15, 200])
def test_joined_parquet_opens_in_other_libraries(tmp_path, batches, nested):
    table, path = varied(2000), tmp_path / "out.parquet"
    if nested:
        table = table.append_column("more", [[{"x": [k, None]} for k in range(2000)]])
    with open_sink(path, threads=3) as write:
        for start, stop in itertools.pairwise([0, *np.linspace(0, 2000, batches + 1, dtype=int)]):
            write(table[start:stop])
    pq.write_table(table, plain := tmp_path / "plain.parquet")
    assert pq.read_schema(path) == table.schema
    assert pq.read_table(path).to_pylist() == table.to_pylist()
    assert pl.read_parquet(path).equals(pl.read_parquet(plain))
    assert pd.read_parquet(path)["a.b"].equals(pd.read_parquet(plain)["a.b"])
    query = "from read_parquet(?) where id between 700 and 1500"  # skips groups by their statistics
    ours, theirs = (duckdb.execute(query, [str(file)]).fetchall() for file in (path, plain))
    assert ours == theirs


def test_only_floats_that_shrink_are_compressed(tmp_path):
    random = np.random.default_rng(0)
    table = pa.table({"pd": random.random(20_000), "ead": random.integers(9999, size=20_000) * 1.0})
    write_table(table, path := tmp_path / "out.parquet")
    group = pq.read_metadata(path).row_group(0)
    assert [group.column(k).compression for k in (0, 1)] == ["UNCOMPRESSED", "SNAPPY"]


def test_work_on_threads_runs_at_once_and_comes_back_in_order():
    drawn, all_busy = [], threading.Barrier(4, timeout=30)
    items = (drawn.append(item) or item for item in range(40))
    for position, result in enumerate(in_order(lambda k: (all_busy.wait(), k)[1], items, 4)):
        assert result == position >= len(drawn) - 5


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.thorough
def test_the_number_of_threads_changes_no_byte(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("obligor.tables.formats.text.stream.PIECE_BYTES", 1_500_000)
    monkeypatch.setattr("obligor.tables.parquet.BATCH_ROWS", 7000)
    write_table(pa.concat_tables(portfolio_batches(60_000)), book := tmp_path / f"in.{suffix}")
    found = []
    for threads in (1, 7):
        output = tmp_path / f"out.{suffix}"
        summary = obligor.score(book, output, model="reference", device="cpu", threads=threads)
        found.append((output.read_bytes(), summary.notes, summary.reasons, summary.riskiest))
    assert found[0] == found[1]


@pytest.mark.parametrize(("size", "most_held"), [(MOST_BYTES, 2), (MOST_BYTES // 4, 5), (1, 17)])
def test_large_frames_do_not_pile_up_before_the_disk(size, most_held):
    held, written = [], []
    with Backlog(16) as backlog:
        for frame in range(40):
            held.append(frame + 1 - len(written))
            written += backlog.add(str, frame, size)
        written += backlog.rest()
    assert (max(held), written) == (most_held, [str(frame) for frame in range(40)])
