"""The configuration of a nightly run."""

import functools
import inspect
import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from obligor.columns.options import Reading, ReadOptions
from obligor.columns.roles import merged
from obligor.economy.link import SHIPPED_LINKS
from obligor.errors import InputError
from obligor.models.file import SHIPPED
from obligor.models.scale import NAMED_SCALES
from obligor.nightly.keys import Key, check_settings
from obligor.nightly.manifest import read_manifest
from obligor.nightly.records import Manifest
from obligor.passwords import without_passwords
from obligor.remote.addresses import check_address, is_address, is_database
from obligor.remote.database import Database
from obligor.remote.mirror import Mirror
from obligor.scenarios.scenario import BUILT_IN
from obligor.system.paths import input_path, output_path, shown
from obligor.tables.formats.toml import read_toml

OF_THE_RUN = (
    "input",
    "output",
    "table",
    "work",
    "checks",
    "device",
    "threads",
    "watch",
    "workbook",
    "traced_firms",
)
OF_LOANS = ("exposures", "fx", "lgd")
OF_STRESS: tuple[str, ...] = ("scenarios", "sensitivities", "pd_floor", "macro", "weights")
OF_STRESS += ("lifetime", "discount_rate", "downturn_lgd")
OF_PROVISION = ("standard", "stage_from", "stage_2_days", "stage_3_days", "pd_ratio", "low_risk_pd")
OF_STRESS += ("provision", *OF_PROVISION)


@dataclass(frozen=True)
class Config:
    """The settings of one night.

    `values` has the keys of the configuration file, with paths made absolute and the date filled
    in.
    """

    values: dict[str, Any]
    as_of: str
    keys: Mapping[str, Key] = field(default_factory=dict)  # all keys that a configuration may have
    audited: Manifest | None = None  # for an audit, the manifest that the settings came from
    # The original values, if `values` now names local copies.
    with_addresses: dict[str, Any] | None = None
    home: str | None = None  # the output folder in which the audited night lies

    @property
    def settings(self) -> dict[str, Any]:
        """Return the values as a manifest records them, with passwords removed.

        Even a query may quote a password, as those for dblink do.
        """
        values = self.with_addresses or self.values
        return {key: _without_passwords(value) for key, value in values.items()}

    @property
    def input_keys(self) -> list[str]:
        """Return the keys that are set and that name something the night reads."""
        return [name for name, key in self.keys.items() if key.is_input and name in self.values]

    @property
    def kept_keys(self) -> list[str]:
        """Return the keys whose files a night keeps a copy of. The book and tape are too large."""
        return [key for key in self.input_keys if key not in ("input", "exposures")]

    def fetched(self, mirror: Mirror, restored: Mapping[str, Any]) -> "Config":
        """Return the configuration with local copies for addresses, and the `restored` values."""
        wanted = (key for key in self.input_keys if key not in restored)
        copies = {key: mirror.input(self.values[key]) for key in wanted} | dict(restored)
        return replace(self, values=self.values | copies, with_addresses=self.values)

    def __getitem__(self, key: str) -> Any:
        return self.values.get(key)

    def taken_by(self, maker: Callable[..., object]) -> dict[str, Any]:
        """Return the settings that `maker` has a parameter for."""
        wanted = inspect.signature(maker).parameters
        return {key: value for key, value in self.values.items() if key in wanted}

    @functools.cached_property
    def reading(self) -> ReadOptions:
        given = {key: self.values[key] for key in Reading.__annotations__ if key in self.values}
        options = ReadOptions.of(cast(Reading, given))
        return replace(options, one_of_several=bool(self["exposures"]))

    @property
    def layout_settings(self) -> dict[str, Any]:
        """Return settings that would read the night's own rows in the way its layout does."""
        layout = self.reading.layout
        return layout.as_settings() if layout else {}

    def without_layout(self, layout_settings: Mapping[str, Any] | None = None) -> "Config":
        """Return the configuration with its layout file replaced by equivalent settings.

        This lets a night's own rows be read after the layout file has gone.
        """
        own = {key: value for key, value in self.values.items() if key != "layout"}
        stored = self.layout_settings if layout_settings is None else layout_settings
        return Config(merged(stored, own), self.as_of, self.keys)

    def where_to_put(self, options: Iterable[str]) -> str:
        """Return a sentence on the keys that stand for these options of a command, if any do."""
        places = []
        for option in options:
            name = option.replace("-", "_")
            if key := next((key for key in (name, f"{name}s") if key in self.keys), None):
                is_table = self.keys[key].kind.types == (dict,)
                places.append(f"--{option} is the {f'table [{key}]' if is_table else f'key {key}'}")
        return f" In a night's configuration, {' and '.join(places)}." if places else ""


def _without_passwords(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_without_passwords, value))
    return without_passwords(value) if is_database(value) else value


def read_config(source: Any, as_of: str | None, output: Any, keys: Mapping[str, Key]) -> Config:
    """Read a TOML file, a night's manifest or a mapping. Paths are relative to the file."""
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
    check_settings(values, keys, label)
    config = Config(values, as_of, keys, audited, home=audited and _home_of(source, audited))
    return replace(config, values=_located(config, folder))


def _home_of(manifest: Any, night: Manifest) -> str:
    """Return the output folder that holds a night, judging by where its manifest lies.

    The nights may have been moved, so the recorded folder is only a fallback.
    """
    place = manifest if is_address(manifest) else str(input_path(manifest).resolve())
    found = re.fullmatch(r"(.+)/(_reports|_revisions)/[\d-]+(/\d+)?/[^/]+", place)
    return found[1] if found else str(night["settings"]["output"])


def _located(config: Config, folder: Path) -> dict[str, Any]:
    """Return the settings with each path made absolute, and with the date filled in."""
    values, as_of = config.values, config.as_of

    def located(key: str, text: str) -> str:
        if text in {"scenarios": BUILT_IN, "scale": list(NAMED_SCALES)}.get(key, ()):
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
    for key in values.keys() & {"output", "table", "work", *config.input_keys}:
        value = values[key]
        if list in config.keys[key].kind.types:
            paths[key] = [
                located(key, text) for text in ([value] if isinstance(value, str) else value)
            ]
        elif isinstance(value, str):
            paths[key] = located(key, value)
    for text in paths["input"]:
        if is_address(text) and f"{paths['output']}/".startswith(f"{text}/"):
            raise InputError(f"The output folder lies in the input {text}. Move it elsewhere.")
    return values | paths
