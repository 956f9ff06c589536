"""What became of each row's firm in the years after it, as the rest of a panel tells."""

from typing import NamedTuple

import numpy as np

# How a firm's record ends. With UNLABELLED, it is still there, but a label is empty.
DEFAULTED, LEFT, UNLABELLED, END_OF_DATA = range(4)


class EventHistory(NamedTuple):
    """A row's own label is about its year 1, that of the firm's next year about year 2."""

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


def event_history(firms: np.ndarray, years: np.ndarray, defaults: np.ndarray) -> EventHistory:
    """A firm below zero or a year of NaN is unknown. A gap in a firm's years is survived."""
    is_labelled = ~np.isnan(defaults)
    survived = (defaults == 0).astype(np.int64)
    end = np.select([defaults == 1, is_labelled], [DEFAULTED, END_OF_DATA], UNLABELLED)
    in_view = np.ones(len(firms), np.int64)
    final = years[is_labelled & ~np.isnan(years)].max(initial=-np.inf)
    rows = np.flatnonzero((firms >= 0) & (years <= final))
    if not len(rows):
        return EventHistory(survived, end, in_view)
    in_view[rows] = final - years[rows] + 1

    # Within a year a default comes first, then an empty label.
    rows = rows[np.lexsort((end[rows], years[rows], firms[rows]))]
    firm, year, span = firms[rows], years[rows].astype(np.int64), int(in_view.max())
    keys = firm * span + (year - year.min())
    last = np.searchsorted(firm, firm, "right") - 1
    events = np.r_[np.flatnonzero(defaults[rows] != 0), len(rows)]
    event = events[np.searchsorted(keys[events[:-1]], keys, "right")]
    has_event, event = event <= last, np.minimum(event, last)
    followed = np.where(has_event, year[event], year[last] + 1) - year
    ending = np.where(has_event, end[rows][event], np.where(year[last] < final, LEFT, END_OF_DATA))
    sound = defaults[rows] == 0
    survived[rows[sound]], end[rows[sound]] = followed[sound], ending[sound]
    return EventHistory(survived, end, in_view)
