"""Ratings over time as a list of events, from which both estimators start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obligor.book.keys import firm_and_day


@dataclass(frozen=True)
class Events:
    """Each event puts a firm in a state. The states are the grades, default and withdrawn.

    The events are sorted by firm and then by time, and a firm has at most one on a day. A firm
    that is missing from a snapshot has its withdrawal on the day after it was last seen.
    """

    firm: np.ndarray
    day: np.ndarray  # days since 1970
    state: np.ndarray
    grades: Sequence[str]
    first_day: int  # the first day of the observation window
    last_day: int

    @property
    def default(self) -> int:
        return len(self.grades)

    @property
    def withdrawn(self) -> int:
        return len(self.grades) + 1

    @property
    def has_successor(self) -> np.ndarray:
        """Return whether each event is followed by another of the same firm."""
        return np.diff(self.firm, append=-1) == 0

    def at(self, chosen: np.ndarray) -> "Events":
        return replace(self, firm=self.firm[chosen], day=self.day[chosen], state=self.state[chosen])

    def sorted(self) -> "Events":
        return self.at(np.argsort(firm_and_day(self.firm, self.day), kind="stable"))

    def changes_only(self) -> "Events":
        return self.at(
            (np.diff(self.firm, prepend=-1) != 0) | (np.diff(self.state, prepend=-1) != 0)
        )

    def within(self, first_day: int | None, last_day: int | None) -> "Events":
        """Return the events for another window. Earlier events stay, to give the initial states."""
        first = self.first_day if first_day is None else max(first_day, self.first_day)
        last = self.last_day if last_day is None else last_day
        return replace(self.at(self.day <= last), first_day=first, last_day=last)


def in_years(days: np.ndarray) -> np.ndarray:
    """Return days as years, in which each month of the calendar counts as a twelfth."""
    dates = np.asarray(days).astype("M8[D]")
    months = dates.astype("M8[M]")
    length = (months + 1).astype("M8[D]") - months.astype("M8[D]")
    return (months.astype(float) + (dates - months.astype("M8[D]")) / length) / 12


def months_later(days: np.ndarray, months: np.ndarray | int) -> np.ndarray:
    """Return the same day of a later month. The last day of a month stays the last day."""
    dates = np.asarray(days).astype("M8[D]")
    own = dates.astype("M8[M]")
    target = own + months
    last = (target + 1).astype("M8[D]") - 1
    is_last = (dates + 1).astype("M8[M]") != own
    same_day = target.astype("M8[D]") + (dates - own.astype("M8[D]"))
    return np.where(is_last, last, np.minimum(same_day, last)).astype(np.int64)
