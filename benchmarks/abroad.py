"""How the shipped models rank firms of other countries and sources."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.io import arff
from sklearn.metrics import roc_auc_score

import obligor

COHORT_UNTIL = "2019-10-31"  # two years after the cohort's date


def other_firms(data: Path) -> list[dict[str, Any]]:
    """Return each model's AUROC on each data set, on the firms that all of them can score."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", obligor.ObligorWarning)
        return [{"firms": name} | _aurocs(book, unit) for name, book, unit in books(data)]


def books(data: Path) -> Iterator[tuple[str, pd.DataFrame, str]]:
    """Yield each data set's name, its firms with their defaults, and the unit of its money."""
    yield "Norway", pd.read_csv(data / "private" / "norway.csv"), "NOK"
    yield "Italy", pd.read_csv(data / "private" / "italy.csv"), "EUR k"
    yield "Poland", polish_accounts(data / "polish_5year.arff"), "PLN k"
    yield "US cohort of 2017", cohort_accounts(data / "cohort"), "USD m"


def _aurocs(book: pd.DataFrame, unit: str) -> dict[str, Any]:
    scores = pd.DataFrame(
        {
            "reference-1": obligor.score(book, model="reference-1").pd,
            "reference-2": obligor.score(book, model="reference-2", units={"money": unit}).pd,
            "reference-2 without size": obligor.score(book, model="reference-2").pd,
            "Altman's Z''": -altmans_z(book),
        }
    ).dropna()
    judged = book.loc[scores.index]
    found = {"rows": len(judged), "bad": int(judged["default"].sum())}
    found |= {name: roc_auc_score(judged["default"], score) for name, score in scores.items()}
    return found | {"own hybrid": obligor.compare(judged, kinds="hybrid").models[0]["auroc"]}


def altmans_z(book: pd.DataFrame) -> pd.Series:
    """Return Altman's (1995) score for any industry, with book equity. Higher is safer."""
    working_capital = book.current_assets - book.current_liabilities
    of_assets = 6.56 * working_capital + 3.26 * book.get("retained_earnings", 0) + 6.72 * book.ebit
    equity = book.total_assets - book.total_liabilities
    return (of_assets / book.total_assets + 1.05 * equity / book.total_liabilities).clip(-1e9, 1e9)


def polish_accounts(path: Path) -> pd.DataFrame:
    """Return the items behind the numbered ratios of Zięba and others.

    Their logarithm of total assets names no unit. Thousands of zloty give likely sizes.
    """
    table = pd.DataFrame(arff.loadarff(path)[0])
    x = table.iloc[:, :-1].set_axis(range(1, 65), axis=1)
    shares = pd.DataFrame(
        {
            "total_assets": 1.0,
            "net_income": x[1],
            "total_liabilities": x[2],
            "current_liabilities": x[51],
            "current_assets": x[3] + x[51],
            "long_term_debt": x[59] * x[10],
            "retained_earnings": x[6],
            "ebit": x[7],
            "ebitda": x[7] + (x[13] - x[19]) * x[9],
            "sales": x[9],
            "inventory": x[20] * x[9] / 365,
            "receivables": x[44] * x[9] / 365,
        }
    )
    return shares.mul(10 ** x[29], axis=0).assign(default=table["class"].astype(int))


def cohort_accounts(folder: Path) -> pd.DataFrame:
    """Return the cohort's market data and accounts, and who filed within two years."""
    sheets = folder / "balance.csv"
    found = obligor.calibrate(
        folder / "prices.parquet",
        balance=sheets,
        rate=0.014,
        model="reference-1",
        with_accounts=True,
    )
    items = pd.read_csv(sheets, nrows=0).columns.drop(["date", "shares"])
    book = found.to_pandas()[
        [*items, "market_cap", "equity_vol", "equity_return", "risk_free_rate"]
    ]
    filed = book.firm_id.map(pd.read_csv(folder / "outcomes.csv", index_col="firm_id").filed)
    return book.assign(default=(pd.to_datetime(filed) <= COHORT_UNTIL).astype(int))
