"""Layouts, which save how a user's files were read, so that later files are read the same way."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from obligor.columns.roles import INPUT, ROLES, Said, merged
from obligor.errors import InputError, check_choice
from obligor.system.paths import PathLike, input_path, shown
from obligor.tables.formats.toml import is_number, read_toml
from obligor.tables.options import DecimalMark, FormatOptions, Notation
from obligor.words import suggestion

FORMAT, FORMAT_VERSION = "obligor-layout", 1
ColumnType = Literal["number", "date", "label", "text"]

_TEXT, _LIST = ("text in quotes", str), ("a list of texts", list)
_SWITCH, _SIZE = ("true or false", bool), ("a number of zero or more", float)
_Kinds = dict[str, tuple[str, type]]
_OF_A_FILE: _Kinds = dict.fromkeys(("sheet", "encoding", "decimal", "dates"), _TEXT)
_OF_A_FILE |= {"names": _LIST, "skip_checks": _LIST, "rows": _SIZE, "columns": ("a table", dict)}
_OF_A_FILE |= {"units": ("a table of texts", dict)}
_OF_A_COLUMN: _Kinds = dict.fromkeys(("name", "type", "unit", "decimal"), _TEXT)
_OF_A_COLUMN |= {"negative": _SWITCH, "typical": _SIZE, "money": _SIZE, "filled": _SIZE}
_FORMAT_KEYS = ("sheet", "encoding", "decimal", "dates", "names", "units", "skip_checks")
_INTRODUCTION = """\
# How Obligor reads these files. Give it to any command with --layout.
# Each column is listed under our name for it. Its "typical" size is the median, in our unit."""


@dataclass(frozen=True, kw_only=True)
class ColumnLayout:
    name: str  # the column's name in the file
    type: ColumnType = "number"
    unit: str | None = None  # a unit that an option gave; a unit in the header is part of `name`
    decimal: DecimalMark | None = None  # set only if it differs from the file's
    negative: bool = False  # whether the file writes the column with the other sign
    typical: float | None = None
    money: float | None = None  # the unit of a typical amount, if that is known
    filled: float | None = None  # the share of the rows that have a number other than zero


@dataclass(frozen=True, kw_only=True)
class FileLayout:
    path: str = ""  # the layout file's own path, for messages
    role: str = INPUT
    sheet: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    dates: str | None = None
    names: list[str] = field(default_factory=list)
    units: Mapping[str, str] = field(default_factory=dict)  # such as that of all money
    skip_checks: list[str] = field(default_factory=list)
    rows: int = 0  # the number of rows that the typical sizes were taken from
    columns: Mapping[str, ColumnLayout] = field(default_factory=dict)

    @property
    def options(self) -> Said:
        """Return the layout's reading options for the whole file, without those of its columns."""
        return {key: value for key in _FORMAT_KEYS if (value := getattr(self, key))}

    def as_settings(self) -> Said:
        """Return options that read a file as the layout does, but do not refuse departures."""
        units = {
            ours: f"negative {each.unit or ''}".strip() if each.negative else each.unit
            for ours, each in self.columns.items()
            if each.negative or each.unit
        }
        columns = {ours: each.name for ours, each in self.columns.items()}
        return merged(self.options, {"columns": columns, "units": units})

    @property
    def notations(self) -> dict[str, Notation]:
        """Return the notation of each column that the options for the whole file do not settle."""
        return {
            each.name: Notation(each.decimal or self.decimal, holds_dates=each.type == "date")
            for ours, each in self.columns.items()
            if each.decimal or ours == "maturity"
        }


def how_to_accept(layout: FileLayout) -> str:
    files = "FILE" if layout.role == INPUT else f"INPUT --{layout.role} FILE"
    return (
        "To accept the change, save the layout again: "
        f"obligor check {files} --layout {layout.path} -o NEW.toml"
    )


def read_layout(given: PathLike) -> dict[str, FileLayout]:
    """Return the layout of each file, by its role."""
    path = input_path(given)
    content, label = read_toml(path, FormatOptions()), shown(path)
    if content.pop("format", None) != FORMAT:
        raise InputError(
            f"{label} is not a layout. Make one with: obligor check FILE -o layout.toml"
        )
    if (version := content.pop("format_version", None)) != FORMAT_VERSION:
        raise InputError(
            f"{label} has format version {version}, and this Obligor reads version "
            f"{FORMAT_VERSION}. Upgrade Obligor, or save the layout again with obligor check."
        )
    _check_table(content, dict.fromkeys(ROLES, ("a table", dict)), label)
    return {role: _file_layout(table, label, role) for role, table in content.items()}


def _file_layout(table: dict[str, Any], label: str, role: str) -> FileLayout:
    _check_table(table, _OF_A_FILE, f"[{role}] of {label}")
    columns = {}
    for ours, entry in table.pop("columns", {}).items():
        where = f"[{role}.columns.{ours}] of {label}"
        if not isinstance(entry, dict) or "name" not in entry:
            raise InputError(f'{where} needs the name in the file, as in name = "{ours}".')
        _check_table(entry, _OF_A_COLUMN, where)
        check_choice(f"type in {where}", entry.get("type", "number"), get_args(ColumnType))
        check_choice(f"decimal in {where}", entry.get("decimal", "point"), get_args(DecimalMark))
        columns[ours] = ColumnLayout(**entry)
    return FileLayout(**table, columns=columns, path=label, role=role)


def _check_table(table: Mapping[str, Any], kinds: _Kinds, where: str) -> None:
    for key, value in table.items():
        if key not in kinds:
            hint = suggestion(key, kinds) or f" The keys are: {', '.join(kinds)}."
            raise InputError(f"{where} has the unknown key {key!r}.{hint}")
        in_words, kind = kinds[key]
        fits = is_number(value) and value >= 0 if kind is float else isinstance(value, kind)
        items = value if kind is list else value.values() if fits and key == "units" else ()
        if not (fits and all(isinstance(item, str) for item in items)):
            raise InputError(f"{key} in {where} must be {in_words}, not {value!r}.")


def layout_text(files: Mapping[str, FileLayout]) -> str:
    lines = [_INTRODUCTION, *_assignments({"format": FORMAT, "format_version": FORMAT_VERSION})]
    for role, layout in files.items():
        own = {
            key: value
            for key, value in vars(layout).items()
            if key not in ("path", "role", "columns")
        }
        lines += ["", f"[{role}]", *_assignments(own), "", f"[{role}.columns]"]
        for ours, column in layout.columns.items():
            lines += _assignments({ours: vars(column)})
    return "\n".join(lines) + "\n"


def _assignments(values: Mapping[str, Any]) -> list[str]:
    def key_of(name: str) -> str:
        return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)

    return [f"{key_of(name)} = {_toml(value)}" for name, value in values.items() if value]


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, float) and value.is_integer() and value < 1e15:
        return f"{int(value):_}"
    # JSON writes text, numbers and lists as TOML does, except for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
