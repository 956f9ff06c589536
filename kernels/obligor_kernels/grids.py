"""Piecewise-linear features of columns that are given as positions on grids, on either backend.

`positions` has a row for each column: 2.5 is halfway from a table's third row to its fourth.
"""

from collections.abc import Sequence

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.grids import Grids

SPARE = 16  # numbers at the end of an array, which a vector may read or spoil


def grids_of(backend: Backend, tables: Sequence[np.ndarray]) -> Grids:
    """Pack tables for the kernels. Each has a row per position and a column per feature."""
    parts = [np.vstack([table, table[-1:]]).ravel() for table in tables]
    starts = np.cumsum([0, *map(len, parts[:-1])])
    widths = [table.shape[1] for table in tables]
    values = backend.asarray(np.concatenate([*parts, np.zeros(SPARE)]))
    return Grids(values, *(backend.asarray(each, np.int64) for each in (starts, widths)))


def sum_over_columns(backend: Backend, curves: Sequence[np.ndarray], positions: Array) -> Array:
    sums = backend.xp.empty(positions.shape[1])
    if len(sums):
        grids = grids_of(backend, [values[:, None] for values in curves])
        fill_column_sums(backend, grids, backend.asarray(positions), sums)
    return sums


def features_of_rows(
    backend: Backend, grids: Grids, width: int, positions: Array, rows: Array
) -> Array:
    """Return a row for each of `rows`, with the `width` features of all tables."""
    flat = backend.xp.empty(len(rows) * width + SPARE)
    if len(rows):
        rows = backend.asarray(rows, np.int64)
        fill_features(backend, grids, backend.asarray(positions), rows, width, flat)
    return flat[:-SPARE].reshape(len(rows), width)


def weights_at_knots(
    backend: Backend, knots: int, positions: Array, rows: Array, weights: Array
) -> np.ndarray:
    """Return, for each column, the weights of `rows` shared between the knots on either side."""
    totals = backend.xp.zeros((len(positions), knots + 1))
    if len(rows):
        arrays = backend.asarray(positions), backend.asarray(rows, np.int64)
        add_at_knots(backend, *arrays, backend.asarray(weights), totals)
    return backend.to_host(totals)[:, :-1]


@twin
def fill_column_sums(backend: Backend, grids: Grids, positions: Array, sums: Array) -> None:
    """Fill `sums` from tables that have one feature each."""


@twin
def fill_features(
    backend: Backend, grids: Grids, positions: Array, rows: Array, width: int, flat: Array
) -> None:
    """Fill `flat` with the matrix of features, row by row."""


@twin
def add_at_knots(
    backend: Backend, positions: Array, rows: Array, weights: Array, totals: Array
) -> None:
    """Add the weights at their knots into `totals`, which has a row for each column."""
