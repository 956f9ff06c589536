"""The defaults that the watch list catches, for the firms that it flags.

The rules are chosen on the years before `TEST_FROM`: of a grid, the one that catches most defaults
there while it flags at most `BUDGET` of the firms.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import obligor
from benchmarks.harness import Findings
from obligor.models.scale import master_scale
from obligor.nightly.watch_rules import WatchRules
from tools.fit_reference import FIRST_YEAR, TEST_FROM

BUDGET = 0.1
GRID = {
    "top_share": (0.02, 0.05, 0.075),
    "year_factor": (2, 3, 5),
    "grades": (2, 3, 4),
    "min_pd": (0.005, 0.01, 0.02, 0.03),
}
OFF = dict.fromkeys(("top_share", "month_factor", "year_factor", "grades"), False)


def watch_lists(panel: pd.DataFrame, model: obligor.Model, data: Path) -> Iterator[Findings]:
    rows = obligor.score(panel, model=model).dropna(subset="pd")[
        ["firm_id", "year", "pd", "default"]
    ]
    last_year = rows.assign(year=rows.year + 1, year_ago=rows.pd)[["firm_id", "year", "year_ago"]]
    rows = rows.merge(last_year, "left").assign(month_ago=np.nan)
    earlier, later = (
        rows[rows.year.between(FIRST_YEAR, TEST_FROM - 1)],
        rows[rows.year >= TEST_FROM],
    )
    grid = (
        WatchRules(**dict(zip(GRID, each, strict=True)))
        for each in itertools.product(*GRID.values())
    )
    tried = [rules.in_use | shares(rules, earlier) for rules in grid]
    within = (row for row in tried if row["flagged_share"] <= BUDGET)
    best = sorted(within, key=lambda row: (-row["caught_share"], row["flagged_share"]))
    yield Findings(f"The best rules of a watch list before {TEST_FROM}", best[:5])
    yield Findings(f"The default rules from {TEST_FROM}", each_rule(later, "month_factor"))
    yield Findings(
        "The default rules on the cohort, by two years' defaults",
        each_rule(cohort(data), "year_factor", "grades"),
    )


def each_rule(rows: pd.DataFrame, *idle: str) -> list[dict]:
    usual = WatchRules()
    alone = {
        key: replace(usual, **OFF | {key: getattr(usual, key)}) for key in OFF if key not in idle
    }
    return [
        {"rule": name} | shares(rules, rows) for name, rules in ({"all": usual} | alone).items()
    ]


def shares(rules: WatchRules, rows: pd.DataFrame) -> dict[str, float]:
    is_flagged = pd.concat(flagged(rules, year) for _, year in rows.groupby("year"))
    caught = is_flagged[rows.default == 1]
    return {
        "flagged_share": is_flagged.mean(),
        "caught_share": caught.mean(),
        "defaults": len(caught),
    }


def flagged(rules: WatchRules, rows: pd.DataFrame) -> pd.Series:
    now, month_ago, year_ago = (rows[name].to_numpy() for name in ("pd", "month_ago", "year_ago"))
    bars = rules.peer_bars(now, np.zeros(len(now), int), np.array([len(now)]))
    reasons = rules.reasons(now, bars, month_ago, year_ago, master_scale())
    return pd.Series(np.any(list(reasons.values()), axis=0), rows.index)


def cohort(data: Path) -> pd.DataFrame:
    """Return the cohort's monthly PDs. The panel has no months to try the monthly rule on."""
    how = {"balance": data / "cohort" / "balance.csv", "rate": 0.014, "model": "reference-2"}
    months = obligor.calibrate(data / "cohort" / "prices.parquet", every="month", **how).to_pandas()
    pds = months.pivot_table("pd", "firm_id", months.date.astype(str).str[:7])
    rows = pd.DataFrame({"pd": pds["2017-10"], "month_ago": pds["2017-09"], "year_ago": np.nan})
    filed = pd.read_csv(
        data / "cohort" / "outcomes.csv", index_col="firm_id", parse_dates=["filed"]
    ).filed
    return rows.assign(year=2017, default=filed.reindex(rows.index) <= "2019-10-31").dropna(
        subset="pd"
    )
