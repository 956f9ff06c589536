"""Checks on meaning that follow a firm through time.

`firms` is int64, and negative where the firm is unknown. `days` is `datetime64[D]`, and NaT where
the date is unknown. Rows come in any order, and each mask is in the order of the input.
"""

import math

import numpy as np

DAYS_A_YEAR = 365.25
# A thousandfold change of unit, even if the firm's real size moved threefold the other way.
LEAST_JUMP = 1000 / 3
_EARLIEST_ANNIVERSARY = 45  # a yearly row may come this many days early
_LONGEST_ABSENCE = 3.5 * DAYS_A_YEAR  # after a longer gap, a firm may have cured unseen


def after_default(firms: np.ndarray, days: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the mask of rows that only repeat an earlier default.

    A label of 1 means a default within a year, so one default explains up to a year of them. Any
    later ones are repeats, until the firm has a date on which its only labels are 0.
    """
    return after_default_within(firms, days, labels, 1)


def after_default_within(
    firms: np.ndarray, days: np.ndarray, labels: np.ndarray, years: float
) -> np.ndarray:
    """Return `after_default` for labels that look `years` ahead."""
    repeats, is_bad = np.zeros(len(firms), bool), labels == 1
    defaulters, counts = np.unique(firms[is_bad], return_counts=True)
    rows = _in_order(firms, days, np.isin(firms, defaulters[counts > 1]) & ~np.isnan(labels))
    if not len(rows):
        return repeats
    starts_date = _changes(firms[rows]) | _changes(days[rows])
    starts = np.flatnonzero(starts_date)

    # From here on, an entry stands for all the rows of one firm on one date.
    firm, day = firms[rows[starts]], days[rows[starts]].astype(np.int64)
    in_default = np.logical_or.reduceat(is_bad[rows], starts)
    gap = np.diff(day, prepend=day[0])
    goes_on = in_default & np.roll(in_default, 1) & ~_changes(firm) & (gap < _LONGEST_ABSENCE)
    first_of_run = np.maximum.accumulate(np.where(goes_on, 0, np.arange(len(day))))
    slack = np.minimum(gap / 2, _EARLIEST_ANNIVERSARY)
    is_late = goes_on & (day - day[first_of_run] + slack >= years * DAYS_A_YEAR)
    repeats[rows] = is_late[np.cumsum(starts_date) - 1] & is_bad[rows]
    return repeats


def usual_step(firms: np.ndarray, days: np.ndarray) -> float | None:
    """Return the typical years between a firm's rows, or None if no firm has two dates.

    A step of about a whole number of months is given as that, so a quarter is exactly 0.25.
    """
    if not len(found := steps(firms, days)):
        return None
    step = float(np.quantile(found, 0.5, method="lower"))
    months = round(12 * step)
    return months / 12 if math.isclose(12 * step, months, rel_tol=0.1) else step


def steps(firms: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return the years from each date of each firm to its next."""
    rows = _in_order(firms, days, np.ones(len(firms), bool))
    gaps = np.diff(days[rows].astype(np.int64))
    return gaps[(gaps > 0) & ~_changes(firms[rows])[1:]] / DAYS_A_YEAR


def jumps(firms: np.ndarray, days: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the mask of rows whose size is about a thousandfold off the firm's neighbouring dates.

    Larger jumps count too. Of the rows on either side of a jump, those at the firm's most common
    level are taken as right. If no level is the most common, all of the firm's rows are marked.
    A size that is missing, zero or negative is passed over.
    """
    marked = np.zeros(len(firms), bool)
    rows = _in_order(firms, days, (sizes > 0) & (sizes < np.inf), sizes)
    # Several loans on one date repeat their firm's size, which counts once.
    is_new = _changes(firms[rows]) | _changes(days[rows]) | _changes(sizes[rows])
    distinct = rows[is_new]
    is_off = thousands_off(firms[distinct], sizes[distinct]) != 0
    if is_off.any():
        later_dates = _changes(days[distinct]) & ~_changes(firms[distinct])
        is_off &= np.isin(firms[distinct], firms[distinct][later_dates])
        marked[rows] = is_off[np.cumsum(is_new) - 1]
    return marked


def thousands_off(firms: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the power of 1,000 by which each size is off its firm's most common level.

    The rows are in order of firm and date, and the sizes are above zero. The result is NaN for
    a firm that has jumps and no most common level.
    """
    powers = np.zeros(len(sizes))
    with np.errstate(over="ignore"):
        ratios = sizes[1:] / sizes[:-1]
    large = np.flatnonzero((ratios >= LEAST_JUMP) | (ratios <= 1 / LEAST_JUMP))
    for firm in np.unique(firms[large][firms[large] == firms[large + 1]]):
        own = slice(*np.searchsorted(firms, [firm, firm + 1]))
        moves = np.diff(np.log10(sizes[own]))
        moves = np.where(abs(moves) >= math.log10(LEAST_JUMP), np.round(moves / 3), 0)
        levels = np.r_[0, np.cumsum(moves)]
        distinct, counts = np.unique(levels, return_counts=True)
        commonest = distinct[counts == counts.max()]
        powers[own] = levels - commonest[0] if len(commonest) == 1 else np.nan
    return powers


def _in_order(
    firms: np.ndarray, days: np.ndarray, wanted: np.ndarray, *tie_breakers: np.ndarray
) -> np.ndarray:
    """Return the wanted rows that have a firm and a date, in order of both."""
    rows = np.flatnonzero(wanted & (firms >= 0) & ~np.isnat(days))
    keys = (*tie_breakers, days.view(np.int64), firms)
    return rows[np.lexsort([key[rows] for key in keys])]


def _changes(values: np.ndarray) -> np.ndarray:
    """Return where a value differs from the one before. The first always does."""
    differs = np.ones(len(values), bool)
    differs[1:] = values[1:] != values[:-1]
    return differs
