"""Reading scenarios: built-in names, TOML, tables and the Federal Reserve's files."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from obligor.columns.options import ReadOptions
from obligor.economy.link import Link
from obligor.economy.terms import is_known_variable, variable_key
from obligor.errors import InputError
from obligor.scenarios import fed
from obligor.scenarios.macro import driven
from obligor.scenarios.scenario import BASE, BUILT_IN, WEIGHTED, Scenario, Step
from obligor.scenarios.shocks import SHOCKS
from obligor.scenarios.tables import from_table, period_length
from obligor.system.paths import expanded, input_path, is_path
from obligor.tables.formats.toml import is_number, read_toml
from obligor.tables.opening import open_source
from obligor.tables.protocols import Readable
from obligor.tables.values.names import loose
from obligor.words import some_of, suggestion

ScenarioSource = Readable | Mapping[str, Any]


def read_scenarios(
    given: Any,
    settings: Mapping[str, float],
    reading: ReadOptions,
    link: Link | None = None,
    weights: Mapping[str, float] | None = None,
) -> list[Scenario]:
    """Read and check the scenarios that `given` names, or the built-in ones if it is None.

    `given` is a name, a path, a frame or a mapping like a TOML file's, or a list of these.
    """
    scenarios, fed_tables, options = [], [], reading.for_side("scenarios")
    sensitivities, is_variable = fed.checked_settings(settings, bool(link)), _variable_test(link)
    for source in list(BUILT_IN) if given is None else expanded(given):
        if isinstance(source, Mapping):
            scenarios += from_mapping(source, "The scenarios", is_variable)
        elif is_path(source) and not input_path(source).exists():
            scenarios.append(_built_in(str(source)))
        elif is_path(source) and Path(source).suffix.lower() == ".toml":
            content = read_toml(input_path(source), options)
            scenarios += from_mapping(content, str(source), is_variable)
        elif fed.is_fed_table(table := open_source(source, options)):
            fed_tables.append(table)
        else:
            scenarios += from_table(table, is_variable)
    scenarios += fed.paths(fed_tables, sensitivities)
    if not scenarios:
        raise InputError("There is no scenario in what --scenarios names.")
    scenarios = driven(list(map(_apart_from_today, _weighted(scenarios, weights or {}))), link)
    names = {WEIGHTED} if any(scenario.weight is not None for scenario in scenarios) else set()
    for scenario in scenarios:
        if scenario.name in names or (
            scenario.name == BASE and any(s for _, s in scenario.sizes())
        ):
            raise InputError(f"The name {scenario.name!r} is taken. Give each scenario its own.")
        names.add(scenario.name)
        scenario.doubts()  # called only to refuse shocks of an absurd size
    return [scenario for scenario in scenarios if scenario.name != BASE]


def _variable_test(link: Link | None) -> Callable[[str], bool]:
    """Return a function that tells whether a name is that of a macro variable.

    With a link, any name counts as one unless it resembles a shock's name.
    """
    needed = {
        variable_key(v) for effect in (link.effects if link else ()) for v in effect.term.variables
    }

    def is_variable(name: str) -> bool:
        if is_known_variable(name) or variable_key(name) in needed:
            return True
        return bool(link) and not suggestion(name, SHOCKS)

    return is_variable


def _apart_from_today(scenario: Scenario) -> Scenario:
    """Rename a forecast or weighted scenario called "base", which is Obligor's name for today."""
    is_more = scenario.economy or scenario.weight is not None
    return replace(scenario, name=f"{BASE} case") if scenario.name == BASE and is_more else scenario


def _weighted(scenarios: list[Scenario], given: Mapping[str, float]) -> list[Scenario]:
    """Return the scenarios with the `given` weights applied, and all weights scaled to sum to 1.

    Before scaling, the weights must add up to about 1, or to about 100 as percentages.
    """
    names = [scenario.name for scenario in scenarios]
    if unknown := [name for name in given if loose(name) not in map(loose, names)]:
        raise InputError(
            f"--weight names {unknown[0]!r}, which is no scenario.{suggestion(unknown[0], names)} "
            f"They are: {some_of(names, 20)}."
        )
    if by_name := {loose(name): weight for name, weight in given.items()}:
        scenarios = [replace(s, weight=by_name.get(loose(s.name), s.weight)) for s in scenarios]
    if not (weights := [s.weight for s in scenarios if s.weight is not None]):
        return scenarios
    if not any(math.isclose(sum(weights), whole, rel_tol=0.011) for whole in (1, 100)):
        raise InputError(f"The scenarios' weights add up to {sum(weights):g}. Make that 1.")
    return [
        s if s.weight is None else replace(s, weight=s.weight / sum(weights)) for s in scenarios
    ]


def _built_in(name: str) -> Scenario:
    if name not in BUILT_IN:
        raise InputError(
            f"{name} is neither a file nor a built-in scenario.{suggestion(name, BUILT_IN)} "
            f"Those are: {', '.join(BUILT_IN)}."
        )
    return BUILT_IN[name]


def from_mapping(
    content: Mapping[str, Any], label: str, is_variable: Callable[[str], bool]
) -> list[Scenario]:
    """Return the scenarios in a mapping that has the form of a TOML file.

    The mapping holds `[[scenario]]` tables with a `name` each, or tables that are named after their
    scenario.
    """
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
    return [
        _from_toml_table(dict(table), str(number), is_variable)
        for number, table in enumerate(tables, 1)
    ]


def _from_toml_table(
    table: dict[str, Any], number: str, is_variable: Callable[[str], bool]
) -> Scenario:
    name, per_year = str(table.pop("name", number)), table.pop("periods_per_year", 1)
    sectors = table.pop("sectors", None) or table.pop("sector", {})
    table.pop("description", None)
    weight, start = table.pop("weight", None), table.pop("start", {})
    variables = {
        key: table.pop(key) for key in list(table) if key not in SHOCKS and is_variable(key)
    }
    if isinstance(sectors, str):  # the whole scenario is for one sector
        sectors, table = {sectors: table}, {}
    if not isinstance(sectors, Mapping) or not all(
        isinstance(s, Mapping) for s in sectors.values()
    ):
        raise InputError(
            f"In the scenario {name!r}, write a sector's shocks under [scenario.sectors.NAME]."
        )
    sizes = [size for shocks in (table, variables, *sectors.values()) for size in shocks.values()]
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
    economy = {key: [at(variables, k)[key] for k in range(len(steps))] for key in variables}
    given = [
        *itertools.chain(*economy.values()),
        *(start.values() if isinstance(start, Mapping) else [None]),
    ]
    if not all(map(is_number, given)):
        raise InputError(
            f"In the scenario {name!r}, each macro variable needs numbers, and so does each under "
            "[scenario.start]."
        )
    today = {variable_key(key): value for key, value in start.items()}
    economy = {key: [today.get(variable_key(key), math.nan), *v] for key, v in economy.items()}
    length = period_length(name, per_year) if lengths else 0.0
    return Scenario(name, steps, length, weight, economy, list(economy))
