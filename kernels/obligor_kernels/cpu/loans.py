"""Losses over the lives of loans, a vector of loans at a time."""

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES
from obligor_kernels.formulas.loans import Outlook, Timeline, add_losses
from obligor_kernels.formulas.primitives import Real, formula


def fill_loan_losses(
    backend: CpuBackend, loans: Array, outlook: Outlook, timeline: Timeline, losses: Array
) -> None:
    backend.run_rows(_losses, losses.shape[1], loans, outlook, timeline, losses)


@formula
def _read(column: Array, row: int) -> Real:
    return read_rows(column, row)


@formula
def _write(column: Array, row: int, values: Real) -> None:
    write_rows(column, row, values)


@cpu_loop
def _losses(
    start: int, stop: int, loans: Array, outlook: Outlook, timeline: Timeline, losses: Array
) -> None:
    for row in range(start, stop, DOUBLES):
        add_losses(_read, _write, loans, row, outlook, timeline, losses)
