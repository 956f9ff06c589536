"""Auditing a night by making it again from its manifest, and comparing the two."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from obligor.columns.vocabulary import LATER_PDS
from obligor.errors import InputError
from obligor.nightly.checks import audit_checks, has_same_previous
from obligor.nightly.config import Config
from obligor.nightly.manifest import is_audit, revision_of
from obligor.nightly.object_store import night_in
from obligor.nightly.records import Check, Manifest
from obligor.nightly.row_audit import RowGaps, compare_rows
from obligor.nightly.store import Night
from obligor.nightly.stored import StoredNight
from obligor.remote.addresses import is_address
from obligor.remote.mirror import Mirror
from obligor.words import counted

AUDITS = "_audit"


def placed_apart(config: Config) -> Config:
    """Return the audit's configuration, with an output folder that overwrites no night.

    An audit may replace an earlier audit, but never a night or a night's rows in a database table.
    """
    assert config.audited
    output = _resolved(config["output"])
    if output == _resolved(str(config.audited["settings"]["output"])):
        output += f"/{AUDITS}"
    night = night_in(output, config.as_of, config["work"])
    if night.is_published and not is_audit(night.manifest()):
        raise InputError(
            f"{night.place(night.data)} is a night, and no audit. Give the audit a folder with -o."
        )
    values = {key: value for key, value in config.values.items() if key != "table"}
    return replace(config, values=values | {"output": output})


def as_recorded(config: Config, as_of: str, revision: int | None) -> Night | None:
    """Return a night's revision from the audited night's output folder, or None if it is gone."""
    assert config.audited
    homes = dict.fromkeys([str(config.home), str(config.audited["settings"]["output"])])
    versions = (night_in(home, as_of, config["work"]).version(revision or 1) for home in homes)
    return next(filter(None, versions), None)


def restored_files(config: Config, mirror: Mirror, folder: Path) -> dict[str, Any]:
    """Return the settings that let an audit read the night's own copies of its small files.

    A night of format 1 has kept none. Its audit reads the originals, as does one whose copies are
    gone.
    """
    if not config.audited:
        return {}
    night = night_in(str(config.home), config.as_of, config["work"])
    kept = (file for file in config.audited["files"] if "kept" in file)
    copies = {file["path"]: night.local(night.kept_files / file["kept"], folder) for file in kept}
    if not (copies and all(copies.values())):
        return {}
    for name, copy in copies.items():
        assert copy
        mirror.restore(name, copy)

    def stand_in(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(stand_in, value))
        is_file = isinstance(value, str) and (value.startswith("/") or is_address(value))
        return mirror.stand_in(value) if is_file else value

    return {key: stand_in(config[key]) for key in config.kept_keys}


def verdict(
    config: Config, night: Manifest, parts: Sequence[Path], folder: Path
) -> tuple[list[Check], list[str]]:
    """Return the checks of an audit whose rows are in `parts`, and the notes on them."""
    recorded, notes, gaps = config.audited, [], RowGaps()
    assert recorded
    if published := as_recorded(config, config.as_of, revision_of(recorded)):
        # Format 1 is from releases that read and worded the other columns differently.
        names = None if recorded["format_version"] > 1 else ["pd", "rating", *LATER_PDS]
        gaps = compare_rows(StoredNight.of(published.on_disk(folder)).files, parts, names)
    else:
        notes.append("The night's own rows are gone, so only its totals are compared.")
    if gaps.rows:
        notes.append(f"The audit differs in {counted(gaps.rows, 'row')}: {gaps.first}.")
    if recorded["previous"] and not has_same_previous(recorded, night):
        notes.append(
            f"The version of {recorded['previous']} that the night was compared with is gone, so "
            "the comparison is not audited."
        )
    return audit_checks(recorded, night, gaps.largest), notes


def _resolved(output: str) -> str:
    return output if is_address(output) else str(Path(output).resolve())
