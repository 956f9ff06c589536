"""Scenarios: named shocks, for all firms or by sector, at one time or along a path."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from obligor.errors import InputError
from obligor.scenarios.shocks import SHOCKS, Kind
from obligor.tables.formats.toml import is_number
from obligor.tables.values.names import loose
from obligor.words import suggestion

BASE, WEIGHTED = "base", "weighted"

Shocks = Mapping[str, float]


@dataclass(frozen=True)
class Step:
    """The state of the world at one time, relative to today."""

    period: str | None
    shocks: Shocks
    by_sector: Mapping[str, Shocks] = field(default_factory=dict)  # overrides of `shocks`

    def table(self, sectors: Sequence[str]) -> np.ndarray:
        """Return a row for each sector, with a column for each of `SHOCKS`."""
        table = np.tile([float(self.shocks.get(name, 0)) for name in SHOCKS], (len(sectors), 1))
        for sector, shocks in self.by_sector.items():
            rows = [row for row, name in enumerate(sectors) if loose(name) == loose(sector)]
            for name, size in shocks.items():
                table[rows, SHOCKS[name].slot] = size
        return table

    def sizes(self) -> list[tuple[str, float]]:
        return [
            pair for shocks in (self.shocks, *self.by_sector.values()) for pair in shocks.items()
        ]

    def plus(self, shock: str, size: float) -> "Step":
        def added(shocks: Shocks) -> Shocks:
            return {**shocks, shock: shocks.get(shock, 0) + size}

        by_sector = {s: added(v) if shock in v else v for s, v in self.by_sector.items()}
        return Step(self.period, added(self.shocks), by_sector)

    def scaled(self, factor: float) -> "Step":
        def times(shocks: Shocks) -> Shocks:
            return {name: size * factor for name, size in shocks.items()}

        return Step(
            self.period, times(self.shocks), {s: times(v) for s, v in self.by_sector.items()}
        )


@dataclass(frozen=True)
class Scenario:
    name: str
    steps: Sequence[Step]
    years_per_period: float = 0.0  # 0 for a single step that is no path
    weight: float | None = None
    economy: Mapping[str, Sequence[float]] = field(default_factory=dict)  # today, and at each step
    idle_variables: Sequence[str] = ()  # the variables of `economy` that drive no shock
    horizon: int | None = None  # the number of steps that the headline loss covers; None for all
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.weight is not None and not (is_number(self.weight) and self.weight >= 0):
            raise InputError(
                f"The weight of the scenario {self.name!r} is {self.weight!r}. Give zero or more."
            )
        for name, size in self.sizes():
            check_shock_name(name, f"The scenario {self.name!r}")
            if not is_number(size):
                raise InputError(
                    f"{name} in the scenario {self.name!r} must be a number, not {size!r}."
                )
            if size <= SHOCKS[name].least:
                raise InputError(
                    f"{name} in the scenario {self.name!r} is {size:g}, a fall of 100% or more. "
                    "Shocks are fractions above -1: -0.3 is a fall of 30%."
                )
            if SHOCKS[name].kind is Kind.EVENT and size < 0:
                raise InputError(
                    f"{name} in the scenario {self.name!r} is {size:g}. An event's size is zero or "
                    "more: 0.1 is a tenth."
                )
            if name == "rate_shift" and abs(size) >= 0.5:
                raise InputError(
                    f"rate_shift in the scenario {self.name!r} is {size:g}. It is a fraction: "
                    "0.02 is two percentage points."
                )

    def sizes(self) -> list[tuple[str, float]]:
        return [pair for step in self.steps for pair in step.sizes()]

    def doubts(self) -> list[str]:
        """Return notes on shocks that look like percentages. Raise an error for an absurd size."""
        notes = {}
        for name, size in self.sizes():
            shock = SHOCKS[name]
            meaning = (
                "standard deviations"
                if shock.kind is Kind.SYSTEMATIC
                else f"a change of {size:.0%}"
            )
            text = f"{name} in the scenario {self.name!r} is {size:g}, which means {meaning}."
            if abs(size) >= shock.absurd:
                raise InputError(f"{text} Write a fraction, such as 0.3 for 30%.")
            if abs(size) > shock.doubtful:
                notes[name] = text
        return [*notes.values(), *self.notes]

    @property
    def headline_steps(self) -> int:
        return min(len(self.steps), self.horizon or len(self.steps))

    @property
    def headline_years(self) -> float:
        return self.headline_steps * (self.years_per_period or 1.0)

    @property
    def step_ends(self) -> list[float]:
        """Return each step's end in years from today. A scenario that is no path lasts one year."""
        return [(k + 1) * (self.years_per_period or 1.0) for k in range(len(self.steps))]

    @property
    def furthest_shocks(self) -> dict[str, float]:
        """Return each shock's size where it is furthest from today.

        A sector's own shock has a separate entry, such as "equity_shock in Retail".
        """
        found: dict[str, float] = {}
        for step in self.steps:
            for sector, own in {"": step.shocks, **step.by_sector}.items():
                for name, size in own.items():
                    key = f"{name} in {sector}" if sector else name
                    if abs(size) > abs(found.get(key, 0)):
                        found[key] = size
        return found

    def headline(self) -> "Scenario":
        """Return the steps that the headline loss is over, as a scenario with no weight."""
        return replace(self, steps=self.steps[: self.headline_steps], weight=None)

    def scaled(self, factor: float) -> "Scenario":
        return replace(self, steps=[step.scaled(factor) for step in self.steps])

    @property
    def largest_scale(self) -> float:
        """Return the factor on all shocks at which the first of them would leave its range."""
        falls = [SHOCKS[name].least / size for name, size in self.sizes() if size < 0]
        rates = [0.5 / abs(size) for name, size in self.sizes() if name == "rate_shift" and size]
        events = [(SHOCKS[name], size) for name, size in self.sizes() if size]
        rates += [shock.absurd / size for shock, size in events if shock.kind is Kind.EVENT]
        return min([*falls, *rates], default=math.inf)


def check_shock_name(name: str, where: str) -> None:
    if name not in SHOCKS:
        raise InputError(
            f"{where} has {name!r}, which is no shock.{suggestion(name, SHOCKS)} The shocks are: "
            f"{', '.join(SHOCKS)}. A macro variable needs --macro."
        )


def at_once(name: str, **shocks: float) -> Scenario:
    return Scenario(name, [Step(None, shocks)])


# Illustrations of a plausible size, not estimates of any past event.
BUILT_IN = {
    scenario.name: scenario
    for scenario in (
        at_once("mild-recession", equity_shock=-0.15, vol_shock=0.15, private_factor_shift=-0.6),
        at_once(
            "severe-recession",
            equity_shock=-0.45,
            vol_shock=0.5,
            rate_shift=-0.02,
            private_factor_shift=-2.0,
        ),
        at_once("market-crash", equity_shock=-0.35, vol_shock=0.8),
        at_once("rate-rise", equity_shock=-0.1, rate_shift=0.03, interest_shock=0.4),
        at_once(
            "profit-squeeze",
            asset_shock=-0.1,
            sales_shock=-0.1,
            ebit_shock=-0.4,
            ebitda_shock=-0.3,
            net_income_shock=-0.5,
        ),
    )
}
