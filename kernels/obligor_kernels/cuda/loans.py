"""Losses over the lives of loans, a thread a loan."""

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.merton import read_row
from obligor_kernels.cuda.runtime import cuda, kernel
from obligor_kernels.formulas.loans import Outlook, Timeline, add_losses
from obligor_kernels.formulas.primitives import Real, formula


def fill_loan_losses(
    backend: CudaBackend, loans: Array, outlook: Outlook, timeline: Timeline, losses: Array
) -> None:
    backend.launch_rows(_losses, losses.shape[1], loans, outlook, timeline, losses)


@formula
def _write(column: Array, row: int, value: Real) -> None:
    column[row] = value


@kernel
def _losses(loans: Array, outlook: Outlook, timeline: Timeline, losses: Array) -> None:
    for row in range(cuda.grid(1), losses.shape[1], cuda.gridsize(1)):
        add_losses(read_row, _write, loans, row, outlook, timeline, losses)
