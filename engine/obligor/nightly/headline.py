"""The headline figures of a night, and the rows of its loss walk."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pyarrow as pa

from obligor.nightly.ledger import whole_exposure, whole_loss
from obligor.nightly.records import Manifest
from obligor.provisioning.result import Provision
from obligor.report.cells import amount, cell, column_title, signed, with_share
from obligor.stress_testing.result import StressResult
from obligor.words import counted


class Extras(NamedTuple):
    """What a night's page shows beyond its manifest."""

    stress: StressResult | None
    provision: Provision | None
    tables: Mapping[str, pa.Table]  # the watch list and the overrides, under the manifest's keys


def night_figures(manifest: Manifest) -> dict[str, str]:
    comparison = manifest["comparison"]
    totals, unit = comparison["tonight"], comparison.get("unit")
    figures = {
        "Rows": cell("rows", manifest["rows"]),
        "Not scored": cell("rows", manifest["not_scored"]),
        "Mean PD": cell("pd", manifest["mean_pd"]),
        "Expected loss": with_share(whole_loss(totals), whole_exposure(totals), unit),
    }
    if totals.get("exposure_in_default"):
        figures["Loss on performing loans"] = with_share(
            totals["expected_loss"], totals["exposure"], unit
        )
        figures["Loss on loans in default"] = amount(totals.get("loss_in_default", 0.0), unit)
        figures["Exposure in default"] = amount(totals["exposure_in_default"], unit)
    if manifest["previous"]:
        figures[f"Since {manifest['previous']}"] = signed(comparison["expected_loss_change"], unit)
        figures["PSI"] = cell("psi", comparison["psi"])
    if provision := manifest.get("provision"):
        figures["Provision"] = with_share(provision["ecl"], provision["exposure"], unit)
    if watched := manifest.get("watch_list"):
        figures["Watch list"] = f"{counted(watched['firms'], 'firm')}; {watched['entered']:,} new"
    if overrides := manifest.get("overrides"):
        effect = signed(overrides["effect"], unit)
        figures["Overrides"] = f"{overrides['in_force']:,} in force; {effect} of loss"
    changes = comparison.get("changes", {})
    return figures | {
        column_title(name): counted(firms, "firm") for name, firms in changes.items() if firms
    }


def walk_rows(manifest: Manifest, *, with_zeros: bool = False) -> list[dict[str, Any]]:
    """Return the loss walk as a table, between the losses of the two nights."""
    comparison = manifest["comparison"]
    if "loss_walk" not in comparison:
        return []
    steps = {f"loss on {manifest['previous']}": whole_loss(comparison["before"])}
    steps |= {step: size for step, size in comparison["loss_walk"].items() if size or with_zeros}
    steps[f"loss on {manifest['as_of']}"] = whole_loss(comparison["tonight"])
    return [{"step": step, "amount": size} for step, size in steps.items()]
