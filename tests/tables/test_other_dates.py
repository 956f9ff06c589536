"""Dates of other conventions: periods, counts from 1960, INT96, infinity and placeholders."""

import datetime
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pyarrow import feather

import obligor
from obligor.tables.formats import statistical
from obligor.tables.values.periods import periods_as_dates

STRESS = "--as-of", "2025-12-31", "--scenarios", "mild-recession", "--lifetime", "-o", "out.csv"
FIRM = {"market_cap": 500.0, "equity_vol": 0.4, "default_point": 400.0, "risk_free_rate": 0.03}
FAR, NEAR = datetime.datetime(9999, 12, 31), datetime.datetime(2029, 12, 31)


def loans(maturities, name="maturity_date"):
    frame = pd.DataFrame({name: maturities}).assign(ead=100.0, pd=0.02, lgd=0.45)
    return frame.assign(firm_id=[f"F{k}" for k in range(len(frame))])


def firms(**columns):
    return pd.DataFrame(columns).assign(**FIRM)


def days_since_1960(*dates):
    return [
        float((np.datetime64(date) - np.datetime64("1960-01-01")).astype(int)) for date in dates
    ]


def write_stata(frame, path, shown_as):
    """Write the first column with this format, which pandas could not choose freely."""
    pyreadstat.write_dta(frame, path, variable_format={frame.columns[0]: shown_as})


def write_sas(frame, path, shown_as):
    formats = {frame.columns[0]: shown_as} if shown_as else None
    pyreadstat.write_xport(frame, path, variable_format=formats)


def read_back(path, name):
    return obligor.score(path)[name].cast(pa.string()).to_pylist()


@pytest.fixture
def stressed(command):
    """Gives what a stress test says, and whether it equals that of these maturity dates."""

    def run(book, right):
        loans(right).to_csv("right.csv", index=False)
        assert command("stress", "right.csv", *STRESS).code == 0
        expected = pd.read_csv("out.csv")
        done = command("stress", book, *STRESS)
        assert done.code == 0, done
        pd.testing.assert_frame_equal(pd.read_csv("out.csv"), expected, rtol=1e-12)
        return " ".join((done.out + done.err).split())

    return run


@pytest.mark.parametrize(
    ("shown_as", "number", "meant"),
    [
        ("%ty", 2024, "2024-12-31"),
        ("%th", 128, "2024-06-30"),
        ("%tq", 258, "2024-09-30"),
        ("%tqCCYY!qq", -1, "1959-12-31"),
        ("%-tm", 769, "2024-02-29"),
        ("%tw", 64 * 52, "2024-01-07"),
        ("%tw", 64 * 52 + 51, "2024-12-31"),
        ("%td", 23376, "2024-01-01"),
        ("%dD_m_Y", 2936549, "9999-12-31"),
        ("%tc", 23376 * 864e5 + 5, "2024-01-01 00:00:00.005"),
        ("%tC", 23376 * 864e5 + 27e3, "2024-01-01 00:00:00.000"),
    ],
)
def test_a_stata_period_stands_for_its_last_day(tmp_path, shown_as, number, meant):
    write_stata(firms(when=[number, np.nan]), tmp_path / "a.dta", shown_as)
    assert read_back(tmp_path / "a.dta", "when") == [meant, None]


@pytest.mark.parametrize(
    ("shown_as", "stored", "meant"),
    [
        ("MONYY7.", ["2024-02-01", "2024-03-01"], ["2024-02-29", "2024-03-31"]),
        ("YYMMN6.", ["2024-02-01"], ["2024-02-29"]),
        ("YYQ6.", ["2024-04-01", "1959-10-01"], ["2024-06-30", "1959-12-31"]),
        ("YEAR4.", ["2024-01-01"], ["2024-12-31"]),
        ("MONYY7.", ["2024-02-01", "2024-02-02"], None),  # days that are only shown as months
        ("YYMMDD10.", ["2024-02-01"], None),
        ("NLDATE20.", ["2024-02-01"], None),
        ("EURDFDD10.", ["2024-02-01"], None),
    ],
)
def test_sas_periods_end_and_sas_days_stay(tmp_path, monkeypatch, shown_as, stored, meant):
    monkeypatch.setattr(statistical, "CELLS_PER_BATCH", 1)
    write_sas(firms(when=[*days_since_1960(*stored), np.nan]), tmp_path / "a.xpt", shown_as)
    assert read_back(tmp_path / "a.xpt", "when") == [*(meant or stored), None]


@pytest.mark.parametrize(
    ("shown_as", "meant"), [("NLDATM20.", "2024-01-01 00:00:00.000"), ("DTYYQC6.", "2024-03-31")]
)
def test_sas_times_count_seconds(tmp_path, shown_as, meant):
    write_sas(firms(when=[23376 * 86_400.0]), tmp_path / "a.xpt", shown_as)
    assert read_back(tmp_path / "a.xpt", "when") == [meant]


@pytest.mark.parametrize(
    ("write", "file", "plain"), [(write_sas, "a.xpt", None), (write_stata, "a.dta", "%10.0g")]
)
def test_bare_day_counts_start_in_1960(stressed, command, monkeypatch, write, file, plain):
    monkeypatch.setattr(statistical, "CELLS_PER_BATCH", 1)
    dates = ["1965-07-18", "2027-12-31", "2030-06-30"]  # the first count looks like a year
    write(loans(days_since_1960(*dates, "9999-12-31")), file, plain)
    assert "days since 1960" in stressed(file, [*dates, None])
    write(loans([20271231.0, 20300630.0]), file, plain)
    assert "1960" not in stressed(file, dates[1:])
    write(loans([24836.0, 20300630.0]), file, plain)
    assert "both counts of days and 20300630" in command("stress", file, *STRESS).err


def test_a_business_calendar_is_named(command):
    write_stata(loans([12000.0]), "a.dta", "%tbnyse")
    assert "dofb()" in command("stress", "a.dta", *STRESS).err


@pytest.mark.filterwarnings("ignore:.*BDay.*:FutureWarning", "ignore:PeriodDtype:FutureWarning")
@pytest.mark.parametrize(
    "frequency", ["D", "3D", "B", "W", "W-WED", "M", "2M", "Q", "Q-MAR", "Y", "Y-JUN", "h", "s"]
)
def test_periods_end_where_pandas_ends_them(frequency):
    periods = pd.Series(
        [pd.Period(day, frequency) for day in ("1969-03-05", "2024-02-02", "2025-12-29", None)]
    )
    found = periods_as_dates(pa.array(periods)).cast(pa.date32()).to_pylist()
    assert found == [*periods[:3].dt.end_time.dt.date, None]


QUARTERS, QUARTER_ENDS = (
    pd.PeriodIndex(["2027Q1", "2029Q4"], freq="Q"),
    ["2027-03-31", "2029-12-31"],
)


@pytest.mark.parametrize("write", [pq.write_table, feather.write_feather])
def test_periods_in_a_file_are_last_days(stressed, write):
    write(pa.table(loans(QUARTERS)), "book")
    stressed("book", QUARTER_ENDS)


def test_periods_are_known_where_pandas_has_not_registered_them(tmp_path):
    firms(date=QUARTERS).to_parquet(tmp_path / "a.parquet")
    program = (
        "import obligor, pyarrow.parquet as pq\n"
        "for book in 'a.parquet', pq.read_table('a.parquet'):\n"
        "    print(*obligor.score(book)['date'].to_pylist())"
    )
    shown = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert shown.split() == QUARTER_ENDS * 2


@pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
@pytest.mark.parametrize("held_as", [pd.DataFrame, pa.table])
def test_periods_in_a_frame_are_last_days_and_stay_periods(held_as, tmp_path):
    def loss(maturities):
        options = {"scenarios": "mild-recession", "as_of": "2025-12-31", "lifetime": True}
        options["discount_rate"] = 0.05
        return pa.table(obligor.stress(held_as(loans(maturities)), **options)).to_pylist()

    assert loss(QUARTERS) == loss(QUARTER_ENDS)
    book = held_as(firms(date=QUARTERS))
    assert pa.table(obligor.score(book))["date"].equals(pa.table(book)["date"])
    obligor.score(book, tmp_path / "a.csv")
    assert list(pd.read_csv(tmp_path / "a.csv")["date"]) == QUARTER_ENDS


def write_int96(table, path):
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)


def with_times(times):
    return pa.table(firms(firm_id=["A"])).append_column("valid_to", times)


@pytest.mark.parametrize("far", [FAR, datetime.datetime.min, [FAR], {"end": FAR}], ids=str)
def test_a_far_int96_time_passes_through(command, far):
    near = {list: [NEAR], dict: {"end": NEAR}}.get(type(far), NEAR)
    Path("book").mkdir()
    write_int96(with_times(pa.array([near])), "book/1.parquet")
    write_int96(with_times(pa.array([far])), "book/2.parquet")
    done = command("score", "book", "-o", "out.parquet")
    assert pq.read_table("out.parquet")["valid_to"].to_pylist() == [near, far]
    assert "microsecond" in done.out + done.err


def test_int96_times_that_fit_keep_their_nanoseconds(tmp_path):
    times = pa.array([1_700_000_000_123_456_789], pa.timestamp("ns"))
    write_int96(with_times(times), tmp_path / "a.parquet")
    assert obligor.score(tmp_path / "a.parquet")["valid_to"].combine_chunks().equals(times)


def test_a_far_int96_maturity_is_open_ended(stressed):
    write_int96(pa.table(loans([0, 0])).set_column(0, "maturity_date", [[FAR, NEAR]]), "a.parquet")
    assert "1 row is open-ended" in stressed("a.parquet", [None, "2029-12-31"])


@pytest.mark.parametrize(
    "never",
    [
        *("9999-12-31", "2999-12-31", "2099-12-31", "4712-12-31", "0001-01-01", "1900-01-01"),
        *("99991231", "99999999", "31.12.9999", "31DEC9999", "9999-12-31 23:59:59.9999999"),
        *("infinity", "-Infinity", "2958465", "401768", "73050"),
    ],
)
def test_an_open_ended_maturity_is_no_maturity(stressed, never):
    loans([never, never, None, "2120-06-30"]).to_csv("book.csv", index=False)
    said = stressed("book.csv", [None, None, None, "2120-06-30"])
    assert "maturity date of 2 rows is open-ended" in said
    assert "No maturity in 1 row" in said
    assert "past maturity" not in said


@pytest.mark.parametrize("cells", [[FAR, NEAR], [2958465, 47483], [99991231, 20291231]])
def test_a_workbook_has_open_ended_maturities_too(stressed, cells):
    loans(cells).to_excel("book.xlsx", index=False, engine="xlsxwriter")
    assert "1 row is open-ended" in stressed("book.xlsx", [None, "2029-12-31"])


def test_a_number_that_is_no_placeholder_is_still_no_date(command):
    loans([123456]).to_csv("book.csv", index=False)
    assert "is not a date" in command("stress", "book.csv", *STRESS).err


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_infinity_in_parquet_is_spelt_out_and_read_again(command, suffix):
    book = firms(end=["infinity", "-infinity", "2029-12-31"])  # noqa: F841 (the query reads it)
    duckdb.sql('SELECT *, "end"::date AS maturity_date FROM book').write_parquet("a.parquet")
    assert command("score", "a.parquet", "-o", f"pd.{suffix}").code == 0
    done = command("stress", f"pd.{suffix}", *STRESS)
    assert "2 rows is open-ended" in " ".join((done.out + done.err).split())
