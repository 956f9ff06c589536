"""Turning the totals of a stress test into rows of named figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obligor.book.borrowers import Census
from obligor.models.scale import Scale
from obligor.scenarios.scenario import Scenario
from obligor.stress_testing.result import Row
from obligor.stress_testing.totals import Totals
from obligor_kernels.formulas import stress
from obligor_kernels.formulas.capital import RWA_PER_CAPITAL

NO_PD = "(no PD)"


@dataclass(frozen=True)
class _Columns:
    """Which figures the rows have, and which of them this step has a value for."""

    paths: bool
    lifetimes: bool
    loans: bool
    defaults: bool
    is_path: bool = False
    is_last: bool = True

    def figures(self, history: np.ndarray, census: np.ndarray) -> Row:
        """Return the named figures of one step, for one group of borrowers.

        `history` has the sums of each of the scenario's steps up to this one.
        """
        sums, counts = history[-1].tolist(), Census(*census.tolist())
        firms, exposure = int(counts.firms), counts.exposure
        row = {
            "firms": firms,
            "exposure": exposure,
            "mean_pd": sums[stress.SUM_PD] / firms if firms else None,
            "weighted_pd": sums[stress.SUM_WEIGHTED_PD] / exposure if exposure else None,
            "expected_loss": sums[stress.SUM_LOSS],
            "capital": sums[stress.SUM_CAPITAL],
            "rwa": RWA_PER_CAPITAL * sums[stress.SUM_CAPITAL],
        }
        if self.paths:
            losses = history[:, stress.SUM_PERIOD_LOSS]
            row["period_loss"] = float(losses[-1]) if self.is_path else None
            row["cumulative_loss"] = float(losses.sum()) if self.is_path else None
        if self.lifetimes:
            row["lifetime_loss"] = sums[stress.SUM_LIFETIME_LOSS] if self.is_last else None
        if self.loans:
            row["loans"] = int(counts.loans)
        row["firms_without_pd"] = int(counts.firms_without_pd)
        row["exposure_without_pd"] = counts.exposure_without_pd
        if self.defaults:
            row["firms_in_default"] = int(counts.firms_in_default)
            row["exposure_in_default"] = counts.exposure_in_default
            row["loss_in_default"] = counts.loss_in_default
            row["capital_in_default"] = counts.capital_in_default
        return row


def scenario_rows(
    totals: Totals, scenarios: Sequence[Scenario], scale: Scale, with_lifetime: bool
) -> list[list[Row]]:
    """Return, for each scenario, a row for each of its steps."""
    whole, has_paths = totals.census, any(s.years_per_period for s in scenarios)
    columns = _Columns(
        has_paths, with_lifetime, whole.loans > whole.firms, whole.firms_in_default > 0
    )
    found, first = [], 0
    for scenario in scenarios:
        rows = []
        for count, step in enumerate(scenario.steps, 1):
            own = replace(
                columns,
                is_path=bool(scenario.years_per_period),
                is_last=count == len(scenario.steps),
            )
            row = _step_row(totals, slice(first, first + count), scale, own)
            rows.append({"scenario": scenario.name, "period": step.period} | row)
        found.append(rows)
        first += len(rows)
    return found


def _step_row(totals: Totals, so_far: slice, scale: Scale, columns: _Columns) -> Row:
    """Return the row of one step, with its breakdowns and its migration.

    `so_far` runs from the scenario's first step to this one.
    """
    census, by_grade, figures = totals.grade_census, totals.by_grade[so_far], columns.figures
    above = np.column_stack(
        [
            census[:-1, Census._fields.index("firms")],
            by_grade[-1, :, stress.SUMS :],
            np.zeros(len(scale.grades)),
        ]
    )
    migration = -np.diff(above).astype(np.int64)
    nothing = np.zeros_like(by_grade[:, 0])
    of_defaults = np.array([name.endswith("_in_default") for name in Census._fields])
    grades = [(grade, by_grade[:, k], census[k]) for k, grade in enumerate(scale.grades)]
    grades += [
        (scale.default_grade, nothing, census[-1] * of_defaults),
        (NO_PD, nothing, census[-1] * ~of_defaults),
    ]
    return figures(by_grade.sum(axis=1), census.sum(axis=0)) | {
        "downgraded": int(np.triu(migration, 1).sum()),
        "upgraded": int(np.tril(migration, -1).sum()),
        "by_sector": [
            {"sector": sector} | figures(totals.by_sector[sector][so_far], counts)
            for sector, counts in sorted(totals.sector_census.items())
        ],
        "by_rating": [
            {"rating": grade} | figures(sums, counts)
            for grade, sums, counts in grades
            if counts.any()
        ],
        "migration": migration.tolist(),
        "hardest_hit": totals.hardest[so_far.stop - 1],
    }


def summary_row(scenario: Scenario, steps: Sequence[Row]) -> Row:
    end = steps[scenario.headline_steps - 1]
    loss = end["cumulative_loss" if scenario.years_per_period else "expected_loss"]
    return {
        "scenario": scenario.name,
        "years": scenario.headline_years,
        "steps": scenario.headline_steps,
        "loss": loss,
        "loss_share": loss / end["exposure"] if end["exposure"] else None,
        "peak_pd": max((step["weighted_pd"] or 0.0) for step in steps),
        "peak_capital": max(step["capital"] for step in steps),
        "lifetime_loss": steps[-1].get("lifetime_loss"),
        "weight": scenario.weight,
        "shocks": scenario.furthest_shocks,
        "economy": {
            name: _furthest(values)
            for name, values in scenario.economy.items()
            if name not in scenario.idle_variables
        },
    }


def _furthest(values: Sequence[float]) -> float:
    """Return the finite value that is furthest from the first finite value."""
    known = [value for value in values if np.isfinite(value)]
    return float(max(known[::-1], key=lambda value: abs(value - known[0])))
