"""Each firm's own trading week and frequency. Days are in order of firm and date."""

from typing import NamedTuple

import numpy as np

from obligor.market.as_of import day_keys

TRADING_DAYS, CALENDAR_DAYS = 252, 365.25  # in a year
DAYS_A_YEAR = np.array([TRADING_DAYS] * 6 + [302, 365])  # by the days of a trading week
SPACINGS = {5: 7.0, 20: 30.4, 80: 91.3}  # rows this far apart are weekly, monthly, quarterly
MONDAY_TO_FRIDAY = np.arange(7) < 5
FEWEST_MOVES = 4  # on its busiest weekday, for a firm to show its week
LONGEST_HOLIDAY = 2  # trading days
HOLIDAYS, HOLIDAY_SHARE = 5, 0.08  # so many, and this share of the past year, may be holidays


class Calendar(NamedTuple):
    # For each day:
    is_filler: np.ndarray  # a weekend that only repeats the day before
    clock: np.ndarray  # in the firm's trading days or, if it is not quoted daily, calendar days
    # For each firm:
    days_a_year: np.ndarray  # of its clock
    usual_step: np.ndarray


def calendar_of(firm: np.ndarray, date: np.ndarray, value: np.ndarray, firms: int) -> Calendar:
    day = date.astype(np.int64) + 3  # from a Monday
    weeks, weekday = np.divmod(day, 7)
    follows = np.diff(firm, prepend=-1) == 0
    moved = follows & (np.diff(value, prepend=0) != 0)
    usual_step = _usual_steps(firm[follows], np.diff(day, prepend=0)[follows], firms)
    is_daily = usual_step == 1

    week = _trading_weeks(firm[moved], weekday[moved], firms)
    is_filler = is_daily[firm] & follows & ~moved & ~week[firm, weekday]
    worked = week.cumsum(axis=1)
    steps = np.diff(weeks * worked[firm, -1] + worked[firm, weekday], prepend=0) * follows
    steps[follows & ~is_filler & (steps == 0)] = 1  # a session on a day that is usually off
    steps[_holidays(firm, date, steps)] = 1
    steps = np.where(is_daily[firm], steps, np.diff(day, prepend=0) * follows)
    days_a_year = np.where(is_daily, DAYS_A_YEAR[worked[:, -1]], CALENDAR_DAYS)
    return Calendar(is_filler, np.cumsum(steps), days_a_year, usual_step)


def _usual_steps(firm: np.ndarray, spacing: np.ndarray, firms: int) -> np.ndarray:
    steps, rows = np.ones(firms), np.bincount(firm, minlength=firms)
    for least, step in SPACINGS.items():
        steps[2 * np.bincount(firm[spacing >= least], minlength=firms) > rows] = step
    return steps


def _trading_weeks(firm: np.ndarray, weekday: np.ndarray, firms: int) -> np.ndarray:
    """For each firm and weekday, whether its price moves then as a rule."""
    moves = np.bincount(7 * firm + weekday, minlength=7 * firms).reshape(firms, 7)
    busiest = moves.max(axis=1, keepdims=True, initial=0)
    week = 4 * moves > busiest
    is_shown = (busiest >= FEWEST_MOVES) & (week.sum(axis=1, keepdims=True) >= 5)
    return np.where(is_shown, week, MONDAY_TO_FRIDAY)


def _holidays(firm: np.ndarray, date: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The short gaps, but for those of a firm that has had more than any exchange would."""
    short = np.flatnonzero((steps > 1) & (steps <= LONGEST_HOLIDAY + 1))
    keys, missed = day_keys(firm[short], date[short]), np.cumsum(np.r_[0, steps[short] - 1])
    in_past_year = missed[1:] - missed[np.searchsorted(keys, keys - 365)]
    days_so_far = short - np.searchsorted(firm, firm[short])
    return short[in_past_year <= HOLIDAYS + HOLIDAY_SHARE * np.minimum(days_so_far, TRADING_DAYS)]
