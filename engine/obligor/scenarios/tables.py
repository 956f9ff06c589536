"""Scenarios in a table: a row for each scenario, period and sector."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from obligor.columns.source import Source
from obligor.columns.vocabulary import spelling
from obligor.economy.sections import Sections, is_unnamed, sections_of, time_column
from obligor.economy.series import HISTORY_NAMES, Dated, period_name, variables_of, with_variables
from obligor.errors import InputError
from obligor.scenarios.scenario import Scenario, Step, check_shock_name
from obligor.scenarios.shocks import SHOCKS
from obligor.tables.batch import Batch
from obligor.tables.formats.toml import is_number
from obligor.words import some_of

_NAMES, _TIMES = ("scenario", "name", "scenario_name"), ("date", "quarter", "year")
_FIGURES = ("periods_per_year", "weight")
_LABELS = (*_NAMES, *_TIMES, *_FIGURES, "sector", "period", "description", "remarks")
_TODAY = ("0", "today", "start")  # the period names that mean today
_HISTORY = HISTORY_NAMES[0]


@dataclass
class _Draft:
    shocks: dict[str | None, dict[str | None, dict[str, float]]] = field(default_factory=dict)
    rows: dict[str | None, int] = field(default_factory=dict)  # each period's row for all sectors
    today: int | None = None
    per_year: float | None = None
    weight: float | None = None


def from_table(source: Source, is_variable: Callable[[str], bool]) -> list[Scenario]:
    columns, known = source.columns, {spelling(name) for name in (*SHOCKS, *_LABELS)}
    others = [n for n in columns.names if spelling(n) not in known and columns.terms[n] != "date"]
    batch = with_variables(source, others)
    time = time_column(columns, batch, ("period", *_TIMES))
    sections = sections_of(source, batch, time)
    headings = _headings(source, batch, time, sections)
    if len(headings) < len(batch):
        batch = batch.take(np.array(list(headings), int))
    others = [name for name in others if name != time and not _is_spacer(batch, name)]
    for name in itertools.filterfalse(is_variable, others):
        check_shock_name(name, source.label)
    shocks = {name: columns.numbers(batch, name) for name in SHOCKS if columns.find(name)}
    economy = variables_of(batch, others)
    if not (shocks or economy):
        raise InputError(f"{source.label} has no column of shocks, such as equity_shock.")
    texts = {
        n: columns.texts(batch, n).to_pylist() if columns.find(n) else [None] * len(batch)
        for n in (*_NAMES, "sector")
    }
    per_year, weights = (
        batch.numbers(c) if (c := columns.find(n)) else np.full(len(batch), np.nan)
        for n in _FIGURES
    )
    periods, order, usual = _periods(source, batch, time)
    texts["heading"] = list(headings.values())
    drafts: dict[str, _Draft] = {}
    history = None
    for row in order:
        period, sector = periods[row], texts["sector"][row]
        is_one_path = period is not None and (economy or usual)
        names = (texts[column][row] for column in (*_NAMES, "heading"))
        name = next(filter(None, names), "1" if is_one_path else str(row + 1))
        if texts["heading"][row] == _HISTORY or (economy and name.lower() in HISTORY_NAMES):
            history = row
            continue
        draft = drafts.setdefault(name, _Draft())
        if not math.isnan(weight := float(weights[row])):
            if draft.weight not in (None, weight):
                raise InputError(f"The scenario {name!r} has two weights. Give it one.")
            draft.weight = weight
        if economy and (period or "").lower() in _TODAY:
            draft.today = row
            continue
        sector = None if (sector or "all").lower() in ("all", "*") else sector
        by_sector = draft.shocks.setdefault(period, {})
        if sector in by_sector:
            raise InputError(
                f"Row {batch.row_number(row)} of {source.label} repeats the scenario {name!r}. "
                "Give it another name, sector or period."
            )
        by_sector[sector] = {k: float(v[row]) for k, v in shocks.items() if not math.isnan(v[row])}
        if sector is None or period not in draft.rows:
            draft.rows[period] = row
        if period is not None and not math.isnan(per_year[row]):
            draft.per_year = per_year[row]
        elif period is not None and draft.per_year is None:
            draft.per_year = usual or (4 if "q" in period.lower() else 1)
    notes = sections.notes
    if sections.are_labelled:
        start = "" if history is None else f" Its history ends in {periods[history]}."
        notes = [*notes, f"Read as scenarios in {source.label}: {some_of([*drafts], 20)}.{start}"]
    scenarios = (_scenario(name, draft, economy, history) for name, draft in drafts.items())
    return [replace(scenario, notes=notes) for scenario in scenarios]


def _headings(
    source: Source, batch: Batch, time: str | None, sections: Sections
) -> dict[int, str | None]:
    """Return the scenario that the labels give each row of data, by the row's position.

    A section that repeats no date of the scenario above it is the rest of that path.
    """
    if not (time and sections.are_labelled):
        return {row: None for section in sections.parts for row in section.rows}
    times = source.columns.texts(batch, time).to_pylist()
    headings: dict[int, str | None] = {}
    path, seen = None, set[str]()
    for section in sections.parts:
        own = {times[row] for row in section.rows}
        if section.is_past or (not section.label and _opens_with_history(source, batch, sections)):
            headings |= dict.fromkeys(section.rows, _HISTORY)
            continue
        if not seen or own & seen:
            path, seen = section.label, set()
        seen |= own
        headings |= dict.fromkeys(section.rows, path)
    return headings


def _opens_with_history(source: Source, batch: Batch, sections: Sections) -> bool:
    """Return whether the unlabelled rows above the projections are their history.

    They are not if the table has a column of scenario names, or if those rows have shocks.
    """
    columns, (first, *later) = source.columns, sections.parts
    shocks = (columns.numbers(batch, name)[first.rows] for name in SHOCKS if columns.find(name))
    has_shocks = any(np.nan_to_num(sizes).any() for sizes in shocks)
    has_names = any(map(columns.find, _NAMES))
    return any(section.is_future for section in later) and not (has_shocks or has_names)


def _is_spacer(batch: Batch, name: str) -> bool:
    return is_unnamed(name) and batch.column(name).null_count == len(batch)


def _periods(
    source: Source, batch: Batch, time: str | None
) -> tuple[list[str | None], list[int], int | None]:
    """Return each row's period, the order of the rows and, from dates, the periods in a year."""
    columns, rows = source.columns, list(range(len(batch)))
    if time == "period":
        return columns.texts(batch, "period").to_pylist(), rows, None
    if not time or not rows:
        return [None] * len(batch), rows, None
    if np.isnat(dates := columns.dates(batch, time)).any():
        raise InputError(f"{source.label} needs a {time} in each row. Fill it in.")
    months = dates.astype("M8[M]").astype(np.int64)
    length = Dated(months, {}).months_apart
    if (np.diff(np.unique(months // length)) > 1).any():
        raise InputError(f"{source.label} skips a {time}. Give a row for each period.")
    names: list[str | None] = [period_name(month // length, length) for month in months.tolist()]
    return names, np.argsort(months, kind="stable").tolist(), 12 // length


def _scenario(
    name: str, draft: _Draft, variables: Mapping[str, list[float]], history: int | None
) -> Scenario:
    periods: Any = draft.shocks
    if not periods or (None in periods and len(periods) > 1):
        raise InputError(
            (
                f"The scenario {name!r} has rows with a period and rows without. Give every row of "
                "the scenario a period."
            )
            if periods
            else (
                f"The scenario {name!r} has only a row for today. Add a row for each future period."
            )
        )
    order = sorted(periods, key=int) if all(p and p.isdigit() for p in periods) else list(periods)
    steps = [Step(period, periods[period].pop(None, {}), periods[period]) for period in order]
    rows = [history if draft.today is None else draft.today, *map(draft.rows.get, order)]
    economy = {
        variable: [math.nan if row is None else values[row] for row in rows]
        for variable, values in variables.items()
    }
    economy = {k: values for k, values in economy.items() if not np.isnan(values[1:]).all()}
    length = 0.0 if draft.per_year is None else period_length(name, draft.per_year)
    return Scenario(name, steps, length, draft.weight, economy, list(economy))


def period_length(name: str, per_year: Any) -> float:
    if not (is_number(per_year) and per_year > 0):
        raise InputError(f"periods_per_year in the scenario {name!r} must be a number above zero.")
    return float(1 / per_year)
