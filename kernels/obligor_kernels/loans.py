"""Expected losses over the lives of loans, on either backend."""

from collections.abc import Sequence

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.loans import NONE, SLOT, SLOTS, Outlook, Timeline

LONGEST_LIFE = 100.0  # years


def timeline_of(
    years: int,
    step_ends: Sequence[float],
    slot_ends: Sequence[float] = (),
    until: float = LONGEST_LIFE,
) -> Timeline:
    """Return the spans of a term structure of so many `years`, of which the last goes on for ever.

    The steps of a scenario end at `step_ends`. The losses up to each of the `slot_ends` get a row.
    """
    steps, slots = (np.round(each, 12) for each in (step_ends, slot_ends))
    ends = np.unique(np.r_[1.0, np.arange(1, years), steps, slots, round(until, 12)])
    ends = ends[ends <= round(until, 12)]

    def holding(own_ends: np.ndarray) -> np.ndarray:
        found = own_ends.searchsorted(ends)
        return np.where(found < len(own_ends), found, NONE)

    year = np.minimum(np.ceil(ends) - 1, years - 1)
    return Timeline(ends, np.column_stack([year, holding(steps), holding(slots)]).astype(np.int64))


def loan_losses(backend: Backend, loans: Array, outlook: Outlook, timeline: Timeline) -> Array:
    """Return each loan's losses, in the rows of `formulas.loans`. `timeline` is on the host."""
    slots = int(timeline.spans[:, SLOT].max()) + 1
    losses = backend.xp.zeros((SLOTS + slots, len(outlook.borrower)))
    if losses.size and outlook.forward.size:
        on_device = Timeline(
            backend.asarray(timeline.ends), backend.asarray(timeline.spans, np.int64)
        )
        fill_loan_losses(backend, loans, outlook, on_device, losses)
    return losses


@twin
def fill_loan_losses(
    backend: Backend, loans: Array, outlook: Outlook, timeline: Timeline, losses: Array
) -> None:
    """Run `formulas.loans.add_losses` on every loan."""
