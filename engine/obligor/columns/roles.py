"""The reading options that apply to only one of a command's files: `--sheet scenarios:Paths`."""

from collections.abc import Mapping
from typing import Any

from obligor.tables.options import name_list

Said = dict[str, Any]  # some of the keywords of `Reading`

ALL, INPUT = "", "input"
# These files have the vocabulary's columns, so an option with no role applies to them too.
LIKE_THE_INPUT = ("exposures", "balance", "rates", "history")
ROLES = (
    INPUT,
    *LIKE_THE_INPUT,
    "scenarios",
    "scale",
    "fx",
    "overrides",
    "previous",
    "sector_correlation",
)
_TABLES, _LISTS = ("columns", "units"), ("percent", "fraction", "skip_checks")


def split_by_role(reading: Mapping[str, Any]) -> dict[str, Said]:
    """Return the options for each role. Options that name no role are under `ALL`."""
    by_role: dict[str, Said] = {role: {} for role in (ALL, *ROLES)}
    for keyword, value in reading.items():
        if keyword in _TABLES:
            for text, entry in value.items():
                role, name = _role_and_rest(text)
                by_role[role].setdefault(keyword, {})[name] = entry
        elif keyword in _LISTS:
            for role, name in map(_role_and_rest, name_list(value)):
                by_role[role].setdefault(keyword, []).append(name)
        elif keyword == "sheet" and value is not None:
            sheets = value if isinstance(value, list | tuple) else [value]
            for role, name in map(_role_and_rest, map(str, sheets)):
                by_role[role][keyword] = name
        elif value:
            by_role[ALL][keyword] = value
    return by_role


def merged(*layers: Mapping[str, Any]) -> Said:
    """Return the options of all layers together. A later layer overrules an earlier one."""
    said: Said = {}
    for layer in layers:
        for keyword, value in layer.items():
            if keyword in _TABLES:
                said[keyword] = {**said.get(keyword, {}), **value}
            elif keyword in _LISTS:
                said[keyword] = [*said.get(keyword, ()), *name_list(value)]
            else:
                said[keyword] = value
    return said


def _role_and_rest(text: str) -> tuple[str, str]:
    role, colon, rest = str(text).partition(":")
    role = role.replace("-", "_")
    return (role, rest.strip()) if colon and role in ROLES else (ALL, text)
