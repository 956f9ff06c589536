"""Tables read between their rows, a thread a row."""

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import SIMULATED, THREADS, cuda, kernel
from obligor_kernels.formulas.grids import Grids, between, cell_of

ROWS_PER_BLOCK = 16 if SIMULATED else 2048


def fill_column_sums(backend: CudaBackend, grids: Grids, positions: Array, sums: Array) -> None:
    backend.launch_rows(_sum_columns, len(sums), grids, positions, sums)


def fill_features(
    backend: CudaBackend, grids: Grids, positions: Array, rows: Array, width: int, flat: Array
) -> None:
    backend.launch_rows(_write_features, len(rows), grids, positions, rows, width, flat)


def add_at_knots(
    backend: CudaBackend, positions: Array, rows: Array, weights: Array, totals: Array
) -> None:
    parts = backend.xp.zeros((-(-len(rows) // ROWS_PER_BLOCK), *totals.shape))
    backend.launch(_add_at_knots, len(parts), positions, rows, weights, parts)
    totals += parts.sum(axis=0)


@kernel
def _sum_columns(grids: Grids, positions: Array, sums: Array) -> None:
    for row in range(cuda.grid(1), len(sums), cuda.gridsize(1)):
        total = 0.0
        for column in range(len(positions)):
            cell, beyond = cell_of(positions[column, row])
            low = grids.starts[column] + cell
            total += between(grids.values[low], grids.values[low + 1], beyond)
        sums[row] = total


@kernel
def _write_features(grids: Grids, positions: Array, rows: Array, width: int, flat: Array) -> None:
    for row in range(cuda.grid(1), len(rows), cuda.gridsize(1)):
        at = row * width
        for column in range(len(positions)):
            cell, beyond = cell_of(positions[column, rows[row]])
            count = grids.widths[column]
            low = grids.starts[column] + cell * count
            for k in range(count):
                flat[at + k] = between(grids.values[low + k], grids.values[low + count + k], beyond)
            at += count


@kernel
def _add_at_knots(positions: Array, rows: Array, weights: Array, parts: Array) -> None:
    """Add up with one thread per knot and column, so sums need no atomics and keep their order."""
    block, knots = cuda.blockIdx.x, parts.shape[2]
    for owned in range(cuda.threadIdx.x, len(positions) * knots, THREADS):
        column, knot, total = owned // knots, owned % knots, 0.0
        for k in range(block * ROWS_PER_BLOCK, min((block + 1) * ROWS_PER_BLOCK, len(rows))):
            cell, beyond = cell_of(positions[column, rows[k]])
            if cell == knot:
                total += weights[k] * (1.0 - beyond)
            elif cell + 1 == knot:
                total += weights[k] * beyond
        parts[block, column, knot] = total
