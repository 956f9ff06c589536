"""A night in a few figures."""

from typing import Any

from obligor.report.cells import cell, column_title


def night_figures(manifest: dict[str, Any]) -> dict[str, str]:
    comparison = manifest["comparison"]
    figures = {
        "Rows": cell("rows", manifest["rows"]),
        "Not scored": cell("rows", manifest["not_scored"]),
        "Mean PD": cell("pd", manifest["mean_pd"]),
        "Expected loss": cell("loss", comparison["tonight"]["expected_loss"]),
    }
    if manifest["previous"]:
        change = comparison["expected_loss_change"]
        sign = "+" if change >= 0 else ""
        figures[f"Since {manifest['previous']}"] = sign + cell("loss", change)
        figures["PSI"] = cell("psi", comparison["psi"])
    changes = comparison.get("changes", {})
    return figures | {
        column_title(name): cell("firms", firms) for name, firms in changes.items() if firms
    }
