"""Cumulative PDs from a firm's features, on either backend."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.curves import CurveTable
from obligor_kernels.formulas.hazards import MOST_HAZARDS, Hazards


class Cohort(NamedTuple):
    """Firms of one part of a model that lack the same features."""

    part: int
    gaps: tuple[int, ...]


@twin
def find_cohorts(
    backend: Backend, features: Array, parts: Array, watched: Sequence[Sequence[int]]
) -> tuple[list[Cohort], Array]:
    """The cohorts, and each firm's as int32. Only the `watched` features of its part count.

    `features` has a column for each firm.
    """
    raise NotImplementedError


def cumulative_pds(
    backend: Backend, curves: CurveTable, hazards: Hazards, features: Array, cohorts: Array
) -> Array:
    """The first year's log-odds, and then a row of PDs for each year. `hazards` is on the host."""
    spans, count = hazards.spans, hazards.intercepts.shape[1]
    fits = spans.max() <= len(curves.missing) and np.diff(spans).max() <= hazards.weights.shape[1]
    if count % 2 or count > MOST_HAZARDS or not fits:
        raise ValueError(f"weights of the shape {hazards.weights.shape} do not fit the curves")
    results = backend.xp.empty((1 + count // 2, len(cohorts)))
    hazards = Hazards(*map(backend.asarray, hazards, (np.int64, np.int64, np.float64, np.float64)))
    fill_cumulative_pds(backend, curves, hazards, backend.asarray(features), cohorts, results)
    return results


@twin
def fill_cumulative_pds(
    backend: Backend,
    curves: CurveTable,
    hazards: Hazards,
    features: Array,
    cohorts: Array,
    results: Array,
) -> None:
    """Each curve is read once, and added to the log-odds of every hazard."""
