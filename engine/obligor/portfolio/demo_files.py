"""The made-up input files of `obligor demo`, which the manual's examples read too."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.portfolio.synthetic import YEARS, portfolio_batches
from obligor.system.atomic import writing
from obligor.tables.sinks import write_table

NOTICE_NAME = "MADE-UP.txt"
NOTICE = "Every firm, figure and default in this portfolio is made up."
NIGHTS = ("2026-12-17", "2026-12-18")
MONTH_ENDS = ("2026-09-30", "2026-10-31", "2026-11-30", "2026-12-31")
FIRMS_WITH_PRICES, TRADING_DAYS = 50, 260

_CHECKS = """\
[checks]
max_unscored_share = 0.02
max_psi = 0.25
max_row_change = 0.1
unique_firms = true
"""
_TEXTS = {
    NOTICE_NAME: f"{NOTICE}\nIt was written by `obligor demo`.\n",
    "nightly.toml": f"""\
# Paths are relative to this file. {{as_of}} stands for the night's date.
input = "books/{{as_of}}.parquet"
output = "nights"
model = "model.obligor"
scenarios = ["mild-recession", "severe-recession"]

{_CHECKS}""",
    "quarter.toml": f"""\
# Paths are relative to this file. {{as_of}} stands for the night's date.
input = "books/{{as_of}}.csv"
output = "quarter"
layout = "layout.toml"
model = "reference-2"
exposures = "loans.csv"
overrides = "overrides.csv"

{_CHECKS}""",
    "outlook.toml": """\
[downturn]
factor_shift = [-1, -1.5, -0.5]  # one value for each year
weight = 0.3

[steady]
weight = 0.7
""",
}


def write_demo_files(folder: Path, rows: int, seed: int) -> None:
    """Write a panel of `rows` firm-years, its last year as a book, and all that goes with both."""
    _claim(folder)
    panel = pa.concat_tables(portfolio_batches(rows, seed))
    book = panel.filter(pc.equal(panel["year"], YEARS[-1])).drop_columns("default")
    random = np.random.default_rng(seed)
    turnover = 1 + len(book) // 200  # firms that come and go
    tables = {
        "portfolio.csv": panel,
        "book.csv": book,
        f"books/{NIGHTS[0]}.parquet": book[:-turnover],
        f"books/{NIGHTS[1]}.parquet": _after_a_fall(book, random)[turnover:],
        "loans.csv": made_up_tape(book, random),
        "overrides.csv": _overrides(book),
    }
    tables |= _month_ends(book, random) | _market_data(book, random) | _economy(random)
    for name, table in tables.items():
        write_table(table, folder / name)


def _claim(folder: Path) -> None:
    """Take a new folder or one that the demo made, because the demo overwrites its files."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (folder / NOTICE_NAME).exists():
            raise InputError(f"{folder} holds other files. Give the demo a new or empty folder.")
        for name, text in _TEXTS.items():
            (folder / name).write_text(text)
        (folder / "books").mkdir(exist_ok=True)


def _after_a_fall(book: pa.Table, random: np.random.Generator) -> pa.Table:
    """Return the book after the shares have fallen by 5% on average."""
    fallen = pc.multiply(book["market_cap"], random.lognormal(-0.05, 0.06, len(book)))
    return book.set_column(book.column_names.index("market_cap"), "market_cap", fallen)


def _month_ends(book: pa.Table, random: np.random.Generator) -> dict[str, pa.Table]:
    """Return the book at each month's end. Markets fall, and the most indebted firms default."""
    leverage = pc.divide(book["total_liabilities"], book["total_assets"]).to_numpy()
    rank, books = np.argsort(np.argsort(-leverage)), {}
    book = book.drop_columns(["ead", "lgd", "maturity"])  # the tape has the loans
    for month, date in enumerate(MONTH_ENDS):
        in_default = rank < month * (1 + len(book) // 2000)
        books[f"books/{date}.csv"] = book.append_column("in_default", [in_default])
        book = _after_a_fall(book, random)
    return books


def made_up_tape(book: pa.Table, random: np.random.Generator) -> pa.Table:
    """Return one to three loans for each firm, which share the firm's exposure equally."""
    counts = random.integers(1, 4, len(book))
    firm = np.repeat(np.arange(len(book)), counts)
    loans = len(firm)
    drawn = np.abs(book["ead"].to_numpy())[firm] / counts[firm]
    is_credit_line = random.random(loans) < 0.3
    days_left = random.integers(120, 7 * 365, loans)
    return pa.table(
        {
            "firm_id": book["firm_id"].take(firm),
            "loan_id": [f"L{number:06}" for number in range(1, loans + 1)],
            "drawn": drawn.round(4),
            "undrawn": np.where(is_credit_line, drawn / 2, 0).round(4),
            "ccf": np.full(loans, 0.5),
            "lgd": book["lgd"].take(firm),
            "interest_rate": random.uniform(0.04, 0.09, loans).round(4),
            "maturity_date": np.datetime64(MONTH_ENDS[-1]) + days_left,
            "repayment": np.where(is_credit_line, "bullet", "annuity"),
            "payments_per_year": np.full(loans, 4),
            "days_past_due": random.choice([0, 10, 45], loans, p=[0.95, 0.03, 0.02]),
            "origination_pd": random.lognormal(np.log(0.015), 0.5, loans).round(4),
        }
    )


def _overrides(book: pa.Table) -> pa.Table:
    return pa.table(
        {
            "firm_id": book["firm_id"][:2],
            "pd": [None, 0.001],
            "rating": ["B", None],
            "reason": ["Covenant breach in September", "Guarantee from the parent"],
            "author": ["credit desk"] * 2,
            "start": ["2026-09-15", "2026-07-01"],
            "end": ["2027-01-15", None],
        }
    )


def _market_data(book: pa.Table, random: np.random.Generator) -> dict[str, pa.Table]:
    """Return a year of daily prices for some listed firms, and those firms' balance sheets."""
    is_listed = pc.and_(pc.greater(book["market_cap"], 0), pc.greater(book["equity_vol"], 0))
    firms = book.filter(is_listed)[:FIRMS_WITH_PRICES]
    days = np.busday_offset(np.array(MONTH_ENDS[:1], "M8[D]"), np.arange(1 - TRADING_DAYS, 1))
    daily_vol = firms["equity_vol"].to_numpy()[:, None] / np.sqrt(252)
    walk = np.cumsum(daily_vol * random.standard_normal((len(firms), TRADING_DAYS)), axis=1)
    last_price = 20.0
    prices = {
        "firm_id": firms["firm_id"].take(np.repeat(np.arange(len(firms)), TRADING_DAYS)),
        "date": np.tile(days, len(firms)),
        "price": (last_price * np.exp(walk - walk[:, -1:])).round(2).ravel(),
    }
    names = firms.column_names
    items = names[names.index("total_assets") : names.index("net_income") + 1]
    balance = {
        "firm_id": firms["firm_id"],
        "date": np.full(len(firms), np.datetime64("2025-06-30")),
        "shares": pc.round(pc.divide(firms["market_cap"], last_price), 4),
    } | {name: firms[name] for name in items}
    return {"prices.csv": pa.table(prices), "balance.csv": pa.table(balance)}


def _economy(random: np.random.Generator) -> dict[str, pa.Table]:
    """Return thirty years of unemployment, and yearly counts of defaults that follow it."""
    years, obligors = np.arange(YEARS[-1] - 29, YEARS[-1] + 1), 5000
    cycle = np.sin(years / 1.4) + 0.3 * random.standard_normal(len(years))
    defaults = random.binomial(obligors, 0.012 * np.exp(0.45 * cycle))
    counts = {"year": years, "obligors": np.full(len(years), obligors), "defaults": defaults}
    return {
        "defaults.csv": pa.table(counts),
        "economy.csv": pa.table({"year": years, "unemployment": (6 + 1.5 * cycle).round(1)}),
    }
