"""A piecewise-linear curve for each of several columns, on either backend."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.curves import CurveTable
from obligor_kernels.formulas.primitives import NEAR


class Curve(NamedTuple):
    knots: Any  # rising
    values: Any
    missing: float = np.nan


def curve_table(backend: Backend, curves: Sequence[Curve]) -> CurveTable:
    width = max(2, 1 << (max(len(curve.knots) for curve in curves) - 1).bit_length())
    width = NEAR if NEAR // 4 <= width < NEAR else width  # which is searched the quickest
    knots = np.full((len(curves), width), np.inf)
    values, slopes = np.zeros((2, len(curves), width))
    for k, curve in enumerate(curves):
        count = len(curve.knots)
        knots[k, :count], values[k, :count] = curve.knots, curve.values
        # A hair less than the slope, so that rounding cannot carry a curve past its next value.
        with np.errstate(over="ignore"):
            slope = np.diff(curve.values) / np.diff(curve.knots) * (1 - 1e-15)
        slopes[k, : count - 1] = np.where(np.isfinite(slope), slope, 0)
    columns = knots.ravel(), values.ravel(), slopes.ravel(), [curve.missing for curve in curves]
    return CurveTable(*map(backend.asarray, columns))


def each_curve(backend: Backend, table: CurveTable, columns: Array) -> Array:
    """Return each row k of `columns`, passed through curve k."""
    return _evaluate(backend, table, columns, len(columns))


def sum_of_curves(backend: Backend, table: CurveTable, columns: Array) -> Array:
    return _evaluate(backend, table, columns, 1)[0]


def _evaluate(backend: Backend, table: CurveTable, columns: Array, outputs: int) -> Array:
    if len(columns) != len(table.missing):
        raise ValueError(f"{len(table.missing)} curves were given {len(columns)} columns")
    results = backend.xp.empty((outputs, columns.shape[1]))
    if results.size:
        fill_curves(backend, table, backend.asarray(columns), results)
    return results


@twin
def fill_curves(backend: Backend, table: CurveTable, columns: Array, results: Array) -> None:
    """Fill `results`, which has a row for each curve, or one row for their sum."""
