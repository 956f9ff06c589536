"""What a stress test found, as rows of named figures."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pyarrow as pa

from obligor.scenarios.scenario import WEIGHTED

Grouping = Literal["sector", "rating"]
Row = dict[str, Any]


@dataclass
class StressResult:
    """The result of `stress`: a book's PDs, losses and capital under each scenario.

    Attributes:
        input: The name of the input.
        method: Where today's PDs came from, in words.
        device: The device that did the work.
        grades: The grades of the rating scale, starting with the safest.
        scenarios: A row for each scenario and period; the first is the base. Each also has
            `by_sector`, `by_rating`, `hardest_hit`, and `migration`, which counts the firms of each
            grade today by their new grade.
        reverse: With `reverse`, a row for each scenario. It has the `scale` at which the scenario
            reaches the target loss over its `years`, the `shocks` at that scale, and a `remark` if
            they are absurd or the loss is out of reach.
        notes: What was left out, assumed or doubtful.
        seconds: The time taken.
        summary: A row for each scenario. It has the `loss` over the scenario's `years`, that loss
            as a share of the exposure (`loss_share`), and the values of the `shocks` and the
            `economy` that are furthest from today.
        lifetime_loss: The lifetime loss, weighted over the scenarios that have a weight. It is None
            if no scenario has a weight.
        unit: The unit of the amounts, such as "EUR millions", if the input states one.
        pd_sources: How many firms have today's PD from the "market", the "model" and the "column".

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
    summary: list[Row] = field(default_factory=list)
    lifetime_loss: float | None = None
    unit: str | None = None
    pd_sources: dict[str, int] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return dict(vars(self))

    @property
    def worst(self) -> Row:
        """Return the row of `scenarios` with the highest expected loss, not counting the base."""
        return max(self.scenarios[1:], key=lambda step: step["expected_loss"])

    @staticmethod
    def name_of(step: Row) -> str:
        """Return the name of a scenario's step.

        Args:
            step: A row of `scenarios`.

        Returns:
            The scenario's name, followed by the period if the scenario is a path.
        """
        return (
            step["scenario"] if step["period"] is None else f"{step['scenario']}, {step['period']}"
        )

    def table(self, by: Grouping | None = None) -> pa.Table:
        """Return the figures as a table.

        Args:
            by: "sector" or "rating", to break the figures down by sector or by today's rating.

        Returns:
            The table that `stress` writes to its output.
        """
        rows = []
        for step in self.scenarios:
            whole = {name: value for name, value in step.items() if not isinstance(value, list)}
            when = {"scenario": step["scenario"], "period": step["period"]}
            rows += [when | part for part in step[f"by_{by}"]] if by else [whole]
        if self.lifetime_loss is not None:
            rows += self._weighted_rows(rows, by)
        table = pa.Table.from_pylist(rows)
        return table.cast(pa.schema(map(_typed, table.schema)))

    def _weighted_rows(self, rows: list[Row], by: Grouping | None) -> list[Row]:
        weights = {row["scenario"]: row["weight"] or 0.0 for row in self.summary}
        found: dict[str | None, Row] = {}
        for row in rows:
            labels = {"scenario": WEIGHTED} | {
                name: row[name] for name in (by, "firms", "exposure") if name
            }
            total = found.setdefault(row[by] if by else None, labels | {"lifetime_loss": 0.0})
            total["lifetime_loss"] += weights[row["scenario"]] * (row["lifetime_loss"] or 0.0)
        return list(found.values())


def _typed(column: pa.Field) -> pa.Field:
    """Return the field with its proper type, even if the column is empty throughout."""
    if column.type != pa.null():
        return column
    return column.with_type(pa.string() if column.name == "period" else pa.float64())
