"""How right the hybrid's PDs are on real defaults that it has not seen."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import arff
from sklearn.metrics import roc_auc_score

import obligor
from benchmarks.harness import Findings, Setting, us_panel
from tools.fit_reference import FIRST_YEAR, TEST_FROM, fit_reference

YEARS = range(1, 6)
MARKET_DATA = ["market_cap", "equity_vol", "equity_return"]
MERTONS = ["current_liabilities", "long_term_debt", "risk_free_rate", "firm_id", "year", "default"]
NUDGES = {"equity_shock": -0.1, "vol_shock": 0.1, "debt_shock": 0.1}


def contests(setting: Setting) -> Iterator[Findings]:
    if not (path := us_panel()):
        return
    panel = pd.read_csv(path)
    later = panel[panel.year >= TEST_FROM]
    split = {"train_from": FIRST_YEAR, "test_from": TEST_FROM}
    models = {
        "hybrid": obligor.train(panel, kind="hybrid", horizons=YEARS, **split),
        "reference": fit_reference(panel, TEST_FROM),
    }
    unlabelled = panel.drop(columns="default")
    taught = obligor.train(unlabelled, kind="hybrid", market_labels=0.2, **split)
    merton = {"model": "Merton", "firms": "listed"} | figures(obligor.score(later))
    rows = [
        row for name, m in (models | {"no labels": taught}).items() for row in parts(name, m, later)
    ]
    yield Findings(f"US firms from {TEST_FROM}, fitted on the years before", [*rows, merton])
    yield Findings(
        "By horizon", [r for name, m in models.items() for r in horizons(name, m, later)]
    )
    yield Findings(
        "By grade", obligor.validate(obligor.score(later, model=models["hybrid"])).grades
    )
    rows = [{"model": name} | responses(model, later) for name, model in models.items()]
    yield Findings("How the PD responds", rows)
    yield Findings("Polish firms", list(polish(path.with_name("polish_5year.arff"))))


def figures(scored: pd.DataFrame, horizon: int = 1) -> dict[str, Any]:
    found = obligor.validate(scored, horizon=horizon).to_dict()
    return {name: found[name] for name in ("rows", "auroc", "brier_skill", "mean_pd", "rate")}


def parts(name: str, model: obligor.Model, firms: pd.DataFrame) -> Iterator[dict[str, Any]]:
    books = {
        "listed": firms,
        "market data only": firms[MARKET_DATA + MERTONS],
        "as private": firms.drop(columns=MARKET_DATA),
    }
    for title, book in books.items():
        yield {"model": name, "firms": title} | figures(obligor.score(book, model=model))


def horizons(name: str, model: obligor.Model, firms: pd.DataFrame) -> Iterator[dict[str, Any]]:
    scored = obligor.score(firms, model=model, horizons=YEARS)
    for years in YEARS:
        yield {"model": name, "years": years} | figures(scored, years)


def responses(model: obligor.Model, firms: pd.DataFrame) -> dict[str, float]:
    def pd_of(book: pd.DataFrame) -> pd.Series:
        return obligor.score(book, model=model).pd

    today, private = pd_of(firms), pd_of(firms.drop(columns=MARKET_DATA))
    found = {"tenfold_as_private_share": np.mean(abs(np.log10(private / today)) > 1)}
    for shock, size in NUDGES.items():
        found[f"rises_with_{shock}_share"] = np.mean(pd_of(by_hand(firms, **{shock: size})) > today)
    return found | {"vol_doubled": pd_of(by_hand(firms, vol_shock=1)).mean() / today.mean()}


def by_hand(
    firms: pd.DataFrame, equity_shock: float = 0, vol_shock: float = 0, debt_shock: float = 0
) -> pd.DataFrame:
    return firms.assign(
        market_cap=firms.market_cap * (1 + equity_shock),
        equity_return=(1 + firms.equity_return) * (1 + equity_shock) - 1,
        equity_vol=firms.equity_vol * (1 + vol_shock),
        current_liabilities=firms.current_liabilities * (1 + debt_shock),
        long_term_debt=firms.long_term_debt * (1 + debt_shock),
    )


def polish(path: Path) -> Iterator[dict[str, Any]]:
    table = pd.DataFrame(arff.loadarff(path)[0])
    x, bankrupt = table.iloc[:, :-1].set_axis(range(1, 65), axis=1), table["class"].astype(int)
    scores = {
        "reference": obligor.score(accounts_of(x), model="reference").pd,
        "Altman's Z''": -(6.56 * x[3] + 3.26 * x[6] + 6.72 * x[7] + 1.05 * x[8]),
    }
    known = pd.DataFrame(scores).notna().all(axis=1)
    for name, score in scores.items():
        yield {"model": name, "auroc": roc_auc_score(bankrupt[known], score[known])}
    crossed = obligor.compare(path, kinds="hybrid", target="class", features="all")
    yield {"model": "hybrid on all 64 ratios, 5 folds", "auroc": crossed.models[0]["auroc"]}


def accounts_of(x: pd.DataFrame) -> pd.DataFrame:
    """The items behind the numbered ratios of Zięba and others, for total assets of 1."""
    sales = x[9]
    return pd.DataFrame(
        {
            "total_assets": 1.0,
            "net_income": x[1],
            "total_liabilities": x[2],
            "current_liabilities": x[51],
            "current_assets": x[3] + x[51],
            "long_term_debt": x[59] * x[10],
            "retained_earnings": x[6],
            "ebit": x[7],
            "ebitda": x[7] + (x[13] - x[19]) * sales,
            "sales": sales,
            "inventory": x[20] * sales / 365,
            "receivables": x[44] * sales / 365,
        }
    )
