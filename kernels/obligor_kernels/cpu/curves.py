"""Curves over columns, a vector of rows at a time."""

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES
from obligor_kernels.cpu.memory import repeat
from obligor_kernels.formulas.curves import CurveTable, curve_at


def fill_curves(backend: CpuBackend, table: CurveTable, columns: Array, results: Array) -> None:
    backend.run_rows(_read_curves, columns.shape[1], table, columns, results)


@cpu_loop
def _read_curves(start: int, stop: int, table: CurveTable, columns: Array, results: Array) -> None:
    for row in range(start, stop, DOUBLES):
        total = repeat(0.0, DOUBLES)
        for curve in range(len(columns)):
            value = curve_at(table, curve, read_rows(columns[curve], row))
            total += value
            if len(results) > 1:
                write_rows(results[curve], row, value)
        if len(results) == 1:
            write_rows(results[0], row, total)
