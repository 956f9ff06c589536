"""The cohort and the duration estimator of a transition matrix (Lando and Skødeberg 2002)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from obligor.book.keys import firm_and_day
from obligor.transitions.events import Events, in_years, months_later

DRAWS = 2000  # of the bootstrap


class Estimate(NamedTuple):
    """A transition matrix with its confidence bounds and counts.

    Each matrix has a row for each grade, a column for each grade, and a last column for default.
    """

    probability: np.ndarray  # NaN in the row of a grade that no firm had
    low: np.ndarray
    high: np.ndarray
    counts: np.ndarray
    at_risk: np.ndarray  # firms in the cohort method, and firm-years in the duration method
    withdrawn: np.ndarray


def cohort_starts(events: Events, horizon: float) -> np.ndarray:
    """Return the days on which one cohort ends and the next begins, from the first day on."""
    span, months = events.last_day - events.first_day, 12 * horizon
    if abs(months - round(months)) < 0.01 and round(months):
        steps = np.arange(span // (28 * round(months)) + 1)
        days = months_later(np.full(len(steps), events.first_day), round(months) * steps)
    else:
        days = np.arange(events.first_day, events.last_day + 1, max(round(365.25 * horizon), 1))
    return days[days <= events.last_day]


def by_cohort(events: Events, horizon: float, level: float) -> Estimate | None:
    """Return the share of each grade's firms that end a period in each state.

    Return None if the window is shorter than one period. A firm that is withdrawn during a period
    leaves that period's cohort. The intervals are those of Clopper and Pearson.
    """
    if len(edges := cohort_starts(events, horizon)) < 2:
        return None
    grades, keys = len(events.grades), firm_and_day(events.firm, events.day)
    counts = np.zeros((grades, grades + 2), np.int64)
    # For each event, the first one from there on that is a default or a withdrawal.
    exits = np.where(events.state >= events.default, np.arange(len(keys)), len(keys))
    next_exit = np.minimum.accumulate(exits[::-1])[::-1]
    firms = np.unique(events.firm)
    latest = keys.searchsorted(firm_and_day(firms, edges[0]), "right") - 1
    for edge in edges[1:]:
        start, latest = latest, keys.searchsorted(firm_and_day(firms, edge), "right") - 1
        is_rated = (start >= 0) & (events.firm[start] == firms) & (events.state[start] < grades)
        end = np.minimum(latest, next_exit[start])
        counts += _counted(events.state[start[is_rated]], events.state[end[is_rated]], grades)
    count, at_risk = counts[:, :-1], counts[:, :-1].sum(axis=1)
    size, tail = np.where(at_risk > 0, at_risk, np.nan)[:, None], (1 - level) / 2
    low = np.where(count == 0, 0 * size, special.betaincinv(count, size - count + 1, tail))
    high = np.where(count == size, 1.0, special.betaincinv(count + 1, size - count, 1 - tail))
    return Estimate(count / size, low, high, count, at_risk, counts[:, -1])


def by_duration(
    events: Events, horizon: float, level: float, seed: int
) -> tuple[Estimate, np.ndarray]:
    """Return exp(horizon × Q), and the generator Q, whose rates are changes per year in a grade.

    The time until a withdrawal counts. The intervals are those of a bootstrap, which draws each
    count of transitions from a Poisson distribution.
    """
    grades, goes_on = len(events.grades), events.has_successor
    ends = np.where(goes_on, np.roll(events.day, -1), events.last_day)
    years = in_years(ends.clip(events.first_day)) - in_years(events.day.clip(events.first_day))
    is_rated = events.state < grades
    at_risk = np.bincount(events.state[is_rated], years[is_rated], grades).astype(float)
    moves = np.flatnonzero(is_rated & goes_on & (ends > events.first_day))
    counts = _counted(events.state[moves], events.state[moves + 1], grades)
    count, unknown = counts[:, :-1], np.where(at_risk > 0, 0.0, np.nan)[:, None]
    generator = _generator(count, at_risk)
    drawn = np.random.default_rng(seed).poisson(count, (DRAWS, *count.shape))
    matrices = linalg.expm(horizon * _generator(drawn, at_risk))[:, :grades]
    low, high = (
        np.quantile(matrices.clip(0, 1), [(1 - level) / 2, (1 + level) / 2], axis=0) + unknown
    )
    probability = linalg.expm(horizon * generator)[:grades].clip(0, 1) + unknown
    estimate = Estimate(probability, low, high, count, at_risk, counts[:, -1])
    return estimate, generator[:grades] + unknown


def _generator(count: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Return the generator matrix, or a stack of them, with a last row of zeros for default."""
    grades = len(years)
    rates = np.zeros((*count.shape[:-2], grades + 1, grades + 1))
    rates[..., :grades, :] = count / np.where(years > 0, years, np.inf)[:, None]
    return rates - np.eye(grades + 1) * rates.sum(axis=-1, keepdims=True)


def _counted(before: np.ndarray, after: np.ndarray, grades: int) -> np.ndarray:
    cells = before.astype(np.int64) * (grades + 2) + after
    return np.bincount(cells, minlength=grades * (grades + 2)).reshape(grades, grades + 2)
