"""Stata, SAS, old workbooks, several files and streams, each against the same rows in a frame."""

import datetime
import subprocess
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt

import obligor
from obligor import InputError
from obligor.tables.formats import statistical

DAY = datetime.date(2025, 12, 31)
BOOK = pd.DataFrame(
    {
        "gvkey": ["001690", "012141", "000007"],
        "datadate": pd.to_datetime([DAY, None, DAY]),
        "mkvalt": [300.1, np.nan, 12345678.99],
        "equity_vol": [0.8, 0.35, 0.2],
        "default_point": [1000.05, 20, 5e6],
        "conm": ["Société", "", "B"],
    }
)
PDS = obligor.merton(BOOK.mkvalt, BOOK.equity_vol, BOOK.default_point, 0.04, device="cpu").pd


def check(path):
    found = obligor.score(path, rate=0.04)
    np.testing.assert_allclose(found["pd"].to_numpy(), PDS, 1e-12)
    assert found["gvkey"].to_pylist() == BOOK.gvkey.tolist()
    assert found["datadate"].cast(pa.date32()).to_pylist() == [DAY, None, DAY]
    assert found["conm"].to_pylist() == ["Société", None, "B"]


def write_stata(path, version=118):
    BOOK.to_stata(path, write_index=False, version=version, convert_dates={"datadate": "td"})
    return path


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata(tmp_path, monkeypatch, version):
    monkeypatch.setattr(statistical, "CELLS_PER_BATCH", 6)
    check(path := write_stata(tmp_path / "book.dta", version))
    whole = path.read_bytes()
    for size in range(20, len(whole) - 1, 37):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"book\.dta"):
            obligor.score(path, rate=0.04)


def write_transport(path):
    formats = {"datadate": "YYMMDDN8."}
    days = (BOOK.datadate - pd.Timestamp("1960")).dt.days
    pyreadstat.write_xport(BOOK.assign(datadate=days), path, variable_format=formats)
    return path


@pytest.mark.parametrize("rows", [1, 2, 3, 100])
def test_a_sas_transport_file(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(statistical, "CELLS_PER_BATCH", 6 * rows)
    check(write_transport(tmp_path / "book.xpt"))


@pytest.mark.servers
@pytest.mark.parametrize("name", ["book.sas7bdat", "no suffix"])
def test_sas(tmp_path, monkeypatch, name):
    monkeypatch.setattr(statistical, "CELLS_PER_BATCH", 12)
    source = write_stata(tmp_path / "book.dta")
    subprocess.run(["readstat", source, tmp_path / "book.sas7bdat"], check=True)
    path = (tmp_path / "book.sas7bdat").rename(tmp_path / name)
    with pytest.warns(obligor.ObligorWarning, match="datadate has no date format"):
        check(path)  # the converter drops the formats
    whole = path.read_bytes()
    for size in range(20, len(whole) - 1, 499):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=name):
            obligor.score(path, rate=0.04)


def test_an_old_workbook_with_percent_and_error_cells(tmp_path):
    book = xlwt.Workbook()
    sheet, styles = book.add_sheet("Firms"), {1: "YYYY-MM-DD", 3: "0%"}
    rows = BOOK.astype(object).where(BOOK.notna(), None).to_numpy()
    for row, cells in enumerate([BOOK.rename(columns={"equity_vol": "Equity vol (%)"}), *rows]):
        for column, cell in enumerate(cells):
            style = xlwt.easyxf(num_format_str=styles.get(column, "General"))
            if (row, column) != (2, 2):
                sheet.write(row, column, cell, style)
    sheet.row(2).set_cell_error(2, "#REF!")
    book.save(path := tmp_path / "book.xls")
    with pytest.warns(obligor.ObligorWarning) as notes:
        check(path)
    assert any("#REF!" in str(note.message) for note in notes)


HEADER = "firm_id,date,market_cap,equity_vol,default_point,desk\n"


@pytest.fixture
def files(command):
    """Alone, the first would leave its date in doubt and make a number of its desk."""
    Path("in").mkdir()
    Path("in/part-2.csv").write_text(f"{HEADER}001,03/04/2025,3,0.8,10,7\n")
    text = "Exported today\nDesk,market_cap,equity_vol,default_point,firm_id,date\n"
    Path("in/part-10.csv").write_text(
        f"{text}007,4,0.5,10,Ü,13/04/2025\n".replace("Desk", "desk"), "utf-16"
    )
    Path("in/part-3.csv").write_text(HEADER)


@pytest.mark.parametrize(
    "names", [["in"], ["in/*.csv"], ["in/part-2.csv", "in/part-3.csv", "in/part-10.csv"]]
)
def test_several_files_are_typed_as_one(files, command, names):
    summary = command("score", *names, "--rate=0.05", "-o", "pd.parquet", "--json").json
    found = pq.read_table("pd.parquet").sort_by("firm_id")
    assert found["desk"].to_pylist() == ["7", "007"]
    assert [str(day) for day in found["date"].to_pylist()] == ["2025-04-03", "2025-04-13"]
    np.testing.assert_allclose(found["pd"], obligor.merton([3, 4], [0.8, 0.5], 10, 0.05).pd)
    assert [note[:32] for note in summary["notes"]] == ["in/part-10.csv: Left out 1 line "]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            "firm_id,date,market_cap,equity_vol,desk\nC,,1,1,1\n",
            "z.csv has no column default_point",
        ),
        (HEADER.replace(",", ";") + "C;;1,234;0,5;1;1\n", "semicolons"),
        (HEADER + "C,,1,1,1,1\nD,,1\n", "Line 3 of in/z.csv"),
    ],
)
def test_a_file_that_differs_from_the_others_is_named(files, command, text, complaint):
    Path("in/z.csv").write_text(text)
    assert command("score", "in", "--rate=0.05", "-o", "pd.csv").refused(complaint)


def test_no_file_is_read_twice_or_replaced(files, command):
    assert command("score", "in", "in/part-2.csv", "-o", "pd.csv").refused("twice")
    assert command("score", "in/*.csv", "-o", "in/part-3.csv").refused("would replace")


def test_several_parquet_files(tmp_path):
    for k in range(3):
        BOOK[k : k + 1].replace("", None).to_parquet(tmp_path / f"{k}.parquet", index=False)
    check(tmp_path / "*.parquet")


STREAMS = {
    "LazyFrame": lambda table: pl.from_arrow(table).lazy(),
    "relation": duckdb.from_arrow,
    "reader": lambda table: table.to_reader(max_chunksize=100),
}


@pytest.mark.parametrize("kind", STREAMS)
@pytest.mark.parametrize("options", [{}, {"model": "reference", "base_rate": 0.02}])
@pytest.mark.parametrize("rows", [0, 1500])
def test_a_stream_gives_what_its_table_gives(history, tmp_path, monkeypatch, kind, options, rows):
    monkeypatch.setattr("obligor.tables.source.BATCH_ROWS", 400)
    table = pa.Table.from_pandas(history[:rows], preserve_index=False)
    options = options if rows else {}
    for name, source in ("whole", table), ("streamed", STREAMS[kind](table)):
        assert obligor.score(source, tmp_path / f"{name}.csv", **options).rows == rows
    assert (tmp_path / "streamed.csv").read_text() == (tmp_path / "whole.csv").read_text()


def test_a_stream_is_drawn_as_it_is_scored_and_its_failure_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("obligor.tables.source.BATCH_ROWS", 3)
    batch, drawn, ahead = pa.RecordBatch.from_pandas(BOOK, preserve_index=False), [], []

    def batches():
        for number in range(100):
            drawn.append(number)
            yield batch
        raise OSError("the feed is down")

    (output := tmp_path / "pd.csv").write_text("earlier")
    with pytest.raises(InputError, match="the feed is down"):
        obligor.score(
            pa.RecordBatchReader.from_batches(batch.schema, batches()),
            output,
            rate=0.04,
            threads=2,
            progress=lambda rows, _: ahead.append(len(drawn) - rows // 3),
        )
    assert (len(ahead) > 90, max(ahead) < 10, output.read_text()) == (True, True, "earlier")


def test_a_lazy_frame_with_no_output_comes_back_collected():
    found = obligor.score(pl.from_pandas(BOOK).lazy(), rate=0.04)
    np.testing.assert_allclose(found["pd"].to_numpy(), PDS, 1e-12)
    assert isinstance(found, pl.DataFrame)


def test_each_of_several_files_may_end_in_its_own_total(command):
    Path("in").mkdir()
    for name in "ab":
        rows = f"{name}1,3,0.8,10\n{name}2,4.5,0.8,20\nTotal,7.5,,30\n"
        Path(f"in/{name}.csv").write_text(f"firm_id,market_cap,equity_vol,default_point\n{rows}")
    summary = command("score", "in", "--rate=0.04", "-o", "pd.csv", "--json").json
    assert pd.read_csv("pd.csv").firm_id.tolist() == ["a1", "a2", "b1", "b2"]
    assert [note[:34] for note in summary["notes"]] == ["Left out rows 3, 6, which are sums"]
