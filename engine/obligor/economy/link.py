"""The link from the economy to PDs, and its file."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from obligor.columns.options import ReadOptions
from obligor.economy.terms import Economy, Term
from obligor.errors import InputError
from obligor.system.atomic import replacing, writing
from obligor.system.paths import PathLike, input_path, shown
from obligor.tables.formats.toml import is_number, read_toml
from obligor.words import suggestion

FORMAT, FORMAT_VERSION = "obligor-link", 1
SHIPPED_LINKS = {"us-business-loans": Path(__file__).parent / "shipped" / "us-business-loans.toml"}
# A level this many times beyond its historical range is taken to be in another unit.
OTHER_UNIT = 10


class Effect(NamedTuple):
    term: Term
    coefficient: float
    # The lowest and highest that the fit saw: `values` of the term, `levels` of its variable.
    values: Sequence[float] = (-math.inf, math.inf)
    levels: Sequence[float] = (-math.inf, math.inf)

    @property
    def has_wrong_sign(self) -> bool:
        return self.term.sign * self.coefficient < 0


@dataclass(frozen=True)
class Link:
    """A model of the default rate: each period, its Φ⁻¹ moves by the constant and the effects."""

    name: str
    effects: Sequence[Effect] = ()
    constant: float = 0.0
    periods_per_year: float = 1.0
    asset_correlation: float | None = None

    def shifts(self, economy: Economy, years_per_period: float, where: str) -> np.ndarray:
        """Return the cumulative shift in Φ⁻¹ of the default rate for each future period.

        The first period of `economy` is today, and gets no entry.
        """
        length = years_per_period * self.periods_per_year  # in the link's periods
        trend, news = self.constant * length, np.array(0.0)
        for term, coefficient, *_ in self.effects:
            values = term.values(economy, where)[1:]
            if not np.isfinite(values).all():
                remedy = "Give a number for each period."
                if term.form and not np.isfinite(term.levels(economy, where)[0]):
                    remedy = (
                        "Give today's value too: in a table as period 0 or as the scenario "
                        "'actual', and in TOML under [scenario.start]."
                    )
                raise InputError(f"{where} leaves {term.name} undefined. {remedy}")
            today = 0.0 if term.form else _today(term.values(economy, where))
            weight = coefficient * (1 if term.form else length)
            trend, news = trend + weight * today, news + weight * (values - today)
        is_start_known = len(news) > 1 or not self._without_today(economy, where)
        return np.cumsum(without_drift(trend, news) if is_start_known else trend + news)

    def _without_today(self, economy: Economy, where: str) -> list[str]:
        """Return the names of the level terms for which the scenario gives no value for today."""
        levels = (effect.term for effect in self.effects if not effect.term.form)
        return [term.name for term in levels if not np.isfinite(term.values(economy, where)[0])]

    def doubts(self, economy: Economy, years_per_period: float, where: str) -> list[str]:
        """Return notes on where a scenario lacks today's values or leaves the range of the fit.

        Raise an error if a variable seems to be in another unit than it was fitted in.
        """
        notes, length = [], max(1, years_per_period * self.periods_per_year)
        unknown = self._without_today(economy, where)
        has_several_periods = any(len(path) > 2 for path in economy.values())  # today is first
        if unknown and has_several_periods:
            notes.append(
                f"{where} does not give today's {', '.join(unknown)}, so the value of the first "
                "period is used as today's value. Give today's value as period 0, or in TOML "
                "under [scenario.start]."
            )
        for term, _, seen, (lowest, highest) in self.effects:
            levels, values = term.levels(economy, where)[1:], term.values(economy, where)[1:]
            is_apart = levels.max() < lowest / OTHER_UNIT or levels.min() > highest * OTHER_UNIT
            if lowest > 0 and is_apart:
                raise InputError(
                    f"{where} has {' - '.join(term.variables)} at {levels[0]:g}, and the link was "
                    f"fitted on {lowest:g} to {highest:g}. Give it in the same unit."
                )
            if 0 < abs(levels).max() < min(0.1, (highest - lowest) / OTHER_UNIT**2):
                notes.append(
                    f"{where} has {' - '.join(term.variables)} near zero throughout. If 0.02 means "
                    f"2%, write 2: the link was fitted on {lowest:g} to {highest:g}."
                )
            low, high = np.multiply(seen, length if term.form else 1)
            if (beyond := np.maximum(low - values, values - high)).max() > 0.01 * (high - low):
                notes.append(
                    f"{where} takes {term.name} to {values[beyond.argmax()]:.3g}, and the link saw "
                    f"{low:.3g} to {high:.3g}. Its effect is extended in a straight line."
                )
        return notes

    @property
    def sign_notes(self) -> list[str]:
        return [
            f"{effect.term.name} has the wrong sign in {self.name} ({effect.coefficient:.3g}), so "
            "a worse economy can lower the PDs. Fit the link without it."
            for effect in self.effects
            if effect.has_wrong_sign
        ]

    def write(self, path: Path, fitted: Mapping[str, Any]) -> None:
        """Write the link as TOML. `fitted` describes the fit for people, and is not read back."""
        head = {"format": FORMAT, "format_version": FORMAT_VERSION}
        if self.effects:
            head |= {"periods_per_year": self.periods_per_year, "constant": self.constant}
        tables = [_lines(head | {"asset_correlation": self.asset_correlation})]
        for term, coefficient, values, levels in self.effects:
            own = {"term": term.text, "coefficient": coefficient}
            tables.append(f"[[effect]]\n{_lines(own | {'values': values, 'levels': levels})}")
        with replacing(path) as draft, writing(path):
            draft.write_text("\n".join([*tables, f"[fitted]\n{_lines(fitted)}"]), "utf-8")


def without_drift(trend: float, news: np.ndarray) -> np.ndarray:
    """Return each period's move, which is zero in an economy that stays where it is.

    The fit makes a move the sum of two parts. The `trend` is what the constant and today's levels
    give, and the `news` what comes from any departure from today. The trend counts only as far as
    there is news, so a large move is just the fitted one.
    """
    return news + np.clip(trend, -abs(news), abs(news))


def _today(values: np.ndarray) -> float:
    return float(values[0] if np.isfinite(values[0]) else values[1])


def _lines(table: Mapping[str, Any]) -> str:
    """Return the entries of `table` that are not None, as lines of TOML.

    Values are written as JSON, whose numbers, lists and printable strings are valid TOML too.
    """

    def plain(value: Any) -> Any:
        if isinstance(value, str):
            return "".join(c if c.isprintable() else " " for c in value)
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return float(f"{value:.8g}") if isinstance(value, float) else value

    return "".join(
        f"{key} = {json.dumps(plain(value), ensure_ascii=False)}\n"
        for key, value in table.items()
        if value is not None
    )


def read_link(source: PathLike) -> Link:
    """Read a link from a file, or by the name of a built-in link."""
    name, path = shown(source), input_path(source)
    if not path.is_file() and name not in SHIPPED_LINKS:
        raise InputError(
            f"{name} is neither a file nor a built-in link.{suggestion(name, SHIPPED_LINKS)} Give "
            f"{', '.join(SHIPPED_LINKS)}, or a file from obligor macro."
        )
    content = read_toml(path if path.is_file() else SHIPPED_LINKS[name], ReadOptions())
    if content.get("format") != FORMAT:
        raise InputError(f"{name} is not a link. Make one with obligor macro.")
    if content.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{name} has another format version than {FORMAT_VERSION}. Upgrade Obligor."
        )
    try:
        return _link_of(name, content)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{name} is damaged: look at {error}. Correct it, or fit the link again."
        ) from None


def _link_of(name: str, content: dict[str, Any]) -> Link:
    def number(table: dict[str, Any], key: str, low: float = -1e6, high: float = 1e6) -> float:
        if not (is_number(table[key]) and low <= table[key] < high):
            raise KeyError(key)
        return float(table[key])

    def ends(table: dict[str, Any], key: str) -> Sequence[float]:
        pair = table.get(key, [-1e300, 1e300])
        if len(pair) != 2 or not all(map(is_number, pair)):
            raise KeyError(key)
        return tuple(pair)

    effects = [
        Effect(
            Term.parse(t["term"]), number(t, "coefficient"), ends(t, "values"), ends(t, "levels")
        )
        for t in content.get("effect", [])
    ]
    correlation = None
    if "asset_correlation" in content:
        correlation = number(content, "asset_correlation", 0, 1)
    if not effects:
        return Link(name, asset_correlation=correlation)
    per_year = number(content, "periods_per_year", 1, 13)
    return Link(name, effects, number(content, "constant"), per_year, correlation)
