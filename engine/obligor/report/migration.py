"""The headline figures and tables of transition matrices, for the terminal and the page."""

from collections.abc import Mapping
from typing import Any

from obligor.report.cells import cell, span
from obligor.transitions.result import Migration

METHODS = {
    "cohort": "Firms are counted by their grade at the start and at the end of each period. A firm "
    "whose rating is withdrawn during a period is left out of that period.",
    "duration": "Each change of grade is counted against the years that firms spent in the grade. "
    "A move that no firm made in one step thus gets the chance of being made in several.",
}


def migration_figures(result: Migration) -> dict[str, str]:
    figures = {
        "Horizon": span(result.horizon),
        "Firms": cell("firms", result.firms),
        "Watched from": f"{result.start}; to {result.end}",
    }
    if result.duration:
        counts = result.duration["counts"]
        figures["Changes of grade"] = cell("changes", sum(sum(row[:-1]) for row in counts))
        figures["Defaults"] = cell("defaults", sum(row[-1] for row in counts))
        figures["Withdrawals"] = cell("withdrawals", sum(result.duration["withdrawn"]))
    return figures


def default_rows(result: Migration, estimate: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return each grade's chances of staying and of default, with their intervals."""
    at_risk, level = "years" if "generator" in estimate else "firms", f"{100 * result.level:g}%"
    return [
        {
            "from": grade,
            at_risk: estimate["at_risk"][k],
            "withdrawn": estimate["withdrawn"][k],
            "defaults": estimate["counts"][k][-1],
            "default_rate": estimate["probability"][k][-1],
            f"{level}_interval_of_that_rate": (estimate["low"][k][-1], estimate["high"][k][-1]),
            "staying_share": estimate["probability"][k][k],
            f"{level}_interval_of_that_share": (estimate["low"][k][k], estimate["high"][k][k]),
        }
        for k, grade in enumerate(result.grades)
    ]
