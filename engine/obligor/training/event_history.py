"""What became of each row's firm in the years after it, as the rest of a panel tells."""

from typing import NamedTuple

import numpy as np

# How a firm's record ends. With UNLABELLED, it is still there, but a label is empty.
DEFAULTED, LEFT, UNLABELLED, END_OF_DATA = range(4)
_SLACK = 0.04  # of a year: dates a fortnight short of whole years apart count as so many years


class EventHistory(NamedTuple):
    """A row's own label is about its year 1, that of the firm's row a year on about year 2."""

    survived: np.ndarray  # whole years
    end: np.ndarray
    in_view: np.ndarray  # the years that the panel covers from the row on

    def of(self, rows: np.ndarray) -> "EventHistory":
        return EventHistory(*(values[rows] for values in self))

    def default_in(self, year: int) -> np.ndarray:
        """1 or 0 for the firms that are there at its start, and else NaN."""
        defaults = (self.survived == year - 1) & (self.end == DEFAULTED)
        return np.select([defaults, self.survived >= year], [1.0, 0.0], np.nan)

    def leaves_in(self, year: int) -> np.ndarray:
        """1 or 0 for the firms that have not defaulted by its end, and else NaN."""
        is_last = self.survived == year
        stays = (self.survived > year) | (is_last & (self.end != END_OF_DATA))
        return np.select([is_last & (self.end == LEFT), stays], [1.0, 0.0], np.nan)

    def default_within(self, years: int) -> np.ndarray:
        """NaN where the panel ends too soon, even for a default, or only survivors were lost."""
        cases = [self.in_view < years, self.survived >= years, self.end <= LEFT]
        return np.select(cases, [np.nan, 0.0, self.end == DEFAULTED], np.nan)


def event_history(firms: np.ndarray, times: np.ndarray, defaults: np.ndarray) -> EventHistory:
    """Follow each row's firm through its later rows, whose labels each cover one year.

    `times` are in years, and need not be whole. A firm below zero or a time of NaN is unknown.
    A gap between a firm's rows is survived.
    """
    is_labelled = ~np.isnan(defaults)
    survived = (defaults == 0).astype(np.int64)
    end = np.select([defaults == 1, is_labelled], [DEFAULTED, END_OF_DATA], UNLABELLED)
    in_view = np.ones(len(firms), np.int64)
    final = times[is_labelled & ~np.isnan(times)].max(initial=-np.inf)
    rows = np.flatnonzero((firms >= 0) & (times <= final))
    if not len(rows):
        return EventHistory(survived, end, in_view)

    # On one date a default comes first, then an empty label.
    rows = rows[np.lexsort((end[rows], times[rows], firms[rows]))]
    firm, time = firms[rows], times[rows]
    in_view[rows] = covered = np.floor(final - time + _SLACK) + 1
    keys = np.cumsum(np.r_[True, (np.diff(firm) != 0) | (np.diff(time) != 0)])
    last = np.searchsorted(firm, firm, "right") - 1
    events = np.r_[np.flatnonzero(defaults[rows] != 0), len(rows)]
    event = events[np.searchsorted(keys[events[:-1]], keys, "right")]
    has_event, event = event <= last, np.minimum(event, last)

    # The event lies in the part of its row's year that the row before does not cover.
    # It is placed in the middle of that part.
    uncovered = np.minimum(time[event] - time[event - 1], 1)
    until_event = np.ceil(time[event] - uncovered / 2 - time)
    followed = np.where(has_event, until_event, np.floor(time[last] - time + _SLACK) + 1)
    ending = np.where(has_event, end[rows][event], LEFT)
    # What happens in a year that the panel covers only in part counts for no firm.
    ending = np.where(followed < covered, ending, END_OF_DATA)
    sound = defaults[rows] == 0
    survived[rows[sound]], end[rows[sound]] = np.minimum(followed, covered)[sound], ending[sound]
    return EventHistory(survived, end, in_view)
