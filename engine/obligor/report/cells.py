"""Formatting figures for a terminal or a page. A figure's name decides its format."""

import math
import re
from typing import Any

from obligor.words import in_percent

_SHARE = re.compile(
    r"(^|_)(pd|rate|share|importance|premium|coverage)($|_before|_after|_of_|_month_ago|_year_ago)"
)
_WITH_LEVEL = re.compile(r"((?:cumulative )?VaR|shortfall) (0\.\d+)")
_TITLES = {"auroc": "AUROC", "ks": "KS", "pd": "PD", "psi": "PSI", "rwa": "RWA", "ead": "EAD"}
_TITLES |= {
    "woe": "WoE",
    "iv": "IV",
    "var": "VaR",
    "id": "ID",
    "vif": "VIF",
    "f1": "F1",
    "lgd": "LGD",
    "ecl": "ECL",
}


def column_title(name: str) -> str:
    text = " ".join(_TITLES.get(word, word) for word in name.split("_"))
    if level := _WITH_LEVEL.fullmatch(text):
        text = f"{level[1]} {in_percent(level[2])}"
    return text[:1].upper() + text[1:]


def cell(name: str, value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, tuple | list):
        return " to ".join(cell(name, end) for end in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return str(value) if name == "year" else f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if is_share(name):
        return percent(value)
    if name.endswith("p_value"):
        return f"{value:.3f}" if value >= 0.001 else "<0.001"
    size = abs(value)
    if not size:
        return "0"
    if size < 0.01 and "auroc" not in name:
        return f"{value:.2g}"
    return f"{value:,.0f}" if size >= 1000 else f"{value:.1f}" if size >= 100 else f"{value:.3f}"


def is_share(name: str) -> bool:
    return bool(_SHARE.search(name))


def percent(share: float) -> str:
    """Format a share as a percentage.

    A small share keeps two significant digits, and only a true zero is shown as zero.
    """
    if not share or abs(share) >= 0.001:
        return f"{share:.2%}"
    if abs(share) < 1e-6:
        return "<0.0001%" if share > 0 else ">-0.0001%"
    return f"{share:.{-1 - math.floor(math.log10(abs(share)))}%}"


def amount(value: float, unit: str | None = None) -> str:
    """Format an amount in about four digits, such as 150.2 bn EUR."""
    text = cell("amount", float(value))
    for size, word in (1e6, "m"), (1e9, "bn"), (1e12, "tn"):
        if abs(value) >= size * 0.99995 and not (unit and unit.endswith("s")):
            text = f"{value / size:.4g} {word}"
    return f"{text} {unit}" if unit else text


def signed(value: float, unit: str | None = None) -> str:
    return ("+" if value >= 0 else "") + amount(value, unit)


def with_share(loss: float, exposure: float, unit: str | None) -> str:
    return f"{cell('share', loss / exposure if exposure else None)}; {amount(loss, unit)}"


def span(years: float) -> str:
    if years == 1:
        return "one year"
    if years == 0.25:
        return "one quarter"
    return f"{4 * years:g} quarters" if years % 1 and not years % 0.25 else f"{years:.3g} years"


def is_figure(value: Any) -> bool:
    return isinstance(value, int | float | tuple) and not isinstance(value, bool)


def without_empty(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    filled = {name for row in rows for name, value in row.items() if value is not None}
    return [{name: value for name, value in row.items() if name in filled} for row in rows]


def riskiest_as_shown(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the riskiest firms with their reasons by group, and not also by feature."""
    return [{name: value for name, value in row.items() if name != "reasons"} for row in rows]
