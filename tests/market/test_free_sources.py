"""Yahoo's statements and the Treasury's yields, against the same figures under our own names."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import obligor

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")

DAYS = pd.bdate_range("2025-01-01", "2025-12-31")
YEARS = pd.to_datetime(["2024-06-30", "2023-06-30"])
SHEET = {  # Yahoo's name, ours, and the figure
    "OrdinarySharesNumber": ("shares", 2e7),
    "CurrentDebt": ("short_term_debt", 4e8),
    "LongTermDebt": ("long_term_debt", 9e8),
    "TotalAssets": ("total_assets", 3e9),
    "CurrentLiabilities": ("current_liabilities", 8e8),
    "TotalLiabilitiesNetMinorityInterest": ("total_liabilities", 2e9),
    "CashCashEquivalentsAndShortTermInvestments": ("cash", 2e8),
    "CashAndCashEquivalents": ("unused", 1e8),
}
INCOME = {
    "TotalRevenue": ("sales", 2e9),
    "NetIncome": ("net_income", -1e8),
    "NetIncomeCommonStockholders": ("unused too", -2e8),
}


def prices(firm, seed=0):
    walk = np.random.default_rng(seed).normal(0, 0.04, len(DAYS)).cumsum()
    return pd.DataFrame({"firm_id": firm, "date": DAYS, "price": 40 * np.exp(walk)})


def in_rows(items, size=1.0, dates=YEARS):
    """As yfinance gives a statement."""
    figures = pd.Series({name: figure * size for name, (_, figure) in items.items()})
    return pd.DataFrame({date: figures * (1 - k / 10) for k, date in enumerate(dates)})


def plain(firm, items=SHEET, size=1.0):
    table = in_rows(items, size).rename(index=lambda name: items[name][0]).T
    return table.reset_index(names="date").assign(firm_id=firm)


def pds(quotes, balance, **options):
    return obligor.calibrate(quotes, balance=balance, rate=0.04, **options).pd.to_numpy()


def spaced(table):
    return table.set_axis(table.index.str.replace("(?<=[a-z])(?=[A-Z])", " ", regex=True))


LAYOUTS = {
    "items in rows": lambda table: table,
    "spaced": spaced,
    "one date": lambda table: table.iloc[:, :1],
    "day first": lambda table: table.rename(columns=lambda date: f"{pd.Timestamp(date):%d/%m/%Y}"),
    "one date, month first": lambda table: table.iloc[:, :1].rename(
        columns=lambda date: f"{pd.Timestamp(date):%m/%d/%Y}"
    ),
    "transposed": lambda table: table.T,
    "yahooquery": lambda table: (
        table.T.reset_index(names="asOfDate")
        .assign(symbol="A", periodType="12M", currencyCode="USD")
        .set_index("symbol")
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("suffix", [None, "csv", "xlsx"])
def test_each_layout_needs_no_renaming(tmp_path, layout, suffix):
    given = table = LAYOUTS[layout](in_rows(SHEET))
    if suffix:
        (table.to_csv if suffix == "csv" else table.to_excel)(given := tmp_path / f"bs.{suffix}")
    expected = pds(prices("A"), plain("A"))
    assert expected > 1e-3
    np.testing.assert_allclose(pds(prices("A"), given), expected, 1e-12)


def test_a_file_for_each_firm_and_statement_feeds_a_model(command):
    sizes, expected = {"A": 1, "BRK-B": 2}, []
    for seed, (firm, size) in enumerate(sizes.items()):
        prices(firm, seed).to_csv(f"{firm}_prices.csv", index=False)
        spaced(in_rows(SHEET, size)).to_csv(f"{firm}_balance_sheet.csv")
        in_rows(INCOME, size).to_csv(f"{firm}_income_stmt.csv")
        expected += [*pds(prices(firm, seed), plain(firm, SHEET | INCOME, size), model="reference")]
    quotes, rest = sorted(Path().glob("*_prices.csv")), ["--rate=0.04", "-o", "pd.csv"]
    statements = "--balance", "*_sheet.csv", "--balance", "*_stmt.csv"
    summary = command("calibrate", *quotes, *statements, "--model=reference", *rest, "--json").json
    np.testing.assert_allclose(pd.read_csv("pd.csv").pd, expected, 1e-9)
    assert any("name no currency" in note for note in summary["notes"])
    unquoted = command("calibrate", "--balance", *Path().glob("*_sheet.csv"), *quotes, *rest)
    assert unquoted.refused("pattern in quotes")


def test_a_quarters_income_is_not_taken_for_a_years():
    quarters = in_rows(INCOME, 0.25, pd.to_datetime(["2024-06-30", "2024-03-31"]))
    with pytest.warns(obligor.ObligorWarning, match="quarterly income"):
        found = pds(prices("A"), [quarters, in_rows(SHEET | INCOME)], model="reference")
    np.testing.assert_allclose(
        found, pds(prices("A"), plain("A", SHEET | INCOME), model="reference")
    )


@pytest.mark.parametrize(
    ("others", "short"),
    [
        ({"CurrentDebtAndCapitalLeaseObligation": 3e8, "TotalDebt": 13e8}, 3e8),
        ({"LongTermDebtAndCapitalLeaseObligation": 1e9, "TotalDebt": 1e9}, 0),
        ({"TotalDebt": 11e8}, 2e8),
    ],
)
def test_a_blank_part_of_the_debt_follows_from_the_others(others, short):
    items = SHEET | {name: ("", figure) for name, figure in others.items()}
    with pytest.warns(obligor.ObligorWarning, match="Filled 2 blanks"):
        found = obligor.calibrate(
            prices("A"), balance=in_rows(items).drop("CurrentDebt"), rate=0.04
        )
    assert found.default_point[0] == pytest.approx(short + 4.5e8)


def test_yahoos_names_mean_nothing_in_other_company():
    firm = {"market_cap": [3], "equity_vol": 0.8, "long_term_debt": 0, "Current Debt": 99}
    own = obligor.score(pd.DataFrame(firm | {"current_liabilities": 10}), rate=0.05)
    yahoos = obligor.score(pd.DataFrame(firm), rate=0.05)
    assert [own.pd[0], yahoos.pd[0]] == pytest.approx(obligor.merton(3, 0.8, [10, 99], 0.05).pd)


@pytest.mark.parametrize(
    ("firm", "named", "sheet", "factor", "unconverted"),
    [
        ("A", "EUR", "JPY", 1.1 / 0.007, "different currencies"),
        ("TM", None, "JPY", 1 / 0.007, "name no currency"),
        ("BHP.AX", None, "USD", 0.65, "name no currency"),
        ("SHEL.L", None, "USD", 0.013, "pence"),
    ],
)
def test_prices_in_another_currency(firm, named, sheet, factor, unconverted):
    balance = plain(firm).assign(currency=sheet)
    quotes = (
        prices(firm).eval("price = price / @factor").assign(**{"currency": named} if named else {})
    )
    fx = {"USD": 1, "EUR": 1.1, "JPY": 0.007, "AUD": 0.65, "GBP": 1.3}
    found = obligor.calibrate(quotes, balance=balance, rate=0.04, fx=fx)
    np.testing.assert_allclose(found.pd, pds(prices("A"), plain("A")), 1e-9)
    assert found.reason.isna()[0] == bool(named)
    options = {"balance": balance, "rate": 0.04, "money_unit": "units"}
    assert unconverted in obligor.calibrate(quotes, **options).reason[0]


@pytest.mark.parametrize(
    ("horizon", "rate"), [(1, 0.042), (1.5, 0.043), (0.125, 0.0505), (0.01, 0.05), (5, 0.044)]
)
def test_the_curve_is_taken_at_the_horizon(tmp_path, horizon, rate):
    """Each year has its own file and tenors. No day here shows that the month comes first."""
    (tmp_path / "2024.csv").write_text('Date,"1 Mo","1 Yr","2 Yr"\n12/02/2024,1.00,1.00,1.00\n')
    (tmp_path / "2025.csv").write_text(
        'Date,"1 Mo","1.5 Month","2 Mo","1 Yr","2 Yr"\n12/01/2025,5.00,,5.10,4.20,4.40\n'
        "02/12/2025,0.10,0.10,0.10,0.10,0.10\n"
    )
    options = {"balance": plain("A"), "rates": tmp_path / "*.csv", "horizon": horizon}
    assert obligor.calibrate(prices("A"), **options).risk_free_rate[0] == pytest.approx(rate)


def test_the_real_yields_and_prices_give_the_same_in_both_forms(data, tmp_path):
    series = pd.read_csv(data / "treasury_1y.csv", parse_dates=[0], index_col=0).dropna()[::-1]
    curve = pd.DataFrame({"6 Mo": 9.0, "1 Yr": series.iloc[:, 0], "30 Yr": 9.0})
    curve.to_csv(tmp_path / "curve.csv", date_format="%m/%d/%Y", index_label="Date")
    inputs = {"prices": data / "prices/*_prices.csv", "balance": data / "prices/balance.csv"}
    found = obligor.calibrate(rates=tmp_path / "curve.csv", **inputs)
    expected = obligor.calibrate(rates=data / "treasury_1y.csv", percent=[*series], **inputs)
    assert (found["pd"].null_count, found.equals(expected)) == (0, True)
