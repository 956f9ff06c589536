"""Linear interpolation in tables on a CPU, by vectors of rows or of one row's features."""

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES, lane_numbers
from obligor_kernels.cpu.memory import gather, load, repeat, store
from obligor_kernels.formulas.grids import Grids, between, cell_of
from obligor_kernels.formulas.primitives import where
from obligor_kernels.grids import SPARE

ROWS_PER_PART = 1 << 16  # fixed, so that the sums are the same on any number of threads


def fill_column_sums(backend: CpuBackend, grids: Grids, positions: Array, sums: Array) -> None:
    backend.run_rows(_sum_columns, len(sums), grids, positions, sums)


def fill_features(
    backend: CpuBackend, grids: Grids, positions: Array, rows: Array, width: int, flat: Array
) -> None:
    # One thread only, because writing a row overwrites the start of the next.
    _write_features(grids, positions, rows, flat)


def add_at_knots(
    backend: CpuBackend, positions: Array, rows: Array, weights: Array, totals: Array
) -> None:
    parts = np.zeros((-(-len(rows) // ROWS_PER_PART), *totals.shape))

    def task(start: int, stop: int) -> None:
        scratch = backend.scratch(DOUBLES, np.uint64), backend.scratch(2 * DOUBLES, np.float64)
        own = rows[start:stop], weights[start:stop], parts[start // ROWS_PER_PART]
        _add_at_knots(positions, *own, *scratch)

    backend.run(task, len(rows), ROWS_PER_PART)
    totals += parts.sum(axis=0)


@cpu_loop
def _sum_columns(start: int, stop: int, grids: Grids, positions: Array, sums: Array) -> None:
    for row in range(start, stop, DOUBLES):
        total = repeat(0.0, DOUBLES)
        for column in range(len(positions)):
            cell, beyond = cell_of(read_rows(positions[column], row))
            table = grids.values[grids.starts[column] :]
            total += between(gather(table, cell), gather(table[1:], cell), beyond)
        write_rows(sums, row, total)


@cpu_loop
def _write_features(grids: Grids, positions: Array, rows: Array, flat: Array) -> None:
    at = 0
    for row in rows:
        for column in range(len(positions)):
            cell, beyond = cell_of(positions[column, row])
            width = grids.widths[column]
            low = grids.starts[column] + cell * width
            for k in range(0, width, SPARE):
                ends = (
                    load(grids.values, low + k, SPARE),
                    load(grids.values, low + width + k, SPARE),
                )
                store(flat, at + k, between(ends[0], ends[1], beyond))
            at += width


@cpu_loop
def _add_at_knots(
    positions: Array, rows: Array, weights: Array, totals: Array, cells: Array, shares: Array
) -> None:
    for first in range(0, len(rows), DOUBLES):
        row = read_rows(rows, first)
        weight = where(lane_numbers(row) < len(rows) - first, read_rows(weights, first), 0.0)
        for column in range(len(positions)):
            cell, beyond = cell_of(gather(positions[column], row))
            store(cells, 0, cell)
            store(shares, 0, weight - weight * beyond)
            store(shares, DOUBLES, weight * beyond)
            own = totals[column]
            for k in range(DOUBLES):  # one lane at a time, as lanes may share a cell
                own[cells[k]] += shares[k]
                own[cells[k] + np.uint64(1)] += shares[DOUBLES + k]
