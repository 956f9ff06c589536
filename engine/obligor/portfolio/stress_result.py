"""What a stress test found, as rows of named figures."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from obligor.portfolio.scenarios import Scenario
from obligor.portfolio.stress_totals import (
    EXPOSURE,
    EXPOSURE_WITHOUT_PD,
    FIRMS,
    FIRMS_WITHOUT_PD,
    Totals,
)
from obligor_kernels.formulas import stress
from obligor_kernels.formulas.capital import RWA_PER_CAPITAL

Grouping = Literal["sector", "rating"]
Row = dict[str, Any]
NO_PD = "(no PD)"


@dataclass
class StressResult:
    """The account of a stress test. `to_dict` gives what `--json` prints."""

    input: str
    method: str
    device: str
    grades: Sequence[str]
    # A row for each scenario and period; the first is the base. Each also has `by_sector`,
    # `by_rating`, `hardest_hit`, and `migration`: the firms of each grade today by their new grade.
    scenarios: list[Row]
    reverse: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))

    @property
    def worst(self) -> Row:
        return max(self.scenarios[1:], key=lambda step: step["expected_loss"])

    @staticmethod
    def name_of(step: Row) -> str:
        return step["scenario"] + f", {step['period']}" * (step["period"] is not None)

    def table(self, by: Grouping | None = None) -> pa.Table:
        rows = [
            {"scenario": step["scenario"], "period": step["period"]} | row
            for step in self.scenarios
            for row in (
                step[f"by_{by}"]
                if by
                else [{k: v for k, v in step.items() if not isinstance(v, list)}]
            )
        ]
        table = pa.Table.from_pylist(rows)
        # A column that is empty throughout still has its type.
        kinds = [
            (pa.string() if c.name == "period" else pa.float64()) if c.type == pa.null() else c.type
            for c in table.schema
        ]
        return table.cast(pa.schema(zip(table.column_names, kinds, strict=True)))


def scenario_rows(
    totals: Totals, scenarios: Sequence[Scenario], grades: Sequence[str]
) -> list[Row]:
    rows, position = [], 0
    has_paths = any(scenario.years_per_period for scenario in scenarios)
    census = totals.grade_census
    for scenario in scenarios:
        first = position
        for step in scenario.steps:
            so_far = slice(first, position + 1)

            def figures(sums: np.ndarray, counts: np.ndarray, scenario: Scenario = scenario) -> Row:
                return _figures(sums, counts, has_paths, bool(scenario.years_per_period))

            by_grade = totals.by_grade[so_far]
            above = np.column_stack(
                [census[:-1, FIRMS], by_grade[-1, :, stress.SUMS :], np.zeros(len(grades))]
            )
            migration = -np.diff(above).astype(np.int64)
            by_rating = [
                {"rating": grade}
                | figures(by_grade[:, k] if k < len(grades) else 0 * by_grade[:, 0], census[k])
                for k, grade in enumerate([*grades, NO_PD])
                if census[k].any()
            ]
            by_sector = [
                {"sector": sector} | figures(totals.by_sector[sector][so_far], counts)
                for sector, counts in sorted(totals.sector_census.items())
            ]
            rows.append(
                {"scenario": scenario.name, "period": step.period}
                | figures(by_grade.sum(axis=1), census.sum(axis=0))
                | {
                    "downgraded": int(np.triu(migration, 1).sum()),
                    "upgraded": int(np.tril(migration, -1).sum()),
                }
                | {"by_sector": by_sector, "by_rating": by_rating, "migration": migration.tolist()}
                | {"hardest_hit": totals.hardest[position]}
            )
            position += 1
    return rows


def _figures(history: np.ndarray, census: np.ndarray, has_paths: bool, is_path: bool) -> Row:
    """`history` has the sums of each of the scenario's steps up to this one."""
    sums, counts = history[-1].tolist(), census.tolist()
    row = {
        "firms": int(counts[FIRMS]),
        "exposure": counts[EXPOSURE],
        "mean_pd": sums[stress.SUM_PD] / counts[FIRMS] if counts[FIRMS] else None,
        "weighted_pd": sums[stress.SUM_WEIGHTED_PD] / counts[EXPOSURE]
        if counts[EXPOSURE]
        else None,
        "expected_loss": sums[stress.SUM_LOSS],
        "capital": sums[stress.SUM_CAPITAL],
        "rwa": RWA_PER_CAPITAL * sums[stress.SUM_CAPITAL],
    }
    if has_paths:
        row["period_loss"] = sums[stress.SUM_PERIOD_LOSS] if is_path else None
        row["cumulative_loss"] = (
            float(history[:, stress.SUM_PERIOD_LOSS].sum()) if is_path else None
        )
    return row | {
        "firms_without_pd": int(counts[FIRMS_WITHOUT_PD]),
        "exposure_without_pd": counts[EXPOSURE_WITHOUT_PD],
    }
