"""A night's manifest: reading one, adding up its counts, and how two of them differ."""

import json
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from obligor.errors import InputError, first_unknown
from obligor.market.outcomes import IN_DEFAULT
from obligor.nightly.records import Fingerprint, Manifest, RowCounts, Settings
from obligor.scoring.summary import Summary
from obligor.tables.source import reading

FORMAT, FORMAT_VERSION = "obligor-night", 2
_BY_CONTENT = ("model", "scale", "layout", "overrides")
_NEEDED = ("format_version", "as_of", "settings", "inputs", "files", "rows", "parts", "checks")


def read_manifest(path: Path) -> Manifest:
    with reading(str(path)):
        manifest: Manifest = json.loads(path.read_bytes())
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(f"{path} is not the manifest of a night. A configuration is a .toml file.")
    if lacking := first_unknown(_NEEDED, manifest):
        raise InputError(f"{path} is damaged: it has no {lacking}. Restore it.")
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {manifest['format_version']}. Upgrade Obligor."
        )
    return manifest


def added_up(summaries: Sequence[Summary]) -> RowCounts:
    statuses, sources, reasons = Counter[str](), Counter[str](), Counter[tuple[str, str]]()
    for part in summaries:
        statuses.update(part.statuses)
        sources.update(part.pd_sources)
        reasons.update({(row["status"], row["reason"]): row["rows"] for row in part.reasons})
    rows, scored = sum(part.rows for part in summaries), sum(part.scored for part in summaries)
    performing = [part.scored - part.statuses.get(IN_DEFAULT, 0) for part in summaries]
    total_pd = sum(
        (part.mean_pd or 0) * count for part, count in zip(summaries, performing, strict=True)
    )
    return {
        "rows": rows,
        "scored": scored,
        "not_scored": rows - scored,
        "statuses": dict(+statuses),
        "pd_sources": dict(+sources),
        "reasons": [
            {"status": status, "reason": reason, "rows": count}
            for (status, reason), count in reasons.most_common()
        ],
        "mean_pd": total_pd / sum(performing) if any(performing) else None,
    }


def is_audit(night: Manifest) -> bool:
    return any(check["check"] == "same_files" for check in night["checks"])


def revision_of(night: Manifest) -> int:
    return night.get("revision", 1)


def files_of(night: Manifest) -> list[Fingerprint]:
    return night["inputs"] + night["files"]


def by_content(
    settings: Settings, files: Sequence[Fingerprint], left_out: Collection[str]
) -> Settings:
    """Return the settings except `left_out`, with checksums for the files that shape each row."""
    content = {file["path"]: file["sha256"] for file in files}
    return {
        key: content.get(str(value), value) if key in _BY_CONTENT else value
        for key, value in settings.items()
        if key not in left_out
    }


def file_differences(recorded: Sequence[Fingerprint], found: Sequence[Fingerprint]) -> list[str]:
    then, now = ({file["path"]: file["sha256"] for file in files} for files in (recorded, found))
    return [
        f"{path} {'is new' if path not in then else 'is gone' if path not in now else 'differs'}"
        for path in then | now
        if then.get(path) != now.get(path)
    ]


def differing_keys(first: Settings, second: Settings) -> list[str]:
    return [key for key in {**first, **second} if first.get(key) != second.get(key)]
