"""Telling a caller how far the work has come."""

from collections.abc import Callable

# Told the units done, such as rows or fits, and their share of all if that is known.
Progress = Callable[[int, float | None], None]


class Odometer:
    def __init__(self, progress: Progress | None, total: int | None = None) -> None:
        self._progress, self._total, self._done = progress, total, 0

    def advance(self, units: int = 1) -> None:
        self._done += units
        if self._progress:
            self._progress(self._done, self._done / self._total if self._total else None)
