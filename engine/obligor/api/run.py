"""`obligor.run`: one night, from its configuration to its publication."""

import datetime
from collections.abc import Mapping
from typing import Any

from obligor.api.night_keys import KEYS
from obligor.errors import InputError
from obligor.nightly.audit import placed_apart, restored_files
from obligor.nightly.config import Config, read_config
from obligor.nightly.inputs import fingerprints_now
from obligor.nightly.journal import Journal, Log
from obligor.nightly.making import NightMaker
from obligor.nightly.notes import remark_on_published
from obligor.nightly.object_store import night_in
from obligor.nightly.result import NightResult
from obligor.nightly.revisions import Redo
from obligor.nightly.store import Night
from obligor.remote.database import Database
from obligor.remote.mirror import Mirror
from obligor.system.atomic import writing
from obligor.system.devices import Device
from obligor.system.paths import PathLike
from obligor.system.workers import connect
from obligor.tables.values.dates import checked_date


def run(
    config: PathLike | Mapping[str, Any],
    as_of: str | datetime.date | None = None,
    *,
    output: PathLike | None = None,
    scheduler: str | None = None,
    force: bool = False,
    redo: bool = False,
    reason: str | None = None,
    author: str | None = None,
    device: Device | None = None,
    threads: int | None = None,
    log: Log | None = None,
) -> NightResult:
    """Score the whole portfolio for one night, compare it with the last, and publish it.

    Args:
        config: A TOML file, or in Python a mapping. A night's `manifest.json` audits that night.
        as_of: The night's date, such as 2026-12-18. A manifest has its own.
        output: The output folder, in place of the configuration's.
        scheduler: Share the work out over the Dask cluster at this address.
        force: Publish even if a check fails.
        redo: Make a published night again, and replace it. The earlier version is kept.
        reason: Why the night is made again, for its record.
        author: Who makes the night again, for its record. Default: the user's login name.
        device: The device, in place of the configuration's.
        threads: CPU threads for the kernels. Default: all cores, or 1 in a Dask task.
        log: Is given each event as a dictionary.

    Returns:
        The `NightResult`.

    Raises:
        NightHeld: A check failed, and `force` is not set.

    Examples:
        >>> obligor.run("obligor-demo/nightly.toml", "2026-12-18").state
        'already published'
    """
    if not redo and (reason or author):
        option = "--reason" if reason else "--author"
        raise InputError(f"{option} goes into the record of a night that is replaced. Add --redo.")
    settings = read_config(config, checked_date(as_of), output, KEYS)
    record: Redo | None = Redo(author, reason)
    if settings.audited and not redo:
        record = None  # an audit is no revision of an earlier audit
        settings, redo = placed_apart(settings), True
    night = night_in(settings["output"], settings.as_of, settings["work"])
    journal = Journal(settings.as_of, log)
    if night.is_published and not redo and not night.work.exists():  # this needs no right to write
        return _already_published(night, settings, journal)
    with night.locked():
        if night.is_published and not redo:
            night.tidy()
            return _already_published(night, settings, journal)
        night.check_replaceable()
        device, threads = device or settings["device"] or "auto", threads or settings["threads"]
        try:
            with connect(scheduler, device, threads) as workers, writing(night.root):
                night.prepare()
                mirror = Mirror(night.fresh("fetched"), settings.as_of)
                with mirror.naming_addresses():
                    maker = NightMaker(
                        night, _fetched(night, settings, mirror, journal), workers, journal
                    )
                    return maker.make(force, redo, record)
        except InputError as error:
            raise InputError(f"{error}{settings.where_to_put(error.options)}") from error


def _fetched(night: Night, config: Config, mirror: Mirror, journal: Journal) -> Config:
    if config["table"]:
        mirror.reserve(Database.of(config["table"]))
    with journal.stage("fetching"):
        return config.fetched(mirror, restored_files(config, mirror, night.fresh("restored")))


def _already_published(night: Night, config: Config, journal: Journal) -> NightResult:
    manifest = night.manifest()
    remark = remark_on_published(manifest, config, fingerprints_now(config, manifest))
    data, reports = night.place(night.data), night.place(night.reports)
    journal.tell("already_published", data=str(data), remark=remark)
    return NightResult("already published", data, reports, manifest, remark)
