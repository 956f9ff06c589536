"""The notes that a reader of a night's figures needs."""

from obligor.nightly.attribution import MOST_ROWS_TRACED, TRACED_FIRMS
from obligor.nightly.config import OF_STRESS, OF_THE_RUN, Config
from obligor.nightly.manifest import by_content, differing_keys, file_differences, files_of
from obligor.nightly.records import Fingerprint, Manifest, Settings
from obligor.nightly.walk import UNTRACED
from obligor.nightly.watch_rules import WatchRules
from obligor.words import counted

MOST_LISTED = 5
_OF_NO_CONSEQUENCE = (*OF_THE_RUN, "part_rows", "keep")
_DAILY = ("exposures", "fx", "overrides")
UNEXPLAINED = (
    "Some of the largest moves have no cause, because their PDs cannot be computed again from "
    "the stored rows. To find causes, list all of the model's input columns under the key keep, "
    "and use a model with no feature that is a change since the year before."
)
NO_WATCH_LIST = (
    "The night has no watch list, because the book has no firm_id column. To get a watch list, add "
    "a firm_id column that names each firm."
)
_PARTLY_TRACED = (
    "In the loss walk, some moves in PD are not traced to a cause. A night traces the "
    f"{TRACED_FIRMS:,} firms that moved the loss most, or above {MOST_ROWS_TRACED:,} rows only the "
    "largest moves; the key traced_firms sets another number. A firm whose PD is given in a "
    "column, or that has several dates in one night, is never traced."
)


def night_notes(night: Manifest, previous: Manifest | None, audited: Manifest | None) -> list[str]:
    comparison = night["comparison"]
    totals = comparison["tonight"]
    notes = []
    if any(move["causes"] is None for move in comparison.get("largest_moves", [])):
        notes.append(UNEXPLAINED)
    if comparison.get("loss_walk", {}).get(UNTRACED):
        notes.append(_PARTLY_TRACED)
    if nameless := totals.get("rows_without_firm"):
        notes.append(f"No firm_id in {counted(nameless, 'row')}, which count in the totals only.")
    if previous and "changes" not in comparison:
        notes.append("Firms are not compared one by one, as a night has no firm_id column.")
    if previous and (changed := changes_of_method(previous, night)):
        notes.append(
            f"Changed since {previous['as_of']}: {', '.join(changed)}. "
            "The comparison grades both nights on tonight's scale."
        )
    if audited and (files := file_differences(files_of(audited), files_of(night))):
        notes.append(f"Against the given manifest, {_some_of(files)}.")
    return notes


def watch_notes(night: Manifest, rules: WatchRules, looked_back_on: list[Manifest]) -> list[str]:
    if rules.lists_any and not night["comparison"]["tonight"]["has_firms"]:
        return [NO_WATCH_LIST]
    return [
        f"The watch list measures rises from {earlier['as_of']}, and {', '.join(changed)} has "
        "changed since. A rise may come from that, and not from the firm."
        for earlier in looked_back_on
        if (changed := changes_of_method(earlier, night))
    ]


def remark_on_published(night: Manifest, config: Config, files: list[Fingerprint]) -> str | None:
    """Return a remark on how today's settings and files differ from a published night's."""
    changes = file_differences(files_of(night), files)
    changes += [
        f"the setting {key} has changed"
        for key in differing_keys(night["settings"], config.settings)
    ]
    return (
        (
            f"Since then, {_some_of(changes)}. To make the night again with these changes, add "
            "--redo."
        )
        if changes
        else None
    )


def changes_of_method(before: Manifest, night: Manifest) -> list[str]:
    return differing_keys(_method(before), _method(night))


def _method(night: Manifest) -> Settings:
    """Return the settings that shape the figures."""
    return by_content(night["settings"], night["files"], _OF_NO_CONSEQUENCE + _DAILY + OF_STRESS)


def _some_of(texts: list[str]) -> str:
    listed, rest = "; ".join(texts[:MOST_LISTED]), len(texts) - MOST_LISTED
    return f"{listed}; and {rest:,} more" if rest > 0 else listed
