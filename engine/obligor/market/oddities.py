"""Flags for what is odd about a firm's days, and the checks that find it.

The arrays of days are in order of firm and date.
"""

import enum
from collections.abc import Sequence

import numpy as np

HALT_DAYS = 5


class Flag(enum.IntFlag):
    gap = enum.auto()
    halt = enum.auto()
    repeated_date = enum.auto()
    possible_split = enum.auto()
    old_balance_sheet = enum.auto()
    old_rate = enum.auto()
    split = enum.auto()
    size_jump = enum.auto()


def repeated_dates(
    firm: np.ndarray, date: np.ndarray, figures: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each firm-date's first row, whether it has more rows, and whether those disagree."""
    is_again = same_as_before(firm) & same_as_before(date.view(np.int64))
    if not is_again.any():
        return np.arange(len(firm)), is_again, is_again
    starts = np.flatnonzero(~is_again)
    repeated = np.diff(starts, append=len(firm)) > 1
    known = np.nan_to_num(figures, nan=-1)
    least, most = (f.reduceat(known, starts, axis=1) for f in (np.minimum, np.maximum))
    return starts, repeated, (least != most).any(axis=0)


def days_by_firm(firm: np.ndarray, firms: int) -> np.ndarray:
    """Return the number of days of each firm.

    `firm` is sorted, so a binary search does the work of a pass over all days.
    """
    return np.diff(firm.searchsorted(np.arange(firms + 1)))


def same_as_before(values: np.ndarray) -> np.ndarray:
    same = np.zeros(len(values), bool)
    np.equal(values[1:], values[:-1], out=same[1:])
    return same


def halted(unchanged: np.ndarray) -> np.ndarray:
    """Return the positions of the days that end a run of `HALT_DAYS` or more without a change."""
    days = np.flatnonzero(unchanged)
    ends = days[HALT_DAYS - 1 :]
    return ends[ends - days[: len(ends)] == HALT_DAYS - 1]
