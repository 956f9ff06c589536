"""The configuration of a nightly run."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from obligor.errors import InputError, suggestion
from obligor.market.snapshot import MarketOptions
from obligor.portfolio.scenarios import BUILT_IN
from obligor.tables.options import Reading, ReadOptions
from obligor.tables.source import reading
from obligor.tables.toml import read_toml

MANIFEST_FORMAT, MANIFEST_VERSION = "obligor-night", 1

_NUMBER = (int, float)
_TEXTS = (str, list)
_KEYS: dict[str, Any] = {
    "input": _TEXTS,
    "output": str,
    "method": str,
    "drift": str,
    "horizon": _NUMBER,
    "rate": _NUMBER,
    "long_debt_weight": _NUMBER,
    "model": str,
    "model_only": bool,
    "scale": str,
    "premium": bool,
    "keep": _TEXTS,
    "lgd": _NUMBER,
    "scenarios": _TEXTS,
    "sensitivities": dict,
    "pd_floor": _NUMBER,
    "part_rows": int,
    "device": str,
    "threads": int,
    "columns": dict,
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
    "max_psi": _NUMBER,
    "max_row_change": _NUMBER,
    "unique_firms": bool,
}
_IN_WORDS = {
    str: "text in quotes",
    bool: "true or false",
    int: "a whole number",
    dict: "a table",
    _NUMBER: "a number",
    _TEXTS: "text or a list of texts",
}


@dataclass(frozen=True)
class Config:
    """`values` has the keys of the file, with its paths made absolute and the date filled in."""

    values: dict[str, Any]
    recorded: list[dict[str, Any]] = field(default_factory=list)  # a manifest's fingerprints

    def __getitem__(self, key: str) -> Any:
        return self.values.get(key)

    def those(self, *keys: str) -> dict[str, Any]:
        return {key: self.values[key] for key in keys if key in self.values}

    @property
    def market(self) -> MarketOptions:
        return MarketOptions(**self.those(*(option.name for option in fields(MarketOptions))))

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(**self.those(*Reading.__annotations__))


def read_config(source: Any, as_of: str, output: Any) -> Config:
    """From a TOML file, a night's manifest or a mapping. Paths are relative to the file."""
    label, folder, recorded = "The configuration", Path.cwd(), []
    if isinstance(source, Mapping):
        values = json.loads(json.dumps(source, default=str))
    else:
        path = Path(source).expanduser()
        label, folder = str(path), path.resolve().parent
        if path.suffix == ".json":
            manifest = read_manifest(path)
            values, recorded = manifest["settings"], manifest["inputs"] + manifest["files"]
        else:
            values = read_toml(path)
    if output is not None:
        values["output"] = str(Path(output).expanduser().resolve())
    _check_table(values, _KEYS, label)
    _check_table(values.get("checks", {}), _CHECKS, f"[checks] in {label}")
    for name, kind in (("columns", str), ("sensitivities", _NUMBER)):
        _check_table(
            values.get(name, {}), dict.fromkeys(values.get(name, {}), kind), f"[{name}] in {label}"
        )
    for key in ("input", "output"):
        if not values.get(key):
            raise InputError(
                f'{label} has no {key}. Add a line such as {key} = "{key}-folder" at its top.'
            )
    if values.get("part_rows", 1) < 1:
        raise InputError(f"part_rows in {label} must be 1 or more.")

    def located(text: str) -> str:
        return str(folder / Path(text.replace("{as_of}", as_of)).expanduser())

    for key in {"input", "scenarios"} & values.keys():
        listed = [values[key]] if isinstance(values[key], str) else values[key]
        values[key] = [
            text if key == "scenarios" and text in BUILT_IN else located(text) for text in listed
        ]
    for key in {"output", "model", "scale"} & values.keys():
        values[key] = (
            values[key] if (key, values[key]) == ("scale", "master") else located(values[key])
        )
    return Config(values, recorded)


def read_manifest(path: Path) -> dict[str, Any]:
    with reading(str(path)):
        manifest = json.loads(path.read_bytes())
    if not isinstance(manifest, dict) or manifest.get("format") != MANIFEST_FORMAT:
        raise InputError(f"{path} is not the manifest of a night. A configuration is a .toml file.")
    if manifest["format_version"] > MANIFEST_VERSION:
        raise InputError(
            f"{path} has format version {manifest['format_version']}. Upgrade Obligor."
        )
    return manifest


def _check_table(values: Mapping[str, Any], kinds: Mapping[str, Any], label: str) -> None:
    for key, value in values.items():
        if key not in kinds:
            hint = suggestion(key, kinds) or f" The keys are: {', '.join(kinds)}."
            if key in _KEYS or key in _CHECKS:
                hint = (
                    " It belongs under [checks]."
                    if key in _CHECKS
                    else " It belongs above the first [table]."
                )
            raise InputError(f"{label} has the unknown key {key!r}.{hint}")
        fits = isinstance(value, kinds[key]) and isinstance(value, bool) == (kinds[key] is bool)
        if not fits or (
            isinstance(value, list) and not all(isinstance(item, str) for item in value)
        ):
            raise InputError(
                f"{key} in {label} must be {_IN_WORDS.get(kinds[key], 'text')}, not {value!r}."
            )
