"""Lifetime losses, a vector of loans at a time."""

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES
from obligor_kernels.formulas.loans import Lives, Outlook, Stretch, live_through
from obligor_kernels.formulas.primitives import Real, formula


def advance_lives(
    backend: CpuBackend, loans: Array, lives: Lives, outlook: Outlook, stretch: Stretch
) -> None:
    backend.run_rows(_advance, len(lives.loss), loans, lives, outlook, stretch)


@formula
def _read(column: Array, row: int) -> Real:
    return read_rows(column, row)


@cpu_loop
def _advance(
    start: int, stop: int, loans: Array, lives: Lives, outlook: Outlook, stretch: Stretch
) -> None:
    for row in range(start, stop, DOUBLES):
        survival, loss = live_through(_read, loans, row, lives, outlook, stretch)
        write_rows(lives.survival, row, survival)
        write_rows(lives.loss, row, loss)
