"""Lifetime losses, a thread a loan."""

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.merton import read_row
from obligor_kernels.cuda.runtime import cuda, kernel
from obligor_kernels.formulas.loans import Lives, Outlook, Stretch, live_through


def advance_lives(
    backend: CudaBackend, loans: Array, lives: Lives, outlook: Outlook, stretch: Stretch
) -> None:
    backend.launch_rows(_advance, len(lives.loss), loans, lives, outlook, stretch)


@kernel
def _advance(loans: Array, lives: Lives, outlook: Outlook, stretch: Stretch) -> None:
    for row in range(cuda.grid(1), len(lives.loss), cuda.gridsize(1)):
        survival, loss = live_through(read_row, loans, row, lives, outlook, stretch)
        lives.survival[row], lives.loss[row] = survival, loss
