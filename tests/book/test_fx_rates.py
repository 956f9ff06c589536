"""Exchange rates in each shape of table, and either way up."""

import pickle
import re
from pathlib import Path

import pandas as pd
import pytest

from obligor import InputError
from obligor.book.fx_rates import notes_on, read_fx_rates
from obligor.columns.options import ReadOptions

PER_EURO = {"fx:rate": "per EUR"}
HISTORY = """Date,USD,JPY,CYP,
2025-03-05,N/A,N/A,N/A,
2025-03-04,1.25,200,N/A,
2025-02-28,1.6,160,N/A,
2007-12-31,1.5,150,0.6,
"""


def read(given, as_of=None, **reading):
    return read_fx_rates(given, ReadOptions.of(reading), as_of)


@pytest.mark.parametrize("name", ["stress", "simulate"])
@pytest.mark.parametrize(
    "rates",
    [
        "EUR=1,USD=1.25,JPY=200",
        "USD=1.25,JPY=200",
        "currency,rate\nUSD,1.25\nJPY,200\n",
        "Date, USD, JPY, \n3 March 2025, 1.25, 200, \n",
        "eur;usd;jpy\n1;1,25;200\n",
        HISTORY,
    ],
)
def test_rates_per_euro_are_named_and_the_remedy_works(command, name, rates):
    Path("book.csv").write_text("pd,ead,currency\n0.1,100,EUR\n0.1,250,USD\n0.1,60000,JPY\n")
    Path("fx.csv").write_text(rates)
    run = [name, "book.csv", "-o", "out.csv", "--fx", "fx.csv" if "\n" in rates else rates]
    run += ["--paths", 100] if name == "simulate" else []
    first = command(*run)
    assert first.refused("wrong way up", "one JPY worth", "--skip-check fx")
    found = command(*run, "--json", "--unit", re.findall("--unit '(.*?)'", first.err)[0]).json
    exposure = found.get("scenarios", [found])[0]["exposure"]
    assert (exposure, found["unit"]) == (pytest.approx(600), "EUR")


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_the_latest_date_counts_that_is_not_after_as_of(tmp_path, order, is_long):
    (path := tmp_path / "fx.csv").write_text(HISTORY)
    table = pd.read_csv(path).iloc[::order, :4]
    table = table.melt("Date", var_name="currency", value_name="rate") if is_long else table
    table.to_csv(path, index=False, na_rep="N/A")
    rates = pickle.loads(pickle.dumps(read(path, units=PER_EURO)))
    assert rates == {"EUR": 1, "USD": 0.8, "JPY": 0.005}
    assert re.search("rates of 2025-03-04.*none for CYP", notes_on(rates)[-1])
    for day in "2025-02-28", "2025-03-03":
        assert read(path, day, units=PER_EURO)["USD"] == 0.625
    with pytest.raises(InputError, match="no rate on or before 2001-01-01"):
        read(path, "2001-01-01", units=PER_EURO)


@pytest.mark.parametrize(
    "rates",
    [
        {"EUR": 1, "USD": 1.15, "CHF": 0.9, "GBP": 1.7, "CAD": 1.1},
        {"JPY": 1, "USD": 150, "KRW": 0.11, "INR": 1.8},
        {"VND": 1, "JPY": 170, "IDR": 1.6},
        {"USD": 1, "XAU": 4000, "ARS": 1.01, "TRY": 0.85},
        {"SEK": 1, "NOK": 1.2, "DKK": 1.5},
        {"JPY": 170},
    ],
)
def test_rates_that_may_be_right_pass(rates):
    assert read(rates) == rates


def test_the_ecbs_rates_pass_against_every_currency_and_only_one_way_up(data):
    file = data / "exports" / "eurofxref.csv"
    rates = read(file, units=PER_EURO)
    assert rates["JPY"] == 1 / pd.read_csv(file, skipinitialspace=True).JPY[0]
    for base in rates.values():
        assert read({code: worth / base for code, worth in rates.items()})
        with pytest.raises(InputError, match="wrong way up"):
            read({code: base / worth for code, worth in rates.items()})


def test_no_unit_is_advised_that_would_spoil_other_rates():
    mixed = {"EUR": 1, "SEK": 0.09, "JPY": 170}
    with pytest.raises(InputError, match="Others are the right way up"):
        read(mixed)
    assert read(mixed, skip_checks=["fx"]) == mixed
    with pytest.raises(InputError, match="give --unit 'fx:rate=in EUR' instead"):
        read({"JPY": 0.005}, units=PER_EURO)
    assert read({"JPY": 0.005}, units={"fx:rate": "in EUR"}) == {"EUR": 1, "JPY": 0.005}


def test_a_wide_table_near_parity_needs_its_unit():
    table = pd.DataFrame({"USD": [1.25], "GBp": [80]})
    with pytest.raises(InputError, match=r"does not show which way up.*per EUR"):
        read(table[["USD"]])
    assert read(table, units=PER_EURO) == {"EUR": 1, "USD": 0.8, "GBP": 1.25}


@pytest.mark.parametrize(
    ("unit", "cause"), [("per euro", "no unit"), ("bp", "no unit"), ("per USD", "is not 1")]
)
def test_a_unit_that_cannot_be_right_is_refused(unit, cause):
    with pytest.raises(InputError, match=cause):
        read({"USD": 1.25}, units={"fx:rate": unit})


def test_other_headers_are_named_as_the_messages_say():
    long = pd.DataFrame({"Money": ["USD"], "Mid": [1.25]})
    wide = pd.DataFrame({"Day": ["2025-03-04", "2025-03-03"], "USD": [1.25, 2]})
    for table, names in (
        (long, {"fx:currency": "Money", "fx:rate": "Mid"}),
        (wide, {"fx:date": "Day"}),
    ):
        with pytest.raises(InputError, match=" ".join(f"--column {ours}=NAME" for ours in names)):
            read(table)
        assert read(table, columns=names, units=PER_EURO) == {"EUR": 1, "USD": 0.8}
