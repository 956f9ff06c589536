"""The configuration of a nightly run."""

import inspect
import json
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from obligor.columns.options import ReadOptions
from obligor.economy.link import SHIPPED_LINKS
from obligor.errors import InputError
from obligor.models.file import SHIPPED
from obligor.nightly.manifest import read_manifest
from obligor.nightly.records import Manifest
from obligor.remote.addresses import check_address, is_address, is_database
from obligor.remote.database import Database
from obligor.remote.mirror import Mirror
from obligor.scenarios.scenario import BUILT_IN
from obligor.system.paths import input_path, output_path, shown
from obligor.tables.formats.toml import read_toml
from obligor.words import suggestion

_NUMBER = (int, float)
_TEXTS = (str, list)
_KEYS: dict[str, Any] = {
    "input": _TEXTS,
    "output": str,
    "table": str,
    "work": str,
    "method": str,
    "drift": str,
    "horizon": _NUMBER,
    "rate": _NUMBER,
    "long_debt_weight": _NUMBER,
    "model": str,
    "model_only": bool,
    "pd_from": str,
    "horizons": list,
    "base_rate": _NUMBER,
    "odds_factor": _NUMBER,
    "scale": str,
    "premium": bool,
    "keep": _TEXTS,
    "lgd": _NUMBER,
    "scenarios": _TEXTS,
    "sensitivities": dict,
    "exposures": str,
    "fx": (str, dict),
    "macro": str,
    "weights": dict,
    "lifetime": bool,
    "discount_rate": _NUMBER,
    "downturn_lgd": bool,
    "pd_floor": _NUMBER,
    "part_rows": int,
    "device": str,
    "threads": int,
    "columns": dict,
    "units": dict,
    "percent": _TEXTS,
    "fraction": _TEXTS,
    "decimal": str,
    "dates": str,
    "encoding": str,
    "names": _TEXTS,
    "sheet": (str, int),
    "checks": dict,
}
_CHECKS: dict[str, Any] = {
    "max_unscored_share": _NUMBER,
    "max_remark_share": _NUMBER,
    "max_psi": _NUMBER,
    "max_row_change": _NUMBER,
    "max_firm_turnover": _NUMBER,
    "unique_firms": bool,
}
SIDE_FILES = ("model", "scale", "exposures", "fx", "macro")
OF_LOANS = ("exposures", "fx", "lgd")
OF_STRESS: tuple[str, ...] = ("scenarios", "sensitivities", "pd_floor", "macro", "weights")
OF_STRESS += ("lifetime", "discount_rate", "downturn_lgd")
_SHARES = ("max_unscored_share", "max_remark_share", "max_firm_turnover")
_IN_WORDS = {
    str: "text in quotes",
    bool: "true or false",
    int: "a whole number",
    dict: "a table",
    list: "a list of whole numbers",
    _NUMBER: "a number",
    (str, dict): "a table of rates, or the name of a file",
    _TEXTS: "text or a list of texts",
}


@dataclass(frozen=True)
class Config:
    """`values` has the keys of the file, with its paths made absolute and the date filled in."""

    values: dict[str, Any]
    as_of: str
    audited: Manifest | None = None  # the manifest that it was read from
    with_addresses: dict[str, Any] | None = None  # the values, if these now name local copies

    @property
    def settings(self) -> dict[str, Any]:
        """As a manifest records them."""
        return self.with_addresses or self.values

    def fetched(self, mirror: Mirror) -> "Config":
        keys = [key for key in ("input", "scenarios", *SIDE_FILES) if key in self.values]
        copies = {key: mirror.input(self.values[key]) for key in keys}
        return replace(self, values=self.values | copies, with_addresses=self.values)

    def __getitem__(self, key: str) -> Any:
        return self.values.get(key)

    def taken_by(self, maker: Callable[..., object]) -> dict[str, Any]:
        """Return the settings that a record of options has a parameter for."""
        wanted = inspect.signature(maker).parameters
        return {key: value for key, value in self.values.items() if key in wanted}

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(**self.taken_by(ReadOptions), one_of_several=bool(self["exposures"]))


def read_config(source: Any, as_of: str | None, output: Any) -> Config:
    """From a TOML file, a night's manifest or a mapping. Paths are relative to the file."""
    label, folder, audited = "The configuration", Path.cwd(), None
    if isinstance(source, Mapping):
        values = json.loads(json.dumps(source, default=str))
    else:
        with Mirror.temporary() as mirror:
            path = input_path(mirror.input(source))
            audited = read_manifest(path) if path.suffix == ".json" else None
            values = dict(audited["settings"]) if audited else read_toml(path, ReadOptions())
            label, folder = shown(path), folder if is_address(source) else path.resolve().parent
    if audited and as_of not in (None, audited["as_of"]):
        raise InputError(f"{label} is the night of {audited['as_of']}. Leave out --as-of.")
    if not (as_of := audited["as_of"] if audited else as_of):
        raise InputError("Give the night's date, such as --as-of 2026-12-18.")
    if output is not None:
        values["output"] = output if is_address(output) else str(output_path(output).resolve())
    _check(values, label)
    return Config(_located(values, folder, as_of), as_of, audited)


def in_terms_of_keys(text: str) -> str:
    """`text`, and where to put any option of `score` or `stress` that it advises."""
    options = dict.fromkeys(re.findall(r"(?<=--)[a-z][a-z-]*", text))
    keys = (
        f"{name}s" if name in ("column", "unit", "weight") else name.replace("-", "_")
        for name in options
    )
    places = [
        f"--{name} is the table [{key}]" if _KEYS[key] is dict else f"--{name} is the key {key}"
        for name, key in zip(options, keys, strict=True)
        if key in _KEYS
    ]
    return f"{text} In a night's configuration, {' and '.join(places)}." if places else text


def _located(values: dict[str, Any], folder: Path, as_of: str) -> dict[str, Any]:
    def located(key: str, text: str) -> str:
        if text in {"scenarios": BUILT_IN, "scale": ["master"]}.get(key, ()):
            return text
        if key == "macro" and text in SHIPPED_LINKS and not (folder / text).is_file():
            return text
        if key == "model" and text in SHIPPED and not (folder / text).is_file():
            return SHIPPED[text]
        if is_database(text):
            address, mark, what = text.partition("#")
            return str(Database.of(address.replace("{as_of}", as_of) + mark + what, folder))
        if is_address(text := text.replace("{as_of}", as_of)):
            check_address(text)
            return text.rstrip("/")
        return str(folder / input_path(text))

    paths: dict[str, Any] = {}
    for key in values.keys() & {"input", "scenarios"}:
        texts = [values[key]] if isinstance(values[key], str) else values[key]
        paths[key] = [located(key, text) for text in texts]
    for key in values.keys() & {"output", "table", "work", *SIDE_FILES}:
        paths[key] = located(key, values[key]) if isinstance(values[key], str) else values[key]
    for text in paths["input"]:
        if is_address(text) and f"{paths['output']}/".startswith(f"{text}/"):
            raise InputError(f"The output folder lies in the input {text}. Move it elsewhere.")
    return values | paths


def _check(values: Mapping[str, Any], label: str) -> None:
    _check_table(values, _KEYS, label)
    _check_table(values.get("checks", {}), _CHECKS, f"[checks] in {label}")
    kinds = {"columns": _TEXTS, "units": (str, *_NUMBER)}
    for name, kind in (kinds | dict.fromkeys(("sensitivities", "weights", "fx"), _NUMBER)).items():
        table = values[name] if isinstance(values.get(name), dict) else {}
        _check_table(table, dict.fromkeys(table, kind), f"[{name}] in {label}")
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
    for key, limit in values.get("checks", {}).items():
        if not 0 <= limit <= (1 if key in _SHARES else sys.float_info.max):
            allowed = "a fraction from 0 to 1 (0.02 for 2%)" if key in _SHARES else "0 or more"
            raise InputError(f"{key} in {label} must be {allowed}, not {limit}.")


def _check_table(values: Mapping[str, Any], kinds: Mapping[str, Any], label: str) -> None:
    for key, value in values.items():
        if key not in kinds:
            raise InputError(f"{label} has the unknown key {key!r}.{_hint(key, kinds)}")
        fits = isinstance(value, kinds[key]) and isinstance(value, bool) == (kinds[key] is bool)
        items = value if isinstance(value, list) else []
        if not (fits and all(type(item) is (int if kinds[key] is list else str) for item in items)):
            wanted = _IN_WORDS.get(kinds[key], "text")
            given = repr(value)
            raise InputError(f"{key} in {label} must be {wanted}, not {given}.")


def _hint(key: str, known: Mapping[str, Any]) -> str:
    if key in _CHECKS:
        return " It belongs under [checks]."
    if key in _KEYS:
        return " It belongs above the first [table]."
    return suggestion(key, known) or f" The keys are: {', '.join(known)}."
