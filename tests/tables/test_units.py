"""Units that an option, a header or a row states, and columns that make no sense without one."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.columns.vocabulary import VOCABULARY, heading
from obligor.portfolio.synthetic import portfolio_batches
from obligor.tables.glossary import Content
from tests.support import HULL, HULL_PD, hull, sized

MIXED = pd.DataFrame(
    {
        "market_cap": [9e8, 4e4],
        "equity_vol": [0.8, 0.3],
        "default_point": [4000, 3e7],
        "risk_free_rate": 0.04,
    }
)


def workbook(path, *rows, formats=None, corner=(1, 1)):
    book = openpyxl.Workbook()
    for down, row in enumerate(rows, corner[0]):
        for across, value in enumerate(row, corner[1]):
            cell = book.active.cell(down, across, value)
            cell.number_format = (formats or {}).get(value, "General")
    book.save(path)
    return path


def test_every_column_of_numbers_has_a_unit():
    numbers = {name for name, term in VOCABULARY.items() if term.content is Content.NUMBER}
    assert {name for name in numbers if not VOCABULARY[name].measure} == {"split_ratio"}


@pytest.mark.parametrize(
    ("name", "ours", "size"),
    [
        ("PD (%)", "pd", 0.01),
        ("% LGD", "lgd", 0.01),
        ("pd_bps", "pd", 1e-4),
        ("Risk-free rate, % p.a.", "risk_free_rate", 0.01),
        ("Market Cap ($m)", "market_cap", 1e6),
        ("EAD [EUR '000]", "ead", 1e3),
        ("Sales in TEUR", "sales", 1e3),
        ("total_assets_usd_bn", "total_assets", 1e9),
        ("Close (GBp)", "price", 0.01),
        ("Maturity (m)", "maturity", 1 / 12),
        ("Cash %", None, None),
        ("sales_growth", None, None),
        ("pd_1y", None, None),
        ("equity_vol_daily", None, None),
    ],
)
def test_what_a_header_says(name, ours, size):
    said = heading(name)
    assert (said.ours, said.unit and float(said.unit.size)) == (ours, size)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"market_cap": 3e6}, {"units": {"money": "millions", "market_cap": "units"}}),
        ({"market_cap": 3e3}, {"units": {"default_point": "m", "market_cap": "000"}}),
        ({"market_cap": 6}, {"units": {"money": 1, "market_cap": 0.5}}),
        ({"risk_free_rate": 500}, {"units": {"risk_free_rate": "bp"}}),
        ({"equity_vol": 0.8 / 252**0.5}, {"units": {"equity_vol": "daily"}}),
        ({"horizon": 12}, {"units": {"horizon": "months"}}),
        ({"Vol (%)": 0.8}, {"columns": {"equity_vol": "Vol (%)"}, "fraction": ["equity_vol"]}),
    ],
    ids=str,
)
def test_an_option_states_a_unit_and_says_no_more(device, columns, options):
    assert obligor.score(hull(1, **columns), device=device, **options).pd[0] == pytest.approx(
        HULL_PD
    )


@pytest.mark.parametrize(
    "text",
    [
        "Market Cap (EUR '000),Equity vol (%),Default point (EUR m),Risk free rate "
        "(bp)\n3000,80,10,500\n",
        "market_cap,equity_vol,default_point,risk_free_rate\nEUR 000,%,EUR m,bp\n3000,80%,10,500\n",
    ],
)
def test_a_header_or_a_row_states_units_and_the_output_keeps_them(command, text):
    Path("in.csv").write_text(text)
    for source, output in (("in.csv", "once.csv"), ("once.csv", "twice.csv")):
        summary = command("score", source, "-o", output, "--json").json
        assert (summary["rows"], summary["mean_pd"]) == (1, pytest.approx(HULL_PD))
        assert any("Converted as the header says" in note for note in summary["notes"])


def test_a_pd_in_percent(command):
    Path("in.csv").write_text("PD (%),EAD,LGD (%),default\n0.05,1000,45,0\n0.85,1000,35,1\n")
    loss = 0.225 + 2.975
    assert command("simulate", "in.csv", "--paths", 100, "--json").json[
        "expected_loss"
    ] == pytest.approx(loss)
    stressed = command("stress", "in.csv", "-o", "out.csv", "--percent", "lgd", "--json").json
    assert stressed["scenarios"][0]["expected_loss"] == pytest.approx(loss)
    assert command("validate", "in.csv", "--json").json["mean_pd"] == pytest.approx(0.0045)


def test_doubtful_rows_get_a_reason_and_a_note(device):
    with pytest.warns(obligor.ObligorWarning, match=r"in 2 rows \(first row 1.*--unit money="):
        scored = obligor.score(MIXED, device=device)
    assert set(scored.reason) == {"market_cap is implausible beside default_point"}
    assert obligor.score(MIXED, units={"money": "millions"}, device=device).reason.isna().all()


def test_one_wild_row_in_a_book_is_named(device):
    book = hull(sized(500, 60))
    book.loc[7, "market_cap"] *= 1e6
    book.loc[9, "equity_vol"] *= 100
    with pytest.warns(obligor.ObligorWarning, match="in 1 row"):
        assert list(obligor.score(book, device=device).reason.dropna().index) == [7, 9]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"market_cap": 3000}, {}, "typical ratio is 300.*--unit money="),
        ({"risk_free_rate": -0.5}, {}, "looks like percentages"),
        ({"equity_vol": 0.02}, {}, "daily"),
        ({"equity_return": -12.0}, {"drift": "equity"}, "--percent 'equity_return'"),
        ({"horizon": 365}, {}, "months, days"),
        ({}, {"units": {"market_cap": "thousands"}}, "default_point has none"),
        ({}, {"units": {"market_cap": "percent"}}, "no unit for market_cap.*thousands"),
        (
            {"a ($)": 3, "b (GBP)": 10},
            {"columns": {"market_cap": "a ($)", "default_point": "b (GBP)"}},
            "different currencies",
        ),
    ],
    ids=str,
)
def test_an_implausible_book_is_refused(columns, options, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.score(hull(30, **columns), **options)


def test_the_whole_input_decides_and_not_its_first_batch(tmp_path, monkeypatch):
    monkeypatch.setattr("obligor.tables.parquet.BATCH_ROWS", 50)
    hull(300, market_cap=np.repeat([3000, 3], [50, 250])).to_parquet(tmp_path / "sorted.parquet")
    assert obligor.score(tmp_path / "sorted.parquet", tmp_path / "out.csv").notes == []
    hull(300, market_cap=np.repeat([3, 3000], [50, 250])).to_parquet(tmp_path / "late.parquet")
    with pytest.raises(obligor.InputError, match="typical ratio is 300"):
        obligor.score(tmp_path / "late.parquet", tmp_path / "late.csv")
    assert not (tmp_path / "late.csv").exists()


@pytest.mark.parametrize("witnesses", [{"total_assets": 0.013}, {"shares": 0.1, "price": 3000}])
def test_a_column_that_is_not_used_can_cast_doubt_but_refuse_nothing(witnesses):
    with pytest.warns(obligor.ObligorWarning, match=f"beside {' and '.join(witnesses)}"):
        assert_allclose(obligor.score(hull(30, **witnesses)).pd, HULL_PD)


@pytest.mark.thorough
def test_the_demo_stays_quiet(tmp_path):
    book = next(portfolio_batches(50_000))
    model = obligor.train(book, kind="lda", features="all", folds=2)
    assert not [note for note in model.fitted["notes"] if "implausible" in note]
    assert obligor.score(book, tmp_path / "out.parquet", model=model).notes == []


@pytest.mark.thorough
def test_no_unit_of_the_us_panel_is_doubted(data, tmp_path):
    """Its few negative sales and its jumps in size are real dirt, and are rightly named."""

    def beyond_dirt(notes):
        return [n for n in notes if not re.search("wrong sign|is less than|thousandfold", n)]

    panel = pd.read_csv(data / "us_panel.csv.gz")
    model = obligor.train(panel, kind="lda", features="all", folds=2)
    assert beyond_dirt(model.fitted["notes"]) == []
    for _, year in [("all", panel), *panel.groupby("year")]:
        summary = obligor.score(year, tmp_path / "out.parquet", model=model, drift="equity")
        assert beyond_dirt(summary.notes) == []


def test_a_dividend_yield_on_equity(device):
    bank = pd.DataFrame(
        [{"market_cap": 100, "equity_vol": 0.3, "default_point": 1500, "risk_free_rate": 0.04}]
    )
    found = obligor.score(bank.assign(equity_dividend_yield=0.05), device=device)
    assert found.pd[0] == pytest.approx(0.00056, rel=0.01)
    assert found.pd[0] == pytest.approx(
        obligor.merton(100, 0.3, 1500, 0.04, dividend_yield=5 / found.asset_value[0]).pd, rel=0.01
    )
    with pytest.warns(obligor.ObligorWarning, match="equity_dividend_yield"):
        assert obligor.score(bank.assign(dividend_yield=0.05), device=device).pd[
            0
        ] == pytest.approx(0.435, rel=0.01)


@pytest.mark.parametrize("decimal", [None, "comma"])
def test_numbers_in_cells_have_no_decimal_mark(tmp_path, decimal):
    expected = obligor.merton(3.125, 0.8, 10, 0.05).pd
    path = workbook(
        tmp_path / "in.xlsx", HULL, [3.125, "0,8", 10, "0,05"], [3.125, 0.8, "10,0", 0.05]
    )
    assert obligor.score(path, decimal=decimal)["pd"].to_pylist() == [expected] * 2
    (tmp_path / "in.jsonl").write_text(
        '{"market_cap": 3.125, "equity_vol": "0,8", "default_point": 10}'
    )
    assert (
        obligor.score(tmp_path / "in.jsonl", rate=0.05, decimal=decimal)["pd"][0].as_py()
        == expected
    )


@pytest.mark.parametrize("corner", [(1, 1), (3, 2)])
def test_error_cells_and_percent_cells(tmp_path, corner):
    rows = (
        ["market_cap", "Equity vol (%)", "default_point"],
        [3, 0.8, 10],
        [3, 80, "#REF!"],
        [3, 80, "#N/A"],
        [3, 80, 10],
    )
    path = workbook(tmp_path / "in.xlsx", *rows, formats={0.8: "0.0%"}, corner=corner)
    with pytest.warns(obligor.ObligorWarning) as heard:
        scored = obligor.score(path, rate=0.05).to_pandas()
    assert list(scored.status) == ["ok", "invalid_input", "missing_input", "ok"]
    assert_allclose(scored.pd[[0, 3]], HULL_PD)
    assert any("'#REF!' in row 2" in str(note.message) for note in heard)


def test_full_width_digits_and_several_currencies(command):
    Path("in.csv").write_text("market_cap,equity_vol,default_point\n$３,８０％,£１０\n3²,0.8,10\n")
    summary = command("score", "in.csv", "-o", "out.csv", "--rate", 0.05, "--json").json
    assert (summary["scored"], summary["mean_pd"]) == (1, pytest.approx(HULL_PD))
    assert "$ in market_cap, £ in default_point" in summary["notes"][0]
