"""`obligor.run`: one night, from its configuration to its publication."""

import datetime
from pathlib import Path
from typing import Any

from obligor.devices import Device
from obligor.errors import InputError
from obligor.runs.config import Config, read_config, read_manifest
from obligor.runs.making import Log, NightMaker
from obligor.runs.result import NightResult
from obligor.runs.store import MANIFEST, Night
from obligor.runs.workers import connect
from obligor.tables.atomic import writing
from obligor.tables.opening import PathLike


def run(
    config: Any,
    as_of: str | datetime.date,
    *,
    output: PathLike | None = None,
    scheduler: str | None = None,
    force: bool = False,
    redo: bool = False,
    device: Device | None = None,
    threads: int | None = None,
    log: Log | None = None,
) -> NightResult:
    """Score the whole portfolio for the night `as_of`, compare it with the last, and publish it.

    `config` is a TOML file, a night's manifest, or a mapping. If a check fails, `NightHeld` is
    raised, unless `force`. A published night is left alone, unless `redo`. `log` hears each event.
    """
    try:
        date = datetime.date.fromisoformat(str(as_of)).isoformat()
    except ValueError:
        raise InputError(f"--as-of is a date such as 2026-12-18, not {as_of!r}.") from None
    settings = read_config(config, date, output)
    night = Night(Path(settings["output"]), date)
    with night.locked():
        if night.is_published and not redo:
            return _already_published(night, settings)
        if night.data.exists() and not night.is_published:
            raise InputError(
                f"{night.data} exists, but has no manifest in {night.reports}. Move it away."
            )
        with (
            connect(
                scheduler, device or settings["device"] or "auto", threads or settings["threads"]
            ) as workers,
            writing(night.root),
        ):
            return NightMaker(night, settings, workers, log or (lambda event: None)).make(force)


def _already_published(night: Night, config: Config) -> NightResult:
    night.tidy()
    manifest = read_manifest(night.reports / MANIFEST)
    recorded = manifest["inputs"] + manifest["files"]
    started = datetime.datetime.fromisoformat(manifest["started"]).timestamp()
    touched = any(
        Path(f["path"]).exists() and Path(f["path"]).stat().st_mtime > started for f in recorded
    )
    remark = (
        "Its inputs or settings have changed since. --redo makes it again."
        if touched or manifest["settings"] != config.values
        else None
    )
    return NightResult("already published", night.data, night.reports, manifest, remark)
