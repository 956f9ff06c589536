"""Event histories: what became of each row's firm in later years, according to the panel."""

from typing import NamedTuple

import numpy as np

# How a firm's record ends. UNLABELLED means that the firm is still there, but a label is empty.
DEFAULTED, LEFT, UNLABELLED, END_OF_DATA = range(4)
_SLACK = 0.04  # in years: dates up to a fortnight short of N years apart count as N years apart


class EventHistory(NamedTuple):
    """For each row, how long its firm survived and how the firm's record ends.

    Years count from the row. The row's own label covers year 1, and the label of the firm's row one
    year later covers year 2.
    """

    survived: np.ndarray  # whole years
    end: np.ndarray
    in_view: np.ndarray  # the years that the panel covers from the row on

    def of(self, rows: np.ndarray) -> "EventHistory":
        return EventHistory(*(values[rows] for values in self))

    def default_in(self, year: int) -> np.ndarray:
        """Return whether each firm defaults in `year`, as 1 or 0.

        The result is NaN for a firm that is not observed at the start of that year.
        """
        defaults = (self.survived == year - 1) & (self.end == DEFAULTED)
        return np.select([defaults, self.survived >= year], [1.0, 0.0], np.nan)

    def leaves_in(self, year: int) -> np.ndarray:
        """Return whether each firm leaves the panel at the end of `year`, as 1 or 0.

        The result is NaN for a firm that is not known to have survived that year, or whose data end
        there.
        """
        is_last = self.survived == year
        stays = (self.survived > year) | (is_last & (self.end != END_OF_DATA))
        return np.select([is_last & (self.end == LEFT), stays], [1.0, 0.0], np.nan)

    def default_within(self, years: int) -> np.ndarray:
        """Return whether each firm defaults within `years`, as 1 or 0, or NaN if that is unknown.

        Where the panel ends too soon, the result is NaN even for a firm that defaults. Otherwise
        only survivors would be dropped, which would overstate the default rate.
        """
        cases = [self.in_view < years, self.survived >= years, self.end <= LEFT]
        return np.select(cases, [np.nan, 0.0, self.end == DEFAULTED], np.nan)


def event_history(firms: np.ndarray, times: np.ndarray, defaults: np.ndarray) -> EventHistory:
    """Return the event history of each row, by following its firm through the later rows.

    Each label covers one year. `times` are in years, and need not be whole. A negative firm number
    or a time of NaN means unknown. A firm is taken to have survived any gap between its rows.
    """
    is_labelled = ~np.isnan(defaults)
    survived = (defaults == 0).astype(np.int64)
    end = np.select([defaults == 1, is_labelled], [DEFAULTED, END_OF_DATA], UNLABELLED)
    in_view = np.ones(len(firms), np.int64)
    final = times[is_labelled & ~np.isnan(times)].max(initial=-np.inf)
    rows = np.flatnonzero((firms >= 0) & (times <= final))
    if not len(rows):
        return EventHistory(survived, end, in_view)

    # Among a firm's rows of one date, a default sorts first and an empty label second.
    rows = rows[np.lexsort((end[rows], times[rows], firms[rows]))]
    firm, time = firms[rows], times[rows]
    in_view[rows] = covered = np.floor(final - time + _SLACK) + 1
    keys = np.cumsum(np.r_[True, (np.diff(firm) != 0) | (np.diff(time) != 0)])
    last = np.searchsorted(firm, firm, "right") - 1
    events = np.r_[np.flatnonzero(defaults[rows] != 0), len(rows)]
    event = events[np.searchsorted(keys[events[:-1]], keys, "right")]
    has_event, event = event <= last, np.minimum(event, last)

    # The event happened in the stretch of its row's year that the previous row does not cover.
    # Place the event in the middle of that stretch.
    uncovered = np.minimum(time[event] - time[event - 1], 1)
    until_event = np.ceil(time[event] - uncovered / 2 - time)
    followed = np.where(has_event, until_event, np.floor(time[last] - time + _SLACK) + 1)
    ending = np.where(has_event, end[rows][event], LEFT)
    # Ignore, for all firms alike, what happens in a year that the panel does not cover in full.
    ending = np.where(followed < covered, ending, END_OF_DATA)
    sound = defaults[rows] == 0
    survived[rows[sound]], end[rows[sound]] = np.minimum(followed, covered)[sound], ending[sound]
    return EventHistory(survived, end, in_view)
