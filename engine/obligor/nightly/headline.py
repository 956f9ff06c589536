"""A night in a few figures."""

from obligor.nightly.records import Manifest
from obligor.report.cells import amount, cell, column_title, with_share


def night_figures(manifest: Manifest) -> dict[str, str]:
    comparison = manifest["comparison"]
    totals, unit = comparison["tonight"], comparison.get("unit")
    figures = {
        "Rows": cell("rows", manifest["rows"]),
        "Not scored": cell("rows", manifest["not_scored"]),
        "Mean PD": cell("pd", manifest["mean_pd"]),
        "Expected loss": with_share(totals["expected_loss"], totals["exposure"], unit),
    }
    if totals.get("exposure_in_default"):
        figures["In default"] = amount(totals["exposure_in_default"], unit)
    if manifest["previous"]:
        change = comparison["expected_loss_change"]
        sign = "+" if change >= 0 else ""
        figures[f"Since {manifest['previous']}"] = sign + amount(change, unit)
        figures["PSI"] = cell("psi", comparison["psi"])
    changes = comparison.get("changes", {})
    return figures | {
        column_title(name): cell("firms", firms) for name, firms in changes.items() if firms
    }
