"""Reading what a link is fitted to: observed rates or counts, and the economy's history."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from obligor.columns.screen import Screen
from obligor.columns.source import Source
from obligor.economy.sections import history_of, time_column
from obligor.economy.terms import Term
from obligor.errors import InputError
from obligor.tables.batch import Batch
from obligor.words import counted

HISTORY_NAMES = ("actual", "history")  # scenario names that mark rows as history
_RATES = ("rate", "default_rate", "delinquency_rate")
_FIRMS = ("obligors", "firms", "issuers", "borrowers")
_FREDS_DATES = ("DATE", "observation_date")


class Dated(NamedTuple):
    months: np.ndarray  # months since January 1970
    columns: Mapping[str, np.ndarray]

    @property
    def months_apart(self) -> int:
        gap = np.diff(np.unique(self.months)).min(initial=12)
        return next(length for length in (1, 3, 6, 12) if gap <= length)

    def by_period(self, length: int, periods: np.ndarray) -> dict[str, np.ndarray]:
        """Return each column's mean in each of `periods`, or NaN where a period has no value.

        The periods are consecutive, and each is `length` months long.
        """
        places, means = self.months // length - periods[0], {}
        for name, values in self.columns.items():
            known = (places >= 0) & (places < len(periods)) & np.isfinite(values)
            sums, counts = (
                np.bincount(places[known], w, len(periods)) for w in (values[known], None)
            )
            means[name] = sums / np.where(counts, counts, np.nan)
        return means


class Counts(NamedTuple):
    """Counts of firms and defaults, with a row for each year and a column for each grade."""

    years: np.ndarray
    grades: list[str]
    firms: np.ndarray
    defaults: np.ndarray


class Observed(NamedTuple):
    name: str
    rates: Dated
    counts: Counts | None
    notes: list[str]


def read_observed(source: Source) -> Observed:
    columns = source.columns
    batch, time, months, notes = _dated_history(source, source.whole())
    if columns.find("defaults"):
        return _with_counts(source, batch, months, notes)
    others = [name for name in columns.names if columns.terms[name] not in ("date", "year")]
    others = [name for name in others if name != columns.find(time)]
    name = next(filter(None, map(columns.find, _RATES)), others[0] if len(others) == 1 else None)
    if name is None:
        raise columns.lacking(["rate"], "the link", " Counts of obligors and defaults will do too.")
    rates = columns.numbers(batch, name)
    notes = list(dict.fromkeys(notes + columns.notes))
    rates = np.where(np.isfinite(rates), rates, np.nan)
    is_freds = columns.written.get(columns.names[0], columns.names[0]) in _FREDS_DATES
    is_freds &= bool(re.fullmatch("[A-Z][A-Z0-9]{4,}", name))
    if not columns.units.stated(name) and (is_freds or (rates > 1).any()):
        rates = rates / 100
        notes.append(f"Read {name} as percent. If it is not, give its unit with --unit.")
    if len(wrong := np.flatnonzero((rates <= 0) | (rates >= 1))):
        raise InputError(
            f"{name} in row {batch.row_number(wrong[0]):,} of {source.label} is "
            f"{rates[wrong[0]]:.0%}. A rate must lie between 0 and 100%: correct it, or give "
            "counts of obligors and defaults."
        )
    _check_once_each(months, batch, source.label)
    if gaps := int(np.isnan(rates).sum()):
        notes.append(f"No {name} in {counted(gaps, 'row')}, which the fit leaves out.")
    return Observed(name, Dated(months, {name: rates}), None, notes)


def _with_counts(source: Source, batch: Batch, months: np.ndarray, notes: list[str]) -> Observed:
    columns = source.columns
    total = next(filter(columns.find, _FIRMS), _FIRMS[0])
    firms, defaults = columns.numbers(batch, total), columns.numbers(batch, "defaults")
    if not (is_sound := (defaults >= 0) & (defaults <= firms) & (firms < np.inf)).all():
        raise InputError(
            f"Row {batch.row_number(is_sound.argmin()):,} of {source.label} must have a number of "
            f"{total}, and no more defaults than that. Correct it."
        )
    graded = next(filter(columns.find, ("rating", "grade")), None)
    names = columns.groups(batch, graded).fill_null("(none)").to_pylist() if graded else None
    grades = {name: k for k, name in enumerate(dict.fromkeys(names or ["all"]))}
    grade = np.array([grades[name] for name in names or ["all"] * len(batch)], int)
    years, year = np.unique(months // 12, return_inverse=True)
    _check_once_each(year * len(grades) + grade, batch, source.label, "year and grade")
    cells = np.zeros((2, len(years), len(grades)))
    cells[:, year, grade] = firms, defaults
    all_firms, all_defaults = cells.sum(axis=2)
    notes = list(dict.fromkeys(Screen.whole(columns, batch) + notes + columns.notes))
    # Add half a default and half a survivor, because a year may have no defaults.
    pooled = np.where(all_firms > 0, (all_defaults + 0.5) / (all_firms + 1), np.nan)
    name = "the default rate of all grades"
    counts = Counts(years + 1970, list(grades), *cells)
    return Observed(name, Dated(12 * years + 11, {name: pooled}), counts, notes)


def read_history(source: Source, terms: Sequence[Term]) -> tuple[Dated, list[str]]:
    """Return the variables that the terms need, and the notes on reading them."""
    columns, remedy = source.columns, " Choose the link's terms with --variables."
    found = (term.columns(columns.names, source.label, remedy) for term in terms)
    wanted = [name for of_term in found for names in of_term for name in names]
    batch, _, months, notes = _dated_history(source, with_variables(source, wanted))
    rows = np.ones(len(batch), bool)
    if label := columns.find("scenario_name") or columns.find("scenario"):
        scenarios = columns.texts(batch, label).fill_null("").to_pylist()
        rows = np.array([name.lower() in HISTORY_NAMES for name in scenarios], bool)
        if not rows.any():
            raise InputError(
                f"{source.label} holds a scenario. Give --history the table of what happened, "
                "such as the Fed's Historic Domestic."
            )
    return Dated(months[rows], {name: _as_written(batch, name)[rows] for name in wanted}), notes


def with_variables(source: Source, names: Sequence[str]) -> Batch:
    """Read all rows, with the macro variables `names` marked as percentages.

    A macro variable keeps its table's unit, so `_as_written` gives 5 for 5%.
    """
    source.columns.units.take_as_percent(names)
    return source.whole()


def _as_written(batch: Batch, name: str) -> np.ndarray:
    return np.round(100 * batch.numbers(name, percent=True, instead=np.nan), 12)


def variables_of(batch: Batch, names: Sequence[str]) -> dict[str, list[float]]:
    """Return the values of those columns among `names` that hold numbers."""
    found = {}
    for name in names:
        with contextlib.suppress(InputError):
            found[name] = _as_written(batch, name).tolist()
    return found


def _dated_history(source: Source, batch: Batch) -> tuple[Batch, str, np.ndarray, list[str]]:
    """Return the rows of history, the column of their dates, their months, and notes."""
    columns = source.columns
    time = time_column(columns, batch, ("date", "quarter", "period", "year"))
    if time is None:
        raise columns.lacking(["date"], "the link", " A year column will do too.")
    batch, notes = history_of(source, batch, time)
    dates = columns.dates(batch, time)
    if not len(dates) or np.isnat(dates).any():
        raise InputError(f"{columns.label} needs rows, and a {time} in each. Fill it in.")
    return batch, time, dates.astype("M8[M]").astype(np.int64), notes


def _check_once_each(keys: np.ndarray, batch: Batch, label: str, what: str = "month") -> None:
    _, firsts = np.unique(keys, return_index=True)
    if len(repeats := np.setdiff1d(np.arange(len(keys)), firsts)):
        row = batch.row_number(repeats[0])
        raise InputError(f"Row {row:,} of {label} repeats a {what}. Give each once.")


def period_name(period: int, length: int) -> str:
    year, month = divmod(period * length, 12)
    within = {1: f"-{month + 1:02}", 3: f" Q{month // 3 + 1}", 6: f" H{month // 6 + 1}", 12: ""}
    return f"{1970 + year}{within[length]}"
