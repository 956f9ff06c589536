"""Cumulative PDs from a firm's features, on either backend."""

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.curves import CurveTable
from obligor_kernels.formulas.hazards import MOST_HAZARDS, Hazards


def cumulative_pds(
    backend: Backend, curves: CurveTable, hazards: Hazards, features: Array, firms: Array
) -> Array:
    """The first year's log-odds, and then a row of PDs for each year.

    `features` has a column for each firm, and `firms` says which are wanted.
    """
    count = len(hazards.intercepts)
    if count % 2 or count > MOST_HAZARDS or hazards.weights.shape != (len(curves.missing), count):
        raise ValueError(f"weights of the shape {hazards.weights.shape} do not fit the curves")
    results = backend.xp.empty((1 + count // 2, len(firms)))
    if len(firms):
        features, firms = backend.asarray(features), backend.asarray(firms, "int64")
        fill_cumulative_pds(backend, curves, hazards, features, firms, results)
    return results


@twin
def fill_cumulative_pds(
    backend: Backend,
    curves: CurveTable,
    hazards: Hazards,
    features: Array,
    firms: Array,
    results: Array,
) -> None:
    """Each curve is read once, and added to the log-odds of every hazard."""
