"""What can be odd about a firm's days, and how it is found. Days are in order of firm and date."""

import enum
from collections.abc import Sequence

import numpy as np

from obligor.market.as_of import day_keys

HALT_DAYS = 5


class Flag(enum.IntFlag):
    gap = enum.auto()
    halt = enum.auto()
    repeated_date = enum.auto()
    possible_split = enum.auto()
    old_balance_sheet = enum.auto()
    old_rate = enum.auto()
    split = enum.auto()


def repeated_dates(
    firm: np.ndarray, date: np.ndarray, figures: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first row of each date, whether the date has more rows, and whether they disagree."""
    starts = np.flatnonzero(np.diff(day_keys(firm, date), prepend=-1))
    repeated = np.diff(starts, append=len(firm)) > 1
    if not repeated.any():
        return starts, repeated, repeated
    known = np.nan_to_num(figures, nan=-1)
    least, most = (f.reduceat(known, starts, axis=1) for f in (np.minimum, np.maximum))
    return starts, repeated, (least != most).any(axis=0)


def halted(unchanged: np.ndarray) -> np.ndarray:
    days = np.arange(len(unchanged))
    return days - np.maximum.accumulate(np.where(unchanged, 0, days)) >= HALT_DAYS
