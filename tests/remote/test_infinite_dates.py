"""A database's infinite dates and times, on their way in and out."""

import csv
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
import pytest

FIRM = (
    "CAST(500 AS float8) market_cap, CAST(0.4 AS float8) equity_vol, 400 default_point, "
    "CAST(0.03 AS float8) risk_free_rate, 10 ead"
)
ENDS = ["infinity", "-infinity", "2030-12-31", None]


@pytest.fixture(params=["date", "timestamp", "timestamptz"])
def tape(warehouse, request):
    """In SQLite, the dates are text."""
    warehouse(
        f"CREATE TABLE tape (firm_id text, maturity_date {request.param})",
        "INSERT INTO tape VALUES ('A', 'infinity'), ('B', '-infinity'), ('C', '2030-12-31'), "
        "('D', NULL)",
    )
    return f"{warehouse.address}#SELECT *, {FIRM} FROM tape ORDER BY 1"


def days(cells):
    return [cell[:10] if cell else None for cell in cells]


def test_an_infinite_maturity_is_no_maturity(tape, command):
    options = "--as-of", "2025-12-31", "--scenarios", "mild-recession", "--lifetime"
    done = command("stress", tape, *options, "-o", "out.csv")
    said = " ".join((done.out + done.err).split())
    assert "maturity date of 2 rows is open-ended" in said
    assert "the lifetime of 3 loans is taken as 2.5" in said
    assert "past maturity" not in said


def test_infinity_passes_into_a_file_and_a_table(tape, warehouse, command):
    assert command("score", tape, "-o", "out.csv").code == 0
    rows = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert days(row["maturity_date"].lstrip("'") for row in rows) == ENDS
    for output in f"{warehouse.address}#pd", f"sqlite:///{Path('other.db').resolve()}#pd":
        assert command("score", tape, "-o", output).code == 0
    rows = warehouse("SELECT CAST(maturity_date AS text) AS day FROM pd ORDER BY firm_id")
    assert days(row["day"] for row in rows) == ENDS


@pytest.mark.servers
def test_an_array_of_dates_keeps_its_infinity(postgres, command):
    query = f"SELECT {FIRM}, x FROM (VALUES (array['infinity'::date, '1970-01-02']), (NULL)) t(x)"
    assert command("score", f"{postgres.address}#{query}", "-o", "out.parquet").code == 0
    arrays = pq.read_table("out.parquet")["x"].combine_chunks()
    assert arrays.flatten().view("int32").to_pylist() == [2**31 - 1, 1]
    assert arrays.null_count == 1


@pytest.mark.servers
def test_an_array_of_numerics_can_be_cast_as_the_error_says(postgres, command):
    query = f"{postgres.address}#SELECT {FIRM}, array[1.5, 2]"
    done = command("score", f"{query} x", "-o", "out.parquet")
    assert done.code == 2
    assert "numeric[]. Cast it to text" in done.err
    assert command("score", f"{query}::text x", "-o", "out.parquet").code == 0
    assert pq.read_table("out.parquet")["x"].to_pylist() == ["{1.5,2}"]


def test_infinite_seconds_can_be_cast_as_the_error_says(command):
    duckdb.connect("book.duckdb").close()
    query = f"duckdb:///book.duckdb#SELECT {FIRM}, 'infinity'::TIMESTAMP_S"
    assert command("score", f"{query} x", "-o", "out.parquet").refused("Cast it to TIMESTAMP")
    assert command("score", f"{query}::TIMESTAMP x", "-o", "out.parquet").code == 0
    assert duckdb.sql("SELECT x::text FROM 'out.parquet'").fetchall() == [("infinity",)]
