"""Reverse stress: how far a scenario must be scaled for the loss to reach a given amount."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from obligor.scenarios.scenario import Scenario
from obligor.scenarios.shocks import in_words, is_beyond_belief
from obligor.stress_testing.totals import Totals
from obligor_kernels.formulas import stress

LARGEST_SCALE = 50.0
POINTS, PASSES = 12, 4  # each pass over the book tries this many scales of every scenario


def reverse_stress(
    scenarios: Sequence[Scenario], target: float, run: Callable[[Sequence[Scenario]], Totals]
) -> list[dict[str, Any]]:
    """Return, for each scenario, the scale at which its headline loss reaches the target.

    The loss need not rise with the scale, so the first crossing on the grid is taken.
    """
    scenarios = [scenario.headline() for scenario in scenarios]
    limits = [min(LARGEST_SCALE, scenario.largest_scale * (1 - 1e-9)) for scenario in scenarios]
    grids = np.outer(limits, np.linspace(0, 1, POINTS) ** 2)
    for remaining in reversed(range(PASSES)):
        trials = [
            s.scaled(float(k)) for s, grid in zip(scenarios, grids, strict=True) for k in grid
        ]
        losses = _losses(trials, run(trials)).reshape(grids.shape)
        crossings = (losses >= target).argmax(axis=1)
        for grid, at in zip(grids, crossings, strict=True):
            if at and remaining:
                grid[:] = np.linspace(grid[at - 1], grid[at], POINTS)
    rows = []
    for scenario, grid, loss, at in zip(scenarios, grids, losses, crossings, strict=True):
        row: dict[str, Any] = {
            "scenario": scenario.name,
            "loss": target,
            "scale": None,
            "remark": None,
        }
        if at:
            row["scale"] = float(np.interp(target, loss[at - 1 : at + 1], grid[at - 1 : at + 1]))
        elif loss[0] >= target:
            row |= {"scale": 0.0, "remark": f"the loss is {_amount(loss[0])} with no shock at all"}
        else:
            row["remark"] = (
                f"out of reach: at most {_amount(loss.max())} up to a scale of {grid[-1]:.3g}"
            )
        shocks = scenario.scaled(row["scale"]).furthest_shocks if row["scale"] else {}
        if absurd := [in_words(*each) for each in shocks.items() if is_beyond_belief(*each)]:
            row["remark"] = f"absurd, as it takes {' and '.join(absurd)}"
        rows.append(row | {"years": scenario.headline_years, "shocks": shocks})
    return rows


def _amount(loss: float) -> str:
    return f"{loss:,.0f}" if loss >= 1000 else f"{loss:.4g}"


def _losses(scenarios: Sequence[Scenario], totals: Totals) -> np.ndarray:
    ends = np.cumsum([len(scenario.steps) for scenario in scenarios])
    sums = np.split(totals.by_grade.sum(axis=1), ends[:-1])
    columns = (stress.SUM_PERIOD_LOSS if s.years_per_period else stress.SUM_LOSS for s in scenarios)
    return np.array([steps[:, column].sum() for steps, column in zip(sums, columns, strict=True)])
