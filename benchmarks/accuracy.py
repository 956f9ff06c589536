"""How right the hybrid's PDs are on real defaults that it has not seen."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import obligor
from benchmarks.abroad import other_firms
from benchmarks.harness import Findings, Setting, us_panel
from benchmarks.watching import watch_lists
from obligor.models.events import EVENTS
from obligor.models.ratings import PLACES
from tools.fit_reference import FIRST_YEAR, IN_DOLLARS, TEST_FROM, fit_reference

YEARS = range(1, 6)
MARKET_DATA = ["market_cap", "equity_vol", "equity_return"]
MERTONS = ["current_liabilities", "long_term_debt", "risk_free_rate", "firm_id", "year", "default"]
NUDGES = {"equity_shock": -0.1, "vol_shock": 0.1, "debt_shock": 0.1}
LARGE = 100  # millions of dollars of assets
EVENT_SIZES = (0.02, 0.1, 0.4)  # none of which the fit uses
# Bad news that no fit is taught: the item that the amount is a share of, what rises and what falls.
UNTAUGHT = {
    "borrowed_dividend": ("total_assets", "long_term_debt total_liabilities", "retained_earnings"),
    "stock_on_credit": (
        "total_assets",
        "inventory current_assets total_assets current_liabilities total_liabilities",
        "",
    ),
    "plant_on_credit": ("total_assets", "total_assets current_liabilities total_liabilities", ""),
    "bad_debts": (
        "receivables",
        "operating_expenses",
        "receivables current_assets total_assets ebit ebitda net_income retained_earnings",
    ),
    "debt_falls_due": ("long_term_debt", "current_liabilities", "long_term_debt"),
}


def contests(setting: Setting) -> Iterator[Findings]:
    if not (path := us_panel()):
        return
    warnings.simplefilter("ignore", obligor.ObligorWarning)
    panel = pd.read_csv(path)
    later = panel[panel.year >= TEST_FROM]
    split = {"train_from": FIRST_YEAR, "test_from": TEST_FROM}
    models = {
        "hybrid": obligor.train(panel, kind="hybrid", horizons=YEARS, **split),
        **{name: fit_reference(panel, TEST_FROM, name) for name in ("reference-2", "reference-1")},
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
    rows = [{"model": name} | row for name, m in models.items() for row in events(m, later)]
    yield Findings(f"Firms of ${LARGE}m and more that answer an event rightly", rows)
    judged = models | {"reference-2, as shipped": "reference-2"}
    rows = [{"model": n} | row for n, m in judged.items() for row in untaught_events(m, later)]
    yield Findings("The same for events that no fit is taught", rows)
    rated = panel.merge(pd.read_csv(path.with_name("us_ratings.csv"))).query("year >= @FIRST_YEAR")
    rows = [row for name in ("reference-1", "reference-2") for row in agreement(name, name, rated)]
    yield Findings("Against Standard & Poor's ratings", [*rows, *shadow_ratings(rated)])
    yield from watch_lists(panel, models["reference-2"], path.parent)
    yield Findings("AUROC on other firms", other_firms(path.parent))
    polish = path.with_name("polish_5year.arff")
    crossed = obligor.compare(polish, kinds="hybrid", target="class", features="all")
    yield Findings("A hybrid on all 64 Polish ratios, in 5 folds", crossed.models)


def figures(pds: pd.DataFrame, horizon: int = 1) -> dict[str, Any]:
    found = obligor.validate(pds, horizon=horizon).to_dict()
    return {name: found[name] for name in ("rows", "auroc", "brier_skill", "mean_pd", "rate")}


def scored(book: pd.DataFrame, model: Any, **options: Any) -> pd.DataFrame:
    return obligor.score(book, model=model, units=IN_DOLLARS, **options)


def parts(name: str, model: obligor.Model, firms: pd.DataFrame) -> Iterator[dict[str, Any]]:
    books = {
        "listed": firms,
        "market data only": firms[MARKET_DATA + MERTONS],
        "as private": firms.drop(columns=MARKET_DATA),
    }
    for title, book in books.items():
        pds = scored(book, model)
        slope = obligor.validate(pds[firms.total_assets >= LARGE]).slope
        yield {"model": name, "firms": title} | figures(pds) | {"slope_of_large": slope}
    for title in ("listed", "as private") if model.features.needs_unit else ():
        pds = obligor.score(books[title], model=model)
        slope = obligor.validate(pds[firms.total_assets >= LARGE]).slope
        yield (
            {"model": f"{name}, no unit", "firms": title} | figures(pds) | {"slope_of_large": slope}
        )


def horizons(name: str, model: obligor.Model, firms: pd.DataFrame) -> Iterator[dict[str, Any]]:
    pds = scored(firms, model, horizons=YEARS)
    for years in YEARS:
        yield {"model": name, "years": years} | figures(pds, years)


def responses(model: obligor.Model, firms: pd.DataFrame) -> dict[str, float]:
    def pd_of(book: pd.DataFrame) -> pd.Series:
        return scored(book, model).pd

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


def events(model: Any, firms: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Yield, for each event, the lowest share of right answers at any of the sizes."""
    large = firms[firms.total_assets >= LARGE]
    for title, book in {"listed": large, "as private": large.drop(columns=MARKET_DATA)}.items():
        shares: dict[str, list[float]] = {name: [] for name in EVENTS}
        for size in EVENT_SIZES:
            what_if = dict.fromkeys(EVENTS, size)
            found = obligor.explain(book, model=model, what_if=what_if, units=IN_DOLLARS, keep=())
            for row in found.what_if:
                rises = EVENTS[row["event"]].direction > 0
                shares[row["event"]].append(
                    row["riskier_share"] if rises else 1 - row["riskier_share"]
                )
        yield {"firms": title} | {f"{name}_share": min(each) for name, each in shares.items()}


def untaught_events(model: Any, firms: pd.DataFrame) -> Iterator[dict[str, Any]]:
    large = firms[firms.total_assets >= LARGE]
    for title, book in {"listed": large, "as private": large.drop(columns=MARKET_DATA)}.items():
        today, row = scored(book, model).pd, {"firms": title}
        for name, (base, rising, falling) in UNTAUGHT.items():
            signs = dict.fromkeys(rising.split(), 1) | dict.fromkeys(falling.split(), -1)
            shares = []
            for size in EVENT_SIZES:
                moved = {
                    item: book[item] + sign * size * book[base] for item, sign in signs.items()
                }
                rises = scored(book.assign(**moved), model).pd > today
                shares.append(rises[book[base] > 0].mean())
            row[f"{name}_share"] = min(shares)
        yield row


def agreement(name: str, model: Any, rated: pd.DataFrame) -> Iterator[dict[str, Any]]:
    places = rated.rating.map(PLACES)
    is_speculative, letters = places > PLACES["BBB-"], rated.rating.str.rstrip("+-")
    for title, book in {"listed": rated, "as private": rated.drop(columns=MARKET_DATA)}.items():
        pds = scored(book.drop(columns="rating"), model, scale="agency")
        as_sound = pds.rating[is_speculative].isin(["AAA", "AA", "A", "BBB"])
        yield {
            "model": name,
            "firms": title,
            "rows": len(book),
            "spearman": pds.pd.corr(places, method="spearman"),
            "mean_pd_of_aa": pds.pd[letters == "AA"].mean(),
            "mean_pd_of_ccc": pds.pd[letters == "CCC"].mean(),
            "speculative_graded_bbb_or_better_share": as_sound.mean(),
        }


def shadow_ratings(rated: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Learn from half of the firms before the test years, and judge on the other firms."""
    is_seen = pd.factorize(rated.firm_id, sort=True)[0] % 2 == 0
    history = rated[is_seen & (rated.year < TEST_FROM)]
    lessons = {"ratings alone": history.drop(columns="default"), "ratings and defaults": history}
    for name, rows in lessons.items():
        model = obligor.train(rows, kind="hybrid", ratings="rating")
        yield from agreement(name, model, rated[~is_seen])
