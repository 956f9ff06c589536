"""What the morning's reader should know beside a night's figures."""

from obligor.nightly.causes import UNEXPLAINED
from obligor.nightly.config import OF_STRESS, Config
from obligor.nightly.manifest import by_content, differing_keys, file_differences, files_of
from obligor.nightly.records import Fingerprint, Manifest, Settings
from obligor.words import counted

MOST_LISTED = 5
_OF_NO_CONSEQUENCE: tuple[str, ...]
_OF_NO_CONSEQUENCE = ("input", "output", "checks", "device", "threads", "part_rows", "keep")
_OF_NO_CONSEQUENCE += ("table", "work")
_DAILY = ("exposures", "fx")


def night_notes(night: Manifest, previous: Manifest | None, audited: Manifest | None) -> list[str]:
    comparison = night["comparison"]
    totals = comparison["tonight"]
    notes = []
    if any(move["cause"] is None for move in comparison.get("largest_moves", [])):
        notes.append(UNEXPLAINED)
    if nameless := totals.get("rows_without_firm"):
        notes.append(f"No firm_id in {counted(nameless, 'row')}, which count in the totals only.")
    if previous and "changes" not in comparison:
        notes.append("Firms are not compared one by one, as a night has no firm_id column.")
    if previous and (changed := differing_keys(_method(previous), _method(night))):
        notes.append(
            f"Changed since {previous['as_of']}: {', '.join(changed)}. "
            "The comparison grades both nights on tonight's scale."
        )
    if audited and (files := file_differences(files_of(audited), files_of(night))):
        notes.append(f"Against the given manifest, {_some_of(files)}.")
    return notes


def remark_on_published(night: Manifest, config: Config, files: list[Fingerprint]) -> str | None:
    """Return what has changed since, given the configuration and the files of now."""
    changes = file_differences(files_of(night), files)
    changes += [
        f"{key} is set otherwise" for key in differing_keys(night["settings"], config.settings)
    ]
    return f"Since then, {_some_of(changes)}. --redo makes it again." if changes else None


def _method(night: Manifest) -> Settings:
    """Return the settings that shape the figures."""
    return by_content(night["settings"], night["files"], _OF_NO_CONSEQUENCE + _DAILY + OF_STRESS)


def _some_of(texts: list[str]) -> str:
    listed, rest = "; ".join(texts[:MOST_LISTED]), len(texts) - MOST_LISTED
    return f"{listed}; and {rest:,} more" if rest > 0 else listed
