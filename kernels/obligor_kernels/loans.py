"""Expected losses over the lives of loans, on either backend."""

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.loans import Lives, Outlook, Stretch


@twin
def advance_lives(
    backend: Backend, loans: Array, lives: Lives, outlook: Outlook, stretch: Stretch
) -> None:
    """Run `formulas.loans.live_through` on every loan, in place."""
