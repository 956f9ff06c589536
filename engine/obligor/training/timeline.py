"""Which firm and which day each row of a panel is about, and the checks that need both."""

import contextlib
import functools
import re

import numpy as np

from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.panels import DAYS_A_YEAR, after_default_within, jumps, steps, usual_step
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.training.ordering import firm_ranks
from obligor.words import counted, some_of

# Columns that number the periods within a `year` column, and the months in each period.
_PERIODS = {"month": 1, "quarter": 3, "qtr": 3, "fqtr": 3}
TIMELINE_COLUMNS = ("firm_id", "year", "date", *_PERIODS)

_SPAN_IN_NAME = re.compile(r"(?i)(?<!\d)(\d+)[ _-]?(?:(y|yrs?|years?)|m|months?)(?![a-z])")
_NEARLY_WHOLE = 0.125  # the years by which a step of a yearly panel may be off
_NEARLY_ALL = 0.9
_FEWEST_DEFAULTERS = 5  # firms needed to infer the span that the labels cover


def years_named(*names: str) -> float:
    """Return the longest span in names such as `default_3y` or `bad_24m`, and at least one year."""
    found = (match for name in names for match in _SPAN_IN_NAME.finditer(name))
    spans = (int(match[1]) / (1 if match[2] else 12) for match in found)
    return max([1.0, *spans])


class Timeline:
    """The firms and days of one batch. They are read only when a question needs them."""

    def __init__(self, columns: Columns, batch: Batch) -> None:
        self._columns, self._batch = columns, batch

    @functools.cached_property
    def firms(self) -> np.ndarray:
        """Return each row's firm as a number, or -1 if the firm is unknown."""
        if not self._columns.find("firm_id"):
            return np.full(len(self._batch), -1)
        return firm_ranks(self._columns.texts(self._batch, "firm_id"))

    @functools.cached_property
    def days(self) -> np.ndarray:
        """Return each row's day, or NaT.

        A `year` column decides, unless a date, month or quarter column separates a firm's rows
        within a year.
        """
        columns, batch = self._columns, self._batch
        if not (columns.find("year") or columns.find("date")):
            return np.full(len(batch), np.datetime64("NaT", "D"))
        days = columns.dates(batch, columns.time_column(""))
        if columns.find("year"):
            for name in ("date", *_PERIODS):
                with contextlib.suppress(InputError):  # such a column may mean something else
                    finer = self._days_by(name, days)
                    # A fiscal year may end in the next calendar year, so allow two years. A date
                    # further off means something else, such as a loan's start.
                    is_near = abs((finer - days) / np.timedelta64(1, "D")) <= 2 * DAYS_A_YEAR
                    if is_near.mean() < _NEARLY_ALL:
                        continue
                    if len(steps(self.firms, finer)) > len(steps(self.firms, days)):
                        return np.where(is_near, finer, days)
        return days

    def _days_by(self, name: str, year_ends: np.ndarray) -> np.ndarray:
        """Return the days that a date column gives, or a column of periods within the year."""
        column = self._columns.require(name)
        if name in _PERIODS:
            texts = self._columns.texts(self._batch, column).dictionary_encode()
            numbers = [text.upper().removeprefix("Q") for text in texts.dictionary.to_pylist()]
            if numbers and all(number.isdecimal() and len(number) <= 2 for number in numbers):
                periods = np.array([*map(int, numbers), 0])[np.asarray(texts.indices.fill_null(-1))]
                next_month = year_ends.astype("M8[Y]").astype("M8[M]") + periods * _PERIODS[name]
                return np.where(periods > 0, next_month.astype("M8[D]") - 1, year_ends)
        return self._columns.dates(self._batch, column)

    def repeated_defaults(self, labels: np.ndarray, years: float, notes: list[str]) -> np.ndarray:
        """Return the mask of rows that repeat a default, for labels that look `years` ahead."""
        none = np.zeros(len(labels), bool)
        if not (self._columns.options.runs(Check.DEFAULTS) and self._defaults_twice(labels)):
            return none
        repeats = after_default_within(self.firms, self.days, labels, years)
        if count := int(repeats.sum()):
            span = "a year" if years == 1 else f"{years:g} years"
            notes.append(
                f"Left out {counted(count, 'row')} whose default label seems to repeat an earlier "
                f"default of the same firm ({self._examples(repeats)}). If these are new "
                f"defaults, or the label looks more than {span} ahead, add --skip-check "
                f"{Check.DEFAULTS}."
            )
        return repeats

    def _defaults_twice(self, labels: np.ndarray) -> bool:
        """Return whether any firm has two labels of 1. Only the names of those rows are read."""
        bad = np.flatnonzero(labels == 1)
        if not len(bad):
            return False
        try:
            firms = Timeline(self._columns, self._batch.take(bad)).firms
        except InputError:  # two columns could name the firm; code that needs the firm asks which
            return False
        return bool(np.bincount(firms[firms >= 0]).max(initial=0) > 1)

    def size_notes(self) -> list[str]:
        """Return a note for each measure of size that jumps a thousandfold within a firm."""
        columns, notes = self._columns, []
        if not columns.options.runs(Check.JUMPS) or (self.firms < 0).all():
            return []
        for ours in ("total_assets", "market_cap"):
            try:
                sizes = columns.numbers(self._batch, ours)
            except InputError:  # the column is absent, or the model has no use for it
                continue
            if (is_off := jumps(self.firms, self.days, sizes)).any():
                notes.append(
                    f"{columns.require(ours)} is about a thousandfold off the firm's other dates "
                    f"in {counted(int(is_off.sum()), 'row')} ({self._examples(is_off)}). They are "
                    "used as they are. Put them in the unit of the others, or add --skip-check "
                    f"{Check.JUMPS} if they are right."
                )
        return notes

    def times(self, years: np.ndarray, labels: np.ndarray, notes: list[str]) -> np.ndarray:
        """Return each row's time in years, for counting horizons. A yearly panel keeps `years`."""
        if not self._columns.options.runs(Check.STEPS):
            return years
        step = usual_step(self.firms, self.days)
        if step is None:
            return years
        apart = f"A firm's rows are typically {_in_words(step)} apart"
        if step > 1.5:
            notes.append(
                f"{apart}, and a label covers one year. Defaults in the years between are not "
                "seen, so the rates over longer horizons are too low."
            )
        if self._is_yearly():
            return years
        notes.append(
            f"{apart}, so horizons are counted from each row's own date. A label of 1 is taken "
            "as a default within 12 months."
        )
        if step <= 0.5 and self._labels_cover_one_step(labels):
            notes.append(
                "No default is labelled on more than one date, so the labels seem to cover "
                f"{_in_words(step)}, and the default rates are then too low. Label every row in "
                "the 12 months before a default with 1."
            )
        return np.where(np.isnat(self.days), np.nan, self.days.astype(float) / DAYS_A_YEAR)

    def _is_yearly(self) -> bool:
        """Return whether most steps are whole years, or no firm has two dates in one year."""
        found = steps(self.firms, self.days)
        is_whole = abs(found - np.maximum(found.round(), 1)) < _NEARLY_WHOLE
        if is_whole.mean() >= _NEARLY_ALL:
            return True
        return len(steps(self.firms, self.days.astype("M8[Y]").astype("M8[D]"))) == len(found)

    def _labels_cover_one_step(self, labels: np.ndarray) -> bool:
        firms, days = self.firms[labels == 1], self.days[labels == 1]
        are_many = len(np.unique(firms)) >= _FEWEST_DEFAULTERS
        return are_many and not (steps(firms, days) < 1).any()

    def _examples(self, marked: np.ndarray) -> str:
        """Name the first few firms that have a marked row."""
        rows = np.flatnonzero(marked)
        _, firsts = np.unique(self.firms[rows], return_index=True)
        names = self._columns.firm_names(self._batch, rows[firsts[:4]].tolist())
        return some_of([str(name) for name in names], 3)


def _in_words(step: float) -> str:
    if step < 1 / 12:
        return counted(round(step * DAYS_A_YEAR), "day")
    return counted(round(12 * step), "month")
