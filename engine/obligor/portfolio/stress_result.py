"""What a stress test found, as rows of named figures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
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
    """What `stress` found.

    Attributes:
        input: Its name.
        method: Where today's PDs came from, in words.
        device: What did the work.
        grades: Of the scale, from the safest.
        scenarios: A row for each scenario and period; the first is the base. Each also has
            `by_sector`, `by_rating`, `hardest_hit`, and `migration`, which counts the firms of each
            grade today by their new grade.
        reverse: With `reverse`, the `scale` at which each scenario reaches the loss.
        notes: What was left out, assumed or doubtful.
        seconds: The time taken.

    Examples:
        >>> result = obligor.stress("obligor-demo/book.csv", "stress.csv", scenarios="market-crash")
        >>> result.name_of(result.worst)
        'market-crash'
    """

    input: str
    method: str
    device: str
    grades: Sequence[str]
    scenarios: list[Row]
    reverse: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return dict(vars(self))

    @property
    def worst(self) -> Row:
        """The row of `scenarios` with the highest expected loss, the base aside."""
        return max(self.scenarios[1:], key=lambda step: step["expected_loss"])

    @staticmethod
    def name_of(step: Row) -> str:
        """Name a scenario at one time.

        Args:
            step: A row of `scenarios`.

        Returns:
            The scenario, and the period if it is a path.
        """
        return (
            step["scenario"] if step["period"] is None else f"{step['scenario']}, {step['period']}"
        )

    def table(self, by: Grouping | None = None) -> pa.Table:
        """Give the figures as a table.

        Args:
            by: Break them down by sector or by today's rating.

        Returns:
            What `stress` writes to its output.
        """
        rows = []
        for step in self.scenarios:
            whole = {name: value for name, value in step.items() if not isinstance(value, list)}
            when = {"scenario": step["scenario"], "period": step["period"]}
            rows += [when | part for part in step[f"by_{by}"]] if by else [whole]
        table = pa.Table.from_pylist(rows)
        return table.cast(pa.schema(map(_typed, table.schema)))


def _typed(column: pa.Field) -> pa.Field:
    """A column that is empty throughout still has its type."""
    if column.type != pa.null():
        return column
    return column.with_type(pa.string() if column.name == "period" else pa.float64())


def scenario_rows(
    totals: Totals, scenarios: Sequence[Scenario], grades: Sequence[str]
) -> list[Row]:
    rows: list[Row] = []
    has_paths = any(scenario.years_per_period for scenario in scenarios)
    for scenario in scenarios:
        first = len(rows)
        figures = partial(_figures, has_paths=has_paths, is_path=bool(scenario.years_per_period))
        for position, step in enumerate(scenario.steps, first):
            found = _step_row(totals, slice(first, position + 1), grades, figures)
            rows.append({"scenario": scenario.name, "period": step.period} | found)
    return rows


def _step_row(
    totals: Totals, so_far: slice, grades: Sequence[str], figures: Callable[..., Row]
) -> Row:
    """`so_far` runs from the scenario's first step to this one."""
    census, by_grade = totals.grade_census, totals.by_grade[so_far]
    above = np.column_stack(
        [census[:-1, FIRMS], by_grade[-1, :, stress.SUMS :], np.zeros(len(grades))]
    )
    migration = -np.diff(above).astype(np.int64)
    with_no_pd = np.pad(by_grade, [(0, 0), (0, 1), (0, 0)])
    return figures(by_grade.sum(axis=1), census.sum(axis=0)) | {
        "downgraded": int(np.triu(migration, 1).sum()),
        "upgraded": int(np.tril(migration, -1).sum()),
        "by_sector": [
            {"sector": sector} | figures(totals.by_sector[sector][so_far], counts)
            for sector, counts in sorted(totals.sector_census.items())
        ],
        "by_rating": [
            {"rating": grade} | figures(with_no_pd[:, k], census[k])
            for k, grade in enumerate([*grades, NO_PD])
            if census[k].any()
        ],
        "migration": migration.tolist(),
        "hardest_hit": totals.hardest[so_far.stop - 1],
    }


def _figures(history: np.ndarray, census: np.ndarray, has_paths: bool, is_path: bool) -> Row:
    """`history` has the sums of each of the scenario's steps up to this one."""
    sums, counts = history[-1].tolist(), census.tolist()
    firms, exposure = int(counts[FIRMS]), counts[EXPOSURE]
    row = {
        "firms": firms,
        "exposure": exposure,
        "mean_pd": sums[stress.SUM_PD] / firms if firms else None,
        "weighted_pd": sums[stress.SUM_WEIGHTED_PD] / exposure if exposure else None,
        "expected_loss": sums[stress.SUM_LOSS],
        "capital": sums[stress.SUM_CAPITAL],
        "rwa": RWA_PER_CAPITAL * sums[stress.SUM_CAPITAL],
    }
    if has_paths:
        losses = history[:, stress.SUM_PERIOD_LOSS]
        row["period_loss"] = float(losses[-1]) if is_path else None
        row["cumulative_loss"] = float(losses.sum()) if is_path else None
    return row | {
        "firms_without_pd": int(counts[FIRMS_WITHOUT_PD]),
        "exposure_without_pd": counts[EXPOSURE_WITHOUT_PD],
    }
