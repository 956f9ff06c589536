"""Curves over columns, a thread a row. The tables are small enough to stay in the cache."""

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, kernel
from obligor_kernels.formulas.curves import CurveTable, curve_at


def fill_curves(backend: CudaBackend, table: CurveTable, columns: Array, results: Array) -> None:
    backend.launch_rows(_read_curves, columns.shape[1], table, columns, results)


@kernel
def _read_curves(table: CurveTable, columns: Array, results: Array) -> None:
    for row in range(cuda.grid(1), columns.shape[1], cuda.gridsize(1)):
        total = 0.0
        for curve in range(len(columns)):
            value = curve_at(table, curve, columns[curve, row])
            total += value
            if len(results) > 1:
                results[curve, row] = value
        if len(results) == 1:
            results[0, row] = total
