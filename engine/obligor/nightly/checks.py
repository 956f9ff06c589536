"""The checks that can hold a night back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from obligor.errors import InputError
from obligor.market.outcomes import SCORED
from obligor.nightly.manifest import file_differences, files_of
from obligor.nightly.records import Check, Comparison, Manifest
from obligor.nightly.row_audit import AUDIT_TOLERANCE


def run_checks(limits: Mapping[str, Any], night: Manifest) -> list[Check]:
    rows, comparison = night["rows"], night["comparison"]
    before = comparison.get("before")
    remarked = sum(reason["rows"] for reason in night["reasons"] if reason["status"] in SCORED)
    values = {
        "max_unscored_share": night["not_scored"] / rows,
        "max_remark_share": remarked / rows,
        "max_psi": comparison.get("psi"),
        "max_row_change": abs(rows - before["rows"]) / max(before["rows"], 1) if before else None,
        "max_firm_turnover": _turnover(comparison),
        "unique_firms": comparison["repeated_firms"],
    }
    chosen = {name: limit for name, limit in limits.items() if limit is not False}
    by_firm = [name for name in chosen if name in ("unique_firms", "max_firm_turnover")]
    if by_firm and not comparison["tonight"]["has_firms"]:
        raise InputError(f"The check {by_firm[0]} needs a firm_id column. Name it under [columns].")
    checks = {
        name: _check(name, values[name], 0 if limit is True else limit)
        for name, limit in chosen.items()
    }
    if "max_psi" in checks and not night["scored"]:
        checks["max_psi"]["passed"] = False
    return list(checks.values())


def audit_checks(recorded: Manifest, night: Manifest, gap_in_rows: float) -> list[Check]:
    """Check whether a night that was made again from its manifest came out the same."""
    files = file_differences(files_of(recorded), files_of(night))
    with_before = bool(recorded["previous"]) and has_same_previous(recorded, night)
    then, now = _figures(recorded, with_before), _figures(night, with_before)
    gap = 1.0
    if then.shape == now.shape:
        gap = float((abs(now - then) / np.maximum(np.maximum(then, now), 1e-300)).max())
    return [
        _check("same_files", len(files), 0),
        _check("same_figures", max(gap, gap_in_rows), AUDIT_TOLERANCE),
    ]


def has_same_previous(first: Manifest, second: Manifest) -> bool:
    versions = {(each["previous"], each.get("previous_revision") or 1) for each in (first, second)}
    return len(versions) == 1


def failed(checks: list[Check]) -> list[Check]:
    return [check for check in checks if check["passed"] is False]


def _check(name: str, value: float | None, limit: float) -> Check:
    """Return a check's record. Without a `value`, as on the first night, it has no verdict."""
    passed = None if value is None else value <= limit
    return {"check": name, "value": value, "limit": limit, "passed": passed}


def _turnover(comparison: Comparison) -> float | None:
    """Return the firms that are in one night only, as a share of those in either."""
    if "changes" not in comparison:
        return None
    moved = comparison["changes"]["new"] + comparison["changes"]["gone"]
    return moved / max(moved + sum(map(sum, comparison["migration"])), 1)


def _figures(night: Manifest, with_before: bool) -> np.ndarray:
    comparison = night["comparison"]
    nights = [comparison["tonight"], *([comparison["before"]] if with_before else [])]
    sums = ([each["expected_loss"], each["exposure"], *each["ratings"]] for each in nights)
    return np.concatenate([[night["mean_pd"] or 0], *sums])
