"""What the checks have counted of an input, and the verdicts that only its whole can give.

A pass takes each verdict from its first rows. At the end the counts of all rows give it again,
and if the two differ, the work starts again with the right one.
"""

import threading
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from obligor_kernels.formulas.screening import VERDICTS


class Overturned(Exception):  # not an error
    """A signal that the whole input gives other `verdicts` than its rows were read under."""

    def __init__(self, verdicts: Mapping[str, int]) -> None:
        super().__init__(verdicts)
        self.verdicts = verdicts


class Verdicts:
    """The verdicts that one input is being read under, each either pinned or still a guess."""

    _lock = threading.Lock()

    def __init__(self, pinned: Mapping[str, int]) -> None:
        self.pinned, self.guessed = dict(pinned), dict[str, int]()

    def __getitem__(self, key: str) -> int | None:
        return self.pinned.get(key, self.guessed.get(key))

    def taken(self, key: str, guess: Callable[[], int | None]) -> int | None:
        """Return the verdict for `key`, calling `guess` if there is none yet.

        `guess` returns None if the rows at hand say nothing.
        """
        if self[key] is None and (verdict := guess()) is not None:
            with self._lock:
                self.guessed.setdefault(key, verdict)
        return self[key]

    def pin(self, verdicts: Mapping[str, int]) -> None:
        self.pinned |= verdicts
        self.guessed = {key: each for key, each in self.guessed.items() if key not in self.pinned}


@dataclass
class Tally:
    """The counts of one check: for each verdict, its rows, its first row and that row's figure."""

    counts: list[int] = field(default_factory=lambda: [0] * VERDICTS)
    firsts: list[int] = field(default_factory=lambda: [0] * VERDICTS)
    figures: list[float] = field(default_factory=lambda: [0.0] * VERDICTS)
    # A typical figure among the untypical ones, from a batch that is mostly untypical.
    typical: float | None = None
    may_refuse: bool = True
    has_note: bool = True

    def add(self, later: "Tally", rows_between: int) -> None:
        for verdict, count in enumerate(later.counts):
            if count and not self.counts[verdict]:
                self.firsts[verdict] = later.firsts[verdict] + rows_between
                self.figures[verdict] = later.figures[verdict]
            self.counts[verdict] += count
        self.typical = later.typical if self.typical is None else self.typical
        self.may_refuse, self.has_note = later.may_refuse, later.has_note


@dataclass
class Screening:
    """The tallies of all checks over some rows. The screenings of an input's sections add up."""

    tallies: dict[str, Tally] = field(default_factory=dict)
    guesses: dict[str, list[int]] = field(default_factory=dict)  # the verdicts that were used
    rows: int = 0

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Screening":
        tallies = {key: Tally(**each) for key, each in stored["tallies"].items()}
        return cls(tallies, stored["guesses"], stored["rows"])

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def of(self, key: str) -> Tally:
        return self.tallies.setdefault(key, Tally())

    def add(self, later: "Screening") -> None:
        rows_between, self.rows = self.rows, self.rows + later.rows
        for key, tally in later.tallies.items():
            self.of(key).add(tally, rows_between)
        for key, verdicts in later.guesses.items():
            self.guesses[key] = sorted({*self.guesses.get(key, ()), *verdicts})
