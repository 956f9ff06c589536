"""Reading scenarios: built-in names, TOML, tables and the Federal Reserve's files."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from obligor.errors import InputError
from obligor.portfolio import fed
from obligor.portfolio.scenarios import (
    BASE,
    BUILT_IN,
    SHOCKS,
    Scenario,
    Step,
    check_shock_name,
    is_number,
)
from obligor.tables.opening import open_source
from obligor.tables.options import ReadOptions
from obligor.tables.paths import expanded, input_path, is_path
from obligor.tables.protocols import Readable
from obligor.tables.source import Source
from obligor.tables.toml import read_toml
from obligor.tables.vocabulary import spelling
from obligor.words import suggestion

ScenarioSource = Readable | Mapping[str, Any]

_LABELS = ("scenario", "name", "sector", "period", "periods_per_year", "description", "remarks")


def read_scenarios(
    given: Any, settings: Mapping[str, float], reading: ReadOptions
) -> list[Scenario]:
    """`given` is a name, a path, a frame or a mapping like a TOML file's, or a list of them."""
    scenarios, fed_tables, options = [], [], reading.for_side_files
    sensitivities = fed.checked_settings(settings)
    for source in list(BUILT_IN) if given is None else expanded(given):
        if isinstance(source, Mapping):
            scenarios += from_mapping(source, "The scenarios")
        elif is_path(source) and not input_path(source).exists():
            scenarios.append(_built_in(str(source)))
        elif is_path(source) and Path(source).suffix.lower() == ".toml":
            scenarios += from_mapping(read_toml(input_path(source), options), str(source))
        elif fed.is_fed_table(table := open_source(source, options)):
            fed_tables.append(table)
        else:
            scenarios += _from_table(table)
    scenarios += fed.paths(fed_tables, sensitivities)
    if not scenarios:
        raise InputError("There is no scenario in what --scenarios names.")
    names: set[str] = set()
    for scenario in scenarios:
        if scenario.name in names or (
            scenario.name == BASE and any(s for _, s in scenario.sizes())
        ):
            raise InputError(f"The name {scenario.name!r} is taken. Give each scenario its own.")
        names.add(scenario.name)
        scenario.doubts()  # which refuses the absurd
    return [scenario for scenario in scenarios if scenario.name != BASE]


def _built_in(name: str) -> Scenario:
    if name not in BUILT_IN:
        raise InputError(
            f"{name} is neither a file nor a built-in scenario.{suggestion(name, BUILT_IN)} "
            f"Those are: {', '.join(BUILT_IN)}."
        )
    return BUILT_IN[name]


def from_mapping(content: Mapping[str, Any], label: str) -> list[Scenario]:
    """`[[scenario]]` tables with a `name` each, or tables that are named after their scenario."""
    if len(content) == 1 and content.keys() <= {"scenario", "scenarios"}:
        [content] = content.values()
    if isinstance(content, Mapping) and all(
        isinstance(table, Mapping) for table in content.values()
    ):
        tables: Any = [{"name": name, **table} for name, table in content.items()]
    else:
        tables = [content] if isinstance(content, Mapping) else content
    if not isinstance(tables, list) or not all(isinstance(table, Mapping) for table in tables):
        raise InputError(f"{label} must have a [[scenario]] table for each scenario.")
    return [_from_toml_table(dict(table), str(number)) for number, table in enumerate(tables, 1)]


def _from_toml_table(table: dict[str, Any], number: str) -> Scenario:
    name, per_year = str(table.pop("name", number)), table.pop("periods_per_year", 1)
    sectors = table.pop("sectors", None) or table.pop("sector", {})
    table.pop("description", None)
    if isinstance(sectors, str):  # the whole scenario is for one sector
        sectors, table = {sectors: table}, {}
    if not isinstance(sectors, Mapping) or not all(
        isinstance(s, Mapping) for s in sectors.values()
    ):
        raise InputError(
            f"In the scenario {name!r}, write a sector's shocks under [scenario.sectors.NAME]."
        )
    sizes = [size for shocks in (table, *sectors.values()) for size in shocks.values()]
    lengths = {len(size) for size in sizes if isinstance(size, list)}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError(f"Each list in the scenario {name!r} needs one value for each period.")

    def at(shocks: Mapping[str, Any], k: int) -> dict[str, float]:
        return {key: size[k] if isinstance(size, list) else size for key, size in shocks.items()}

    steps = [
        Step(
            str(k + 1) if lengths else None, at(table, k), {s: at(v, k) for s, v in sectors.items()}
        )
        for k in range(max(lengths, default=1))
    ]
    return Scenario(name, steps, _period_length(name, per_year) if lengths else 0.0)


def _from_table(source: Source) -> list[Scenario]:
    columns, batch = source.columns, source.whole()
    known = {spelling(name) for name in (*SHOCKS, *_LABELS)}
    for name in columns.names:
        if spelling(name) not in known:
            check_shock_name(name, source.label)
    shocks = {name: columns.numbers(batch, name) for name in SHOCKS if columns.find(name)}
    if not shocks:
        raise InputError(f"{source.label} has no column of shocks, such as equity_shock.")
    texts = {
        n: columns.texts(batch, n).to_pylist() if columns.find(n) else [None] * len(batch)
        for n in _LABELS
    }
    per_year = (
        batch.numbers(c) if (c := columns.find("periods_per_year")) else np.full(len(batch), np.nan)
    )
    found: dict[str, dict[str | None, dict[str | None, dict[str, float]]]] = {}
    lengths: dict[str, float] = {}
    for row in range(len(batch)):
        name = texts["scenario"][row] or texts["name"][row] or str(row + 1)
        period, sector = texts["period"][row], texts["sector"][row]
        sector = None if (sector or "all").lower() in ("all", "*") else sector
        by_sector = found.setdefault(name, {}).setdefault(period, {})
        if sector in by_sector:
            raise InputError(
                f"Row {row + 1} of {source.label} repeats the scenario {name!r}. Give it another "
                "name, sector or period."
            )
        by_sector[sector] = {k: float(v[row]) for k, v in shocks.items() if not math.isnan(v[row])}
        if period is not None and (name not in lengths or not math.isnan(per_year[row])):
            usual = 4 if "q" in period.lower() else 1
            lengths[name] = _period_length(
                name, usual if math.isnan(per_year[row]) else per_year[row]
            )
    return [
        Scenario(name, _steps(name, periods), lengths.get(name, 0.0))
        for name, periods in found.items()
    ]


def _steps(name: str, periods: dict[Any, dict[Any, dict[str, float]]]) -> list[Step]:
    if None in periods and len(periods) > 1:
        raise InputError(
            f"The scenario {name!r} has rows with a period and rows without. Give each one."
        )
    order = sorted(periods, key=int) if all(p and p.isdigit() for p in periods) else periods
    return [Step(period, periods[period].pop(None, {}), periods[period]) for period in order]


def _period_length(name: str, per_year: Any) -> float:
    if not (is_number(per_year) and per_year > 0):
        raise InputError(f"periods_per_year in the scenario {name!r} must be a number above zero.")
    return float(1 / per_year)
