"""Files that the device reads and writes must come out as they do on the host."""

import datetime
import decimal
import importlib
import itertools
import json
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from obligor.system.devices import choose_backend
from obligor.tables.formats.text import stream
from obligor.tables.options import FormatOptions
from obligor.tables.sinks import write_table
from obligor_kernels.text.cells import Kind
from tests import emulator
from tests.support import EMULATED, HULL, ON_HARDWARE, sized

pytestmark = pytest.mark.cuda
NOON = pd.Timestamp("2020-01-31 12:00")


def scored_on_both(source, folder, name="pd.parquet"):
    """Gives the device's summary."""
    tables, summaries = [], []
    for device in "cuda", "cpu":
        summaries.append(
            obligor.score(source, output := folder / f"{device}-{name}", device=device)
        )
        tables.append(
            pq.read_table(output) if "parquet" in name else pa.ipc.open_file(output).read_all()
        )
    assert tables[0].schema == tables[1].schema
    for found, expected, column in zip(*tables, tables[0].column_names, strict=True):
        if column in ("asset_value", "asset_vol", "distance_to_default", "pd"):
            np.testing.assert_allclose(found, expected, 1e-9)
            assert found.null_count == expected.null_count
        else:
            assert found.to_pylist() == expected.to_pylist(), column
    for figure in "notes", "reasons", "pd_bands":
        assert getattr(summaries[0], figure) == getattr(summaries[1], figure)
    assert [{**firm, "pd": 0} for firm in summaries[0].riskiest] == [
        {**firm, "pd": 0} for firm in summaries[1].riskiest
    ]


@pytest.fixture
def never_copied(monkeypatch):
    """Take the path of the inputs whose column chunks cannot be copied."""
    monkeypatch.setattr("obligor.tables.parquet.can_be_copied", lambda fragments: False)


def test_columns_that_are_only_passed_on_stay_on_the_host(cudf, tmp_path, monkeypatch):
    cudf_calls = importlib.import_module("obligor.tables.libcudf").Libcudf  # loaded anew each time
    book = next(portfolio_batches(61, listed_share=0.8))
    book = book.append_column("region", [["north"] * 50 + ["south"] * 11])
    book = book.append_column("comment", [["a long text"] * 61])
    pq.write_to_dataset(book, source := tmp_path / "book", ["region"])
    read = mock.create_autospec(cudf_calls.read_parquet, side_effect=cudf_calls.read_parquet)
    monkeypatch.setattr(cudf_calls, "read_parquet", read)
    scored_on_both(source, tmp_path)
    assert sum(call.args[1].rows for call in read.call_args_list) == 61
    names = {name for call in read.call_args_list for name in call.args[2]}
    assert "market_cap" in names
    assert "comment" not in names


@pytest.mark.usefixtures("never_copied")
@pytest.mark.parametrize("output", ["pd.parquet", "pd.arrow"])
def test_a_folder_of_parquet_goes_in_chunks_that_each_get_its_keys(resident, tmp_path, output):
    book = next(portfolio_batches(61, listed_share=0.8))
    book = book.append_column("region", [["north"] * 50 + ["south"] * 11])
    pq.write_to_dataset(book, source := tmp_path / "book [1]", ["region"])
    scored_on_both(source, tmp_path, output)
    assert sum(resident["extended"]) == 61
    assert ON_HARDWARE or max(resident["extended"]) < 15
    assert resident["column"] == []


def cents(amount):
    return None if pd.isna(amount) else decimal.Decimal(f"{amount:.2f}")


@pytest.mark.parametrize(
    "change",
    [
        lambda book: book.set_index("firm_id"),
        lambda book: book.set_index(pd.RangeIndex(100, 142, 2, name="number")),
        lambda book: book[book.year > 2020],
        lambda book: book.assign(date=datetime.date(2020, 1, 31)),
        lambda book: book.assign(date=NOON),
        lambda book: book.assign(seen=NOON.tz_localize("Asia/Tokyo")),
        lambda book: book.assign(date=NOON, seen=NOON.tz_localize("UTC")),
        lambda book: book.assign(market_cap=book.market_cap.map(cents)),
        lambda book: book.assign(sector=pd.Categorical(["one"] * len(book))),
    ],
    ids=["index", "counted", "filtered", "dates", "times", "zone", "both", "decimals", "category"],
)
def test_parquet_keeps_its_types_on_the_device(resident, tmp_path, change, request):
    book = change(next(portfolio_batches(21)).to_pandas())
    book.to_parquet(tmp_path / "in.parquet")
    scored_on_both(tmp_path / "in.parquet", tmp_path)
    request.getfixturevalue("never_copied")
    scored_on_both(tmp_path / "in.parquet", tmp_path)
    assert sum(resident["extended"]) == sum(resident["to_parquet"]) == len(book)


@pytest.mark.usefixtures("never_copied")
@pytest.mark.parametrize(("ordered", "codec"), [(True, "snappy"), (False, "lz4")])
def test_arrow_reads_what_cudf_would_change_or_refuse(resident, tmp_path, ordered, codec):
    grades = pd.Categorical(["B", "AAA"], ["AAA", "A", "B"], ordered)
    book = pd.DataFrame(HULL, index=range(2)).assign(grade=grades)
    book.to_parquet(tmp_path / "in.parquet", compression=codec)
    scored_on_both(tmp_path / "in.parquet", tmp_path)
    assert resident["extended"] == []


@pytest.mark.parametrize("checksums", [False, True])
def test_a_damaged_file_is_named(cudf, tmp_path, checksums):
    book = pa.table({name: [float(value)] * 50 for name, value in HULL.items()})
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(book, path := tmp_path / "in.parquet", write_page_checksum=checksums, **plain)
    content = bytearray(path.read_bytes())
    spoilt = slice(200, 208) if checksums else slice(13, 21)  # a value, or a page's header
    content[spoilt] = b"\x3f" * 8
    path.write_bytes(content)
    with pytest.raises(obligor.InputError, match=r"in\.parquet: it is damaged"):
        obligor.score(path, tmp_path / "out.parquet", device="cuda")


@pytest.mark.parametrize(
    "error",
    [
        RuntimeError("parallel_for failed: cudaErrorMemoryAllocation: out of memory"),
        RuntimeError("parallel_for failed: cudaErrorNoKernelImageForDevice: no kernel image"),
        OverflowError("CUDF failure at: the size of the output exceeds the column size limit"),
        MemoryError("std::bad_alloc: Maximum pool size exceeded"),
    ],
)
@pytest.mark.parametrize("sound_chunks", [0, 1])
def test_arrow_takes_over_if_cudf_fails(cudf, tmp_path, monkeypatch, error, sound_chunks):
    cudf_calls = importlib.import_module("obligor.tables.libcudf").Libcudf

    def failing(*arguments, read=cudf_calls.read_parquet):
        yield from itertools.islice(read(*arguments), sound_chunks)
        raise error

    monkeypatch.setattr(cudf_calls, "read_parquet", failing)
    pq.write_table(next(portfolio_batches(21)), source := tmp_path / "in.parquet", 7)
    found, expected = (obligor.score(source, tmp_path / d, device=d) for d in ("cuda", "cpu"))
    assert (found.rows, found.mean_pd) == (21, pytest.approx(expected.mean_pd))
    [note] = set(found.notes) - set(expected.notes)
    assert choose_backend("cuda").description in note
    assert str(error) in note


@pytest.mark.parametrize("kind", [RuntimeError, ValueError, OSError])
def test_a_fault_of_the_gpu_is_never_blamed_on_the_file(cudf, tmp_path, monkeypatch, kind):
    fault = kind("Fatal CUDA error encountered at: x.cu:1: 700 cudaErrorIllegalAddress")
    reader = "obligor_kernels.cuda.delimited.read_plain_rows"
    monkeypatch.setattr(reader, mock.Mock(side_effect=fault))
    book = book_as_text(tmp_path / "in.csv", monkeypatch)
    with pytest.raises(obligor.DeviceError, match=r"The GPU failed .*IllegalAddress.*--device cpu"):
        obligor.score(book, tmp_path / "pd.parquet", device="cuda")


@pytest.mark.parametrize("kind", ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"])
def test_each_type_of_number_is_read_and_written_there(cudf, tmp_path, kind):
    from obligor.tables.resident import DeviceBatch

    limits = np.finfo(kind) if kind[0] == "f" else np.iinfo(kind)
    values = np.array([7, limits.min, 0, limits.max, 1, 99, 100, 9, 10, 3], kind)
    table = pa.table({"full": values, "gaps": pa.array(values, mask=np.arange(10) % 4 == 2)})
    there = on_the_device(table, slice(1, 10))
    batch = DeviceBatch(there, FormatOptions())
    for name in table.column_names:
        expected = table[name][1:].cast(pa.float64(), safe=False).to_numpy()
        np.testing.assert_array_equal(batch.resident_numbers(name, False).get(), expected)
    write_table(there, tmp_path / "cuda.csv")
    write_table(table[1:], tmp_path / "cpu.csv")
    assert (tmp_path / "cuda.csv").read_bytes() == (tmp_path / "cpu.csv").read_bytes()


@pytest.mark.skipif(not EMULATED, reason="only the emulator counts bytes")
def test_a_slice_of_text_comes_down_without_the_rest(cudf):
    there = on_the_device(pa.table({"name": ["ten bytes!"] * 1000}), slice(500, 502))
    with emulator.install().counting() as counts:
        assert there.column("name").to_pylist() == ["ten bytes!"] * 2
    assert counts.events["bytes_down"] == 20


def on_the_device(table, rows):
    from obligor.tables.libcudf import Libcudf
    from obligor.tables.resident import DeviceTable

    cudf = Libcudf(gpu := choose_backend("cuda"))
    plain = (each.chunk(0).cast(getattr(each.type, "value_type", each.type)) for each in table)
    columns = [cudf.slice(cudf.from_arrow(each), *rows.indices(len(table))[:2]) for each in plain]
    return DeviceTable(columns, table.schema, gpu)


def book_as_text(path, monkeypatch, late_line=""):
    monkeypatch.setattr(stream, "PIECE_BYTES", 60)
    lines = ["firm_id,date,market_cap,equity_vol,default_point,risk_free_rate,default,staff"]
    lines += [
        f'"É, {k}e",2024-02-{1 + k:02},{3 + k / 7},0.8,10,1e-05,{k % 2},{k or ""}'
        for k in range(29)
    ]
    lines.insert(25, late_line or ",,3,0.8,,0.05,,")
    lines.append(f"Total,,{sum(3 + k / 7 for k in range(29)) + 3},,,,,")
    path.write_text("\r\n".join(lines))
    return path


@pytest.mark.parametrize(
    "late_line",
    ["", "a,31.1.2024, 3,80%,10,0.05,yes,1", "a,2024-01-31,3,0.8,10,0.05,0,007", "A note."],
    ids=["plain", "messy", "another type", "a note"],
)
def test_the_plain_pieces_of_a_csv_file_are_read_there(resident, tmp_path, monkeypatch, late_line):
    scored_on_both(book_as_text(tmp_path / "in.csv", monkeypatch, late_line), tmp_path)
    assert sum(resident["to_parquet"]) > (10 if late_line else 20)


def test_a_bad_line_after_them_has_its_number(resident, tmp_path, monkeypatch):
    book = book_as_text(tmp_path / "in.csv", monkeypatch, "a,2024-01-31,3,0.8,10,0.05,0,1,9")
    with pytest.raises(obligor.InputError, match=r"Line 26 of .* has 9 cells"):
        obligor.score(book, tmp_path / "pd.csv", device="cuda")


def read(cells, kind):
    from obligor_kernels.cuda.delimited import read_plain_rows

    gpu, text = choose_backend("cuda"), "".join(f"{cell},1\n" for cell in cells)
    columns = read_plain_rows(gpu, text.encode(), ",", [kind, Kind.LABEL])
    return columns and gpu.to_host(columns[0].values).tolist()


def test_numbers_and_dates_are_read_exactly():
    random, count = np.random.default_rng(0), sized(30_000, 300)
    reals = random.choice([-1, 1], count) * 10 ** random.uniform(-7, 8, count)
    cells = [*map(repr, reals.tolist()), *(f"{x:.10f}" for x in reals / 10), "0", "0.3", "1e-23"]
    assert read(cells, Kind.NUMBER) == list(map(float, cells))
    days = [*random.integers(-700_000, 2_900_000, count).tolist(), 11_016, 19_782]
    assert read(np.array(days, "M8[D]"), Kind.DATE) == days


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        (Kind.NUMBER, "007|+1|1 |.5|5.|-|1e5|1e-|1e-99|1.2.3|NaN|5%|1234567890123456|1,2"),
        (Kind.WHOLE, "1.5"),
        (Kind.LABEL, "2|-1|y"),
        (Kind.DATE, "2023-02-29|1900-02-29|2024-13-01|2024-04-31|2024-1-01|0000-01-01|2024"),
        (Kind.TEXT, ' a|a |a\xa0|\u3000a|\'=1|a"b|"a|"a"b|"a""b"|a\rb|"a\nb"'),
    ],
)
def test_anything_else_is_left_to_the_host(kind, cells):
    assert [cell for cell in cells.split("|") if read([cell], kind) is not None] == []


@pytest.mark.parametrize("rows", [slice(None), slice(1, 4), slice(2, 3)])
def test_csv_is_written_there_as_on_the_host(resident, tmp_path, rows):
    plain = {
        "=name": ["a,b", "É", None, "", "line\nbreak"],
        "pd": [0.1, 1 / 3, None, -2.5e-300, 1e21],
        "staff": [-(2**63), 7, None, 0, 2**63 - 1],
        "category": pa.array(["x", "y", "x", None, "y"]).dictionary_encode(),
        "nothing": pa.nulls(5, pa.string()),
        "blank": [""] * 5,
    }
    for_the_host = {
        "formula": ["a", "-1", "=1+1", None, ""],
        "sign": ["a", "b", "@c", None, ""],
        "quote": ["a", None, 'b "c"', "d", "e"],
        "day": [datetime.date(2020, 1, 31)] * 4 + [None],
        "cents": [*map(cents, [1.5, np.nan, 2, 3, -4])],
    }
    table = pa.table(plain | for_the_host)
    write_table(on_the_device(table, rows), tmp_path / "cuda.csv")
    assert len(resident["column"]) == len(for_the_host)
    write_table(table[rows], tmp_path / "cpu.csv")
    assert (tmp_path / "cuda.csv").read_bytes() == (tmp_path / "cpu.csv").read_bytes()


def test_a_book_goes_to_csv_without_a_column_leaving_the_device(resident, tmp_path):
    pq.write_table(next(portfolio_batches(41, listed_share=0.8)), source := tmp_path / "in.parquet")
    for device in "cuda", "cpu":
        obligor.score(source, tmp_path / f"{device}.csv", device=device)
    found, expected = (pd.read_csv(tmp_path / f"{device}.csv") for device in ("cuda", "cpu"))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    assert sum(resident["csv_column"]) == found.size
    assert resident["column"] == []


def test_a_night_is_compared_there(resident, tmp_path):
    book = next(portfolio_batches(60, listed_share=0.9, dirt=0.1)).to_pandas()
    tonight = pd.concat([book[7:], book[20:21]])[::-1].eval("equity_vol = equity_vol * 1.4")
    found = {}
    for device in "cuda", "cpu":
        (config := tmp_path / "night.toml").write_text(f'input = "in.parquet"\noutput = "{device}"')
        for day, rows in ("2026-01-01", book[:50]), ("2026-01-02", tonight):
            rows.to_parquet(tmp_path / "in.parquet", index=False)
            obligor.run(config, as_of=day, device=device)
        reports = tmp_path / device / "_reports" / day
        manifest = json.loads(
            (reports / "manifest.json").read_text(), parse_float=lambda x: f"{float(x):.6g}"
        )
        found[device] = manifest["comparison"], pd.read_parquet(reports / "changes.parquet")
    assert found["cuda"][0] == found["cpu"][0]
    assert found["cpu"][0]["repeated_firms"] == 1
    assert resident["column"]
    pd.testing.assert_frame_equal(found["cuda"][1], found["cpu"][1], rtol=1e-8)
