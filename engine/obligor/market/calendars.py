"""Each firm's own trading week and quote frequency.

The arrays of days are in order of firm and date.
"""

from typing import NamedTuple

import numpy as np

from obligor.market.as_of import day_keys
from obligor.market.oddities import days_by_firm, same_as_before

TRADING_DAYS, CALENDAR_DAYS = 252, 365.25  # in a year
DAYS_A_YEAR = np.array([TRADING_DAYS] * 6 + [302, 365])  # by the days of a trading week
# Least days between rows: the usual step in days (weekly, monthly, quarterly).
SPACINGS = {5: 7.0, 20: 30.4, 80: 91.3}
MONDAY_TO_FRIDAY = np.arange(7) < 5
FEWEST_MOVES = 4  # price moves that a firm needs on its busiest weekday to infer its week
LONGEST_HOLIDAY = 2  # trading days
# A firm's missed days count as holidays up to this number plus this share of its past year.
HOLIDAYS, HOLIDAY_SHARE = 5, 0.08


class Calendar(NamedTuple):
    # For each day:
    is_filler: np.ndarray  # whether the day is a weekend day that only repeats the previous price
    clock: np.ndarray  # in the firm's trading days or, if it is not quoted daily, calendar days
    # For each firm:
    days_a_year: np.ndarray  # how far the firm's clock advances in a year
    usual_step: np.ndarray


def calendar_of(firm: np.ndarray, date: np.ndarray, value: np.ndarray, firms: int) -> Calendar:
    day = date.view(np.int64) + 3  # days since a Monday
    weeks = day // 7
    cell = 7 * (firm - weeks) + day  # the position in a flattened table of firms by weekdays
    follows = same_as_before(firm)
    moved = follows & ~same_as_before(value)
    spacing = np.diff(day, prepend=0) * follows
    usual_step = _usual_steps(firm, spacing, firms)
    is_daily = usual_step == 1

    week = _trading_weeks(np.bincount(cell, moved, 7 * firms).reshape(firms, 7))
    is_filler = follows & ~moved & (is_daily[:, None] & ~week).take(cell)
    worked = week.cumsum(axis=1)
    steps = np.diff(weeks * worked[:, -1].take(firm) + worked.take(cell), prepend=0) * follows
    steps[follows & ~is_filler & (steps == 0)] = 1  # a session on a day that is usually off
    steps[_holidays(firm, date, steps)] = 1
    if not is_daily.all():
        steps = np.where(is_daily[firm], steps, spacing)
    days_a_year = np.where(is_daily, DAYS_A_YEAR[worked[:, -1]], CALENDAR_DAYS)
    return Calendar(is_filler, np.cumsum(steps), days_a_year, usual_step)


def _usual_steps(firm: np.ndarray, spacing: np.ndarray, firms: int) -> np.ndarray:
    steps, rows = np.ones(firms), days_by_firm(firm, firms)
    for least, step in SPACINGS.items():
        as_far_apart = np.bincount(firm[spacing >= least], minlength=firms)
        steps[2 * as_far_apart > np.maximum(rows - 1, 0)] = step
    return steps


def _trading_weeks(moves: np.ndarray) -> np.ndarray:
    """Return, for each firm and weekday, whether the firm's price usually moves on that weekday."""
    busiest = moves.max(axis=1, keepdims=True, initial=0)
    week = 4 * moves > busiest
    is_shown = (busiest >= FEWEST_MOVES) & (week.sum(axis=1, keepdims=True) >= 5)
    return np.where(is_shown, week, MONDAY_TO_FRIDAY)


def _holidays(firm: np.ndarray, date: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the positions of the days that follow a gap short enough to be a holiday.

    A gap is no holiday if the firm has missed more days in the past year than any exchange would.
    """
    short = np.flatnonzero((steps > 1) & (steps <= LONGEST_HOLIDAY + 1))
    keys, missed = day_keys(firm[short], date[short]), np.cumsum(np.r_[0, steps[short] - 1])
    in_past_year = missed[1:] - missed[np.searchsorted(keys, keys - 365)]
    days_so_far = short - np.searchsorted(firm, firm[short])
    return short[in_past_year <= HOLIDAYS + HOLIDAY_SHARE * np.minimum(days_so_far, TRADING_DAYS)]
