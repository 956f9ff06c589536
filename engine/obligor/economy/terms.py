"""Macro variables by name, and the terms of a link that are made of them."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from obligor.columns.vocabulary import spelling
from obligor.errors import InputError
from obligor.words import some_of, suggestion

Economy = Mapping[str, np.ndarray]  # each variable over even periods, under its table's own name

# For each variable: the sign of its effect on defaults, then its other names, the Fed's first.
KNOWN = {
    "unemployment": (1, "Unemployment rate", "UNRATE"),
    "gdp_growth": (-1, "Real GDP growth", "growth"),
    "income_growth": (-1, "Real disposable income growth"),
    "inflation": (0, "CPI inflation rate"),
    "short_rate": (0, "3-month Treasury rate"),
    "ten_year_yield": (0, "10-year Treasury yield", "DGS10"),
    "bbb_yield": (1, "BBB corporate yield"),
    "bbb_spread": (1,),
    "stock_index": (-1, "Dow Jones Total Stock Market Index (Level)"),
    "house_prices": (-1, "House Price Index (Level)"),
    "property_prices": (-1, "Commercial Real Estate Price Index (Level)"),
    "vix": (1, "Market Volatility Index (Level)"),
}
USUAL_TERMS = ("change(unemployment):cap=1.5", "bbb_spread")
_SPREADS = {"bbb_spread": ("bbb_yield", "ten_year_yield")}
_OURS = {
    spelling(str(name)): ours for ours, (_, *names) in KNOWN.items() for name in (ours, *names)
}
_TERM = re.compile(
    r"(?:(?P<form>change|growth)\((?P<inner>.+)\)|(?P<level>.+?))"
    r"(?P<options>(?::\s*(?:cap=\d+\.?\d*|sign=[+-]))*)"
)


def variable_key(name: str) -> str:
    return _OURS.get(spelling(name), spelling(name))


def is_known_variable(name: str) -> bool:
    return spelling(name) in _OURS


class Term(NamedTuple):
    """A regressor of a link: one variable, or the difference of two.

    The term is the level itself, or its change or growth over a period.
    """

    text: str
    variables: tuple[str, ...]
    form: str | None
    cap: float  # limits the term's size in the fit, so that one wild period does not decide it
    sign: int  # the sign that the coefficient should have, or 0 if none is expected

    @classmethod
    def parse(cls, text: str) -> "Term":
        found = _TERM.fullmatch(text.strip())
        variables = tuple(re.split(r"\s+-\s+", found["inner"] or found["level"])) if found else ()
        if not found or len(variables) > 2:
            raise InputError(
                f"{text!r} is no term. Write NAME, 'A - B', change(NAME) or growth(NAME), perhaps "
                "followed by :cap=1.5 or :sign=+."
            )
        options = dict(re.findall(r"(cap|sign)=([^:]+)", found["options"]))
        usual = KNOWN.get(variable_key(variables[0]), (0,))[0]
        sign = int(f"{options['sign']}1") if "sign" in options else int(str(usual))
        return cls(text.strip(), variables, found["form"], float(options.get("cap", "inf")), sign)

    @property
    def name(self) -> str:
        inner = " - ".join(self.variables)
        return f"{self.form}({inner})" if self.form else inner

    def columns(self, names: Iterable[str], where: str, remedy: str = "") -> list[list[str]]:
        """Return each variable's column among `names`, or the two columns whose spread it is."""
        by_key, found = {variable_key(name): name for name in names}, []
        for variable in self.variables:
            key = variable_key(variable)
            parts = [key] if key in by_key else _SPREADS.get(key, [key])
            if not all(part in by_key for part in parts):
                known = list(by_key.values())
                raise InputError(
                    f"{where} has no {variable}, which the link's {self.name} needs."
                    f"{suggestion(variable, known)}{remedy} "
                    f"It has: {some_of(known, 20) or 'no variable'}."
                )
            found.append([by_key[part] for part in parts])
        return found

    def levels(self, economy: Economy, where: str) -> np.ndarray:
        def difference(values: list[np.ndarray]) -> np.ndarray:
            return values[0] - sum(values[1:])

        columns = self.columns(economy, where)
        return difference([difference([economy[name] for name in some]) for some in columns])

    def values(self, economy: Economy, where: str) -> np.ndarray:
        """Return the term's value in each period: its level, change or growth.

        Growth is in percent, as 100 times the change of the logarithm.
        """
        levels = self.levels(economy, where)
        if self.form == "growth":
            levels = 100 * np.log(np.where(levels > 0, levels, np.nan))
        return np.diff(levels, prepend=np.nan) if self.form else levels
