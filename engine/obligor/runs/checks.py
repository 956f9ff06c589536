"""The checks that can hold a night back."""

from collections.abc import Mapping
from typing import Any

from obligor.errors import InputError


def run_checks(
    limits: Mapping[str, Any], counts: Mapping[str, Any], comparison: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """A check that needs the previous night has no value on the first, and passes."""
    before = comparison.get("before")
    values = {
        "max_unscored_share": counts["not_scored"] / counts["rows"],
        "max_psi": comparison.get("psi"),
        "max_row_change": abs(counts["rows"] - before["rows"]) / max(before["rows"], 1)
        if before
        else None,
        "unique_firms": comparison["repeated_firms"],
    }
    if limits.get("unique_firms") and values["unique_firms"] is None:
        raise InputError("The check unique_firms needs a firm_id column. Name it under [columns].")
    rows = []
    for check, given in limits.items():
        if given is not False:
            value, limit = values[check], 0 if given is True else given
            rows.append(
                {
                    "check": check,
                    "value": value,
                    "limit": limit,
                    "passed": value is None or value <= limit,
                }
            )
    return rows
