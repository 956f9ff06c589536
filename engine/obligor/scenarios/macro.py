"""What a scenario's macro variables do: they drive the PDs through a link, or else get a note."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from obligor.economy.link import SHIPPED_LINKS, Link
from obligor.errors import InputError
from obligor.scenarios.scenario import Scenario
from obligor.words import some_of


def driven(scenarios: Sequence[Scenario], link: Link | None) -> list[Scenario]:
    if link is None:
        return list(map(_without_link, scenarios))
    if not link.effects:
        raise InputError(f"{link.name} has a correlation only. Fit it again with --history.")
    if not any(scenario.economy for scenario in scenarios):
        needed = ", ".join(name for effect in link.effects for name in effect.term.variables)
        raise InputError(
            f"--macro needs scenarios with {needed}. Give --scenarios the Fed's files, or a table "
            "of quarters or years."
        )
    return [_with_link(scenario, link) for scenario in scenarios]


def _without_link(scenario: Scenario) -> Scenario:
    if not scenario.idle_variables:
        return scenario
    note = (
        f"Ignored in the scenarios: {some_of(scenario.idle_variables, 20)}. To drive the PDs from "
        f"the economy, add --macro {next(iter(SHIPPED_LINKS))}, or a link from obligor macro."
    )
    return replace(scenario, notes=[*scenario.notes, note])


def _with_link(scenario: Scenario, link: Link) -> Scenario:
    where = f"The scenario {scenario.name!r}"
    if not scenario.economy:
        note = f"{where} has no macro variable, so only its shocks count."
        return replace(scenario, notes=[*scenario.notes, note])
    economy = {name: np.array(values) for name, values in scenario.economy.items()}
    length = scenario.years_per_period or 1.0
    shifts = link.shifts(economy, length, where).tolist()
    notes = link.doubts(economy, length, where)
    used = [n for e in link.effects for some in e.term.columns(economy, where) for n in some]
    if ignored := [name for name in scenario.idle_variables if name not in used]:
        notes.append(
            f"Ignored in the scenarios, as the link has no use for them: {some_of(ignored, 20)}."
        )
    if others := dict.fromkeys(n for n, size in scenario.sizes() if size and n != "lgd_shift"):
        notes.append(
            f"{where} has {', '.join(others)} on top of the link, which carries the whole cycle. "
            "Keep only what the economy does not explain, or it counts twice."
        )
    steps = [step.plus("probit_shift", s) for step, s in zip(scenario.steps, shifts, strict=True)]
    kept = {
        " - ".join(e.term.variables): e.term.levels(economy, where).tolist() for e in link.effects
    }
    notes = [*scenario.notes, *link.sign_notes, *notes]
    return replace(scenario, steps=steps, economy=kept, idle_variables=(), notes=notes)
