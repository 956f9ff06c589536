"""The Federal Reserve's supervisory scenarios, as quarterly paths of shocks."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from obligor.columns.columns import Columns
from obligor.columns.options import ReadOptions
from obligor.columns.source import Source
from obligor.columns.vocabulary import spelling
from obligor.economy.series import variables_of, with_variables
from obligor.errors import InputError, first_unknown
from obligor.scenarios.scenario import Scenario, Step
from obligor.tables.glossary import SourceOptions
from obligor.tables.opening import open_source
from obligor.words import suggestion

SENSITIVITIES = {"equity": 1.0, "vol": 0.5, "rate": 1.0, "private": 3.0}
HORIZON = 9  # quarters, over which the Fed adds up losses
_NAME, _HISTORY = "Scenario Name", "actual"
_SERIES = (
    "Dow Jones Total Stock Market Index (Level)",
    "Market Volatility Index (Level)",
    "3-month Treasury rate",
)


class _Quarter(NamedTuple):
    scenario: str
    end: np.datetime64
    levels: np.ndarray  # of `_SERIES`
    source: Source
    economy: Mapping[str, float]

    @property
    def label(self) -> str:
        day = self.end.astype(object)
        return f"{day.year} Q{(day.month + 2) // 3}"

    def follows(self, other: "_Quarter") -> bool:
        return bool(80 < (self.end - other.end).astype(int) < 100)


def is_fed_table(source: Source) -> bool:
    return bool(source.columns.find(_NAME) and source.columns.find(_SERIES[0]))


def checked_settings(given: Mapping[str, float], has_link: bool = False) -> dict[str, float]:
    """Return all sensitivities, with defaults for those not `given`. Refuse an unknown name.

    A link carries the whole cycle, so with a link the defaults are zero.
    """
    if name := first_unknown(given, SENSITIVITIES):
        raise InputError(
            f"There is no sensitivity {name}.{suggestion(name, SENSITIVITIES)} They are: "
            f"{', '.join(SENSITIVITIES)}."
        )
    return (dict.fromkeys(SENSITIVITIES, 0.0) if has_link else SENSITIVITIES) | dict(given)


def paths(tables: Sequence[Source], sensitivity: Mapping[str, float]) -> list[Scenario]:
    read = [_quarters(table) for table in tables]
    scenarios = []
    for name, path in _named_paths(read):
        start = _start(path[0], read)
        steps = []
        for quarter in path:
            index, vix = np.log(quarter.levels[:2] / start.levels[:2])
            shocks = {
                "market_shock": np.expm1(sensitivity["equity"] * index),
                "vol_shock": np.expm1(sensitivity["vol"] * vix),
                "rate_shift": sensitivity["rate"] * (quarter.levels[2] - start.levels[2]) / 100,
                "private_factor_shift": sensitivity["private"] * index,
            }
            steps.append(
                Step(quarter.label, {shock: float(size) for shock, size in shocks.items()})
            )
        economy = {
            variable: [quarter.economy.get(variable, np.nan) for quarter in (start, *path)]
            for variable in path[0].economy
        }
        shocking = (
            sensitivity["equity"] or sensitivity["private"],
            sensitivity["vol"],
            sensitivity["rate"],
        )
        used = set(map(spelling, itertools.compress(_SERIES, shocking)))
        idle = [variable for variable in economy if spelling(variable) not in used]
        notes = path[0].source.notes
        scenarios.append(Scenario(name, steps, 0.25, None, economy, idle, HORIZON, notes))
    return scenarios


def _named_paths(tables: Sequence[list[_Quarter]]) -> Iterator[tuple[str, list[_Quarter]]]:
    """Yield each scenario's name and quarters, joining a path that spans several tables.

    The Fed uses the same names every year, so paths that share a name get their first quarter added
    to it.
    """
    by_name: dict[str, list[list[_Quarter]]] = {}
    for stretch in sorted(
        itertools.chain(*map(_stretches, tables)), key=lambda stretch: stretch[0].end
    ):
        namesakes = by_name.setdefault(stretch[0].scenario, [])
        if namesakes and stretch[0].follows(namesakes[-1][-1]):  # one path in two files
            namesakes[-1] += stretch
        else:
            namesakes.append(stretch)
    for name, namesakes in by_name.items():
        for path, later in itertools.pairwise(namesakes):
            if path[0].end == later[0].end:
                raise InputError(
                    f"{path[0].source.label} and {later[0].source.label} both have {name!r} from "
                    f"{path[0].label}. Leave one out, or give it another name."
                )
        for path in namesakes:
            yield (f"{name} from {path[0].label}" if len(namesakes) > 1 else name), path


def _stretches(table: list[_Quarter]) -> Iterator[list[_Quarter]]:
    """Yield the quarters of each scenario in one table, in order."""
    for name in dict.fromkeys(q.scenario for q in table if q.scenario.lower() != _HISTORY):
        stretch = sorted((q for q in table if q.scenario == name), key=lambda q: q.end)
        for quarter, following in itertools.pairwise(stretch):
            if not following.follows(quarter):
                raise InputError(
                    f"In {quarter.source.label}, {name!r} goes from {quarter.label} to "
                    f"{following.label}. Give each quarter once, and each year's scenario a file "
                    "or a name of its own."
                )
        yield stretch


def _quarters(source: Source) -> list[_Quarter]:
    columns = source.columns
    names = [name for name in columns.names if name not in map(columns.find, (_NAME, "date"))]
    batch = with_variables(source, names)
    levels = np.column_stack(
        [batch.numbers(columns.require(name, "the Fed's scenario")) for name in _SERIES]
    )
    if not (np.isfinite(levels[-1:]).all() and (np.nan_to_num(levels[:, :2], nan=1) > 0).all()):
        raise InputError(
            f"{source.label} has an index that is missing or not above zero. Download it again."
        )
    if np.isnat(columns.dates(batch, "date")).any():
        raise InputError(f"{source.label} has a row with no date. Download it again.")
    rows = zip(
        columns.texts(batch, _NAME).to_pylist(), columns.dates(batch, "date"), levels, strict=True
    )
    economy = variables_of(batch, names)
    return [
        _Quarter(name or "Fed", end, values, source, {k: v[row] for k, v in economy.items()})
        for row, (name, end, values) in enumerate(rows)
    ]


def histories_for(file: Path) -> list[Path]:
    """Return the Fed's history files beside `file`, which reading `file` may also open."""
    with contextlib.suppress(InputError):
        if _files_beside(file) and is_fed_table(open_source(file, ReadOptions())):
            return list(_histories_beside(file, ReadOptions()))
    return []


def _files_beside(scenario: Path) -> list[Path]:
    return sorted(filter(Path.is_file, scenario.parent.glob("*[Hh]istoric*")))


def _histories_beside(scenario: Path, options: SourceOptions[Columns]) -> dict[Path, Source]:
    found = {}
    for file in _files_beside(scenario):
        with contextlib.suppress(InputError):  # such as the Fed's own notes, as a PDF
            if is_fed_table(table := open_source(file, options)):
                found[file] = table
    return found


def _start(first: _Quarter, given: Sequence[list[_Quarter]]) -> _Quarter:
    """Return the quarter of history before a scenario's first, from `given` or a file nearby."""
    source = first.source
    options = replace(source.options, sheet=None, likely_sheet=source.options.sheet)
    files = source.stamps.files[:1]  # a frame has none
    beside = (table for file in files for table in _histories_beside(file, options).values())
    for tables in given, map(_quarters, beside):
        histories = ([q for q in table if q.scenario.lower() == _HISTORY] for table in tables)
        # Later tables revise the past, so the one that ends first is the scenario's own.
        for history in sorted(filter(None, histories), key=lambda rows: max(q.end for q in rows)):
            if start := next(filter(first.follows, history), None):
                return start
    raise InputError(
        f"{first.source.label} starts in {first.label}, and its shocks are measured from the "
        "quarter before. Put the Fed's Historic Domestic table beside it on disk, or name that "
        "with --scenarios too."
    )
