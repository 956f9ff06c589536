"""What can be odd about a firm's days, and how it is found. Days are in order of firm and date."""

import enum

import numpy as np

from obligor.market.as_of import day_keys
from obligor.words import counted

TRADING_DAYS = 252
LONGEST_HOLIDAY = 2  # weekdays on which no firm at all has a price
HALT_DAYS = 5
SPLIT_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100])
SPLIT_TOLERANCE, SPLIT_RARITY = 0.07, 10  # off the ratio; times the firm's mean daily move


class Flag(enum.IntFlag):
    gap = enum.auto()
    halt = enum.auto()
    repeated_date = enum.auto()
    possible_split = enum.auto()
    old_balance_sheet = enum.auto()
    old_rate = enum.auto()


def trading_clock(dates: np.ndarray) -> np.ndarray:
    """Weekdays, but for short runs on which nothing at all was traded."""
    if not len(dates):
        return np.zeros(0, np.int64)
    offsets = (dates - dates.min()).astype(np.int64)
    traded = np.flatnonzero(np.bincount(offsets))
    weekdays = np.busday_count(dates.min() + traded[:-1], dates.min() + traded[1:])
    clock = np.zeros(traded[-1] + 1, np.int64)
    clock[traded[1:]] = np.cumsum(np.where(weekdays <= LONGEST_HOLIDAY + 1, 1, weekdays))
    return clock[offsets]


def without_repeats(
    firm: np.ndarray, date: np.ndarray, equity: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The days to keep, the days to flag, and a note.

    A repeated date counts once; not at all if its values differ, as neither can be trusted.
    """
    starts = np.flatnonzero(np.diff(day_keys(firm, date), prepend=-1))
    if len(starts) == len(firm):
        return starts, starts[:0], []
    twice = starts[np.diff(starts, append=len(firm)) > 1]
    agree = np.minimum.reduceat(equity, starts) == np.maximum.reduceat(equity, starts)
    note = (
        f"{counted(len(twice), 'date')} came more than once for a firm. "
        f"Of these, {int((~agree).sum()):,} had different values and were not used."
    )
    if not len(kept := starts[agree]):
        return kept, kept, [note]
    # The flag goes on the firm's next day that stays, or else on its last.
    at = np.searchsorted(kept, twice).clip(max=len(kept) - 1)
    near = np.where(firm[kept[at]] == firm[twice], kept[at], kept[at - 1])
    return kept, near[firm[near] == firm[twice]], [note]


def gaps(steps: np.ndarray) -> np.ndarray:
    """Steps that are longer than usual, which is 1 for daily data and more for weekly."""
    return steps > (1.5 * np.median(steps[steps > 0]) if steps.any() else 1.0)


def halted(unchanged: np.ndarray) -> np.ndarray:
    days = np.arange(len(unchanged))
    return days - np.maximum.accumulate(np.where(unchanged, 0, days)) >= HALT_DAYS


def split_like(returns: np.ndarray, firm: np.ndarray) -> np.ndarray:
    """Days that multiply or divide the value by a whole number, far outside the firm's habits.

    The habits are those of the days before, so that a flag does not depend on the future.
    """
    size = abs(returns)
    large = np.flatnonzero(size > np.log(SPLIT_RATIOS[0]) - SPLIT_TOLERANCE)
    whole = abs(size[large, None] - np.log(SPLIT_RATIOS)).min(axis=1) < SPLIT_TOLERANCE
    since = np.maximum(np.searchsorted(firm, firm[large]), large - TRADING_DAYS // 4)
    moved = np.cumsum(size) - size
    usual = (moved[large] - moved[since]) / np.maximum(large - since, 1)
    return large[whole & (size[large] > SPLIT_RARITY * usual)]
