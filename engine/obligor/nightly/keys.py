"""The values that each key of a night's configuration may hold, and the checks on them."""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from obligor.errors import InputError
from obligor.nightly.watch_rules import WatchRules
from obligor.remote.addresses import is_address, is_database
from obligor.words import suggestion


class Kind(NamedTuple):
    """A kind of value in TOML."""

    in_words: str
    types: tuple[type, ...]
    items: "Kind | None" = None  # the kind of a list's or a table's items


class Key(NamedTuple):
    kind: Kind
    is_input: bool = False  # whether it names files that the night reads


def table_of(items: Kind) -> Kind:
    return Kind("a table", (dict,), items)


SWITCH, TEXT = Kind("true or false", (bool,)), Kind("text in quotes", (str,))
NUMBER, WHOLE_NUMBER = Kind("a number", (int, float)), Kind("a whole number", (int,))
TEXT_OR_NUMBER = Kind("text or a number", (str, int, float))
TEXTS = Kind("text or a list of texts", (str, list), TEXT)
SHEETS = Kind("text, a number or a list of texts", (str, int, float, list), TEXT)
WHOLE_NUMBERS = Kind("a list of whole numbers", (list,), WHOLE_NUMBER)
RATES = Kind("a table of rates, or the name of a file", (str, dict), NUMBER)

OWN_KEYS = {
    "input": Key(TEXTS, is_input=True),
    "output": Key(TEXT),
    "table": Key(TEXT),
    "work": Key(TEXT),
    "part_rows": Key(WHOLE_NUMBER),
    "provision": Key(SWITCH),
    "workbook": Key(SWITCH),
    "traced_firms": Key(WHOLE_NUMBER),
    "grade_buffer": Key(NUMBER),
    "checks": Key(Kind("a table", (dict,))),
    "watch": Key(Kind("a table", (dict,))),
}
_SHARES = ("max_unscored_share", "max_remark_share", "max_firm_turnover")
_CHECKS = dict.fromkeys((*_SHARES, "max_psi", "max_row_change"), NUMBER) | {"unique_firms": SWITCH}
_WATCH = dict.fromkeys(WatchRules.__annotations__, Kind("a number or false", (int, float, bool)))


def check_settings(values: Mapping[str, Any], keys: Mapping[str, Key], label: str) -> None:
    kinds, checks = {name: key.kind for name, key in keys.items()}, values.get("checks", {})
    below = dict.fromkeys(_CHECKS, "under [checks]") | dict.fromkeys(_WATCH, "under [watch]")
    _check_table(values, kinds, label, below)
    above = dict.fromkeys(keys, "above the first [table]")
    _check_table(checks, _CHECKS, f"[checks] in {label}", above)
    _check_table(values.get("watch", {}), _WATCH, f"[watch] in {label}", above)
    for key in ("input", "output"):
        if not values.get(key):
            raise InputError(
                f'{label} has no {key}. Add a line such as {key} = "{key}-folder" at its top.'
            )
    if is_database(values["output"]) or ("table" in values and not is_database(values["table"])):
        raise InputError(
            f"In {label}, output is a folder, on disk or in a bucket, and table is a database's, "
            'such as "postgresql://risk@host/warehouse#pd".'
        )
    if is_address(values.get("work")):
        raise InputError(f"work in {label} must be a folder on disk.")
    if values.get("part_rows", 1) < 1:
        raise InputError(f"part_rows in {label} must be 1 or more.")
    if values.get("traced_firms", 0) < 0:
        raise InputError(f"traced_firms in {label} must be 0 or more.")
    if not 0 <= values.get("grade_buffer", 0) <= 1:
        raise InputError(f"grade_buffer in {label} must be a fraction from 0 to 1 (0.1 for 10%).")
    for key, limit in checks.items():
        if not 0 <= limit <= (1 if key in _SHARES else sys.float_info.max):
            allowed = "a fraction from 0 to 1 (0.02 for 2%)" if key in _SHARES else "0 or more"
            raise InputError(f"{key} in {label} must be {allowed}, not {limit}.")


def _check_table(
    values: Mapping[str, Any], kinds: Mapping[str, Kind], label: str, elsewhere: Mapping[str, str]
) -> None:
    """Raise an error for an unknown key, or for a value of the wrong kind.

    `elsewhere` says where the keys of other tables belong, for the error's hint.
    """
    for key, value in values.items():
        if key not in kinds:
            hint = suggestion(key, kinds) or f" The keys are: {', '.join(kinds)}."
            hint = f" It belongs {elsewhere[key]}." if key in elsewhere else hint
            raise InputError(f"{label} has the unknown key {key!r}.{hint}")
        kind, items = kinds[key], value if isinstance(value, list) else []
        of_items = kind.items.types if kind.items else ()
        if type(value) not in kind.types or any(type(item) not in of_items for item in items):
            raise InputError(f"{key} in {label} must be {kind.in_words}, not {value!r}.")
        if isinstance(value, dict) and kind.items:
            _check_table(value, dict.fromkeys(value, kind.items), f"[{key}] in {label}", {})
