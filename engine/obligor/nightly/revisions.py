"""The record of why a published night was replaced, and of what that changed."""

import contextlib
import getpass
import os
from typing import NamedTuple

from obligor.errors import InputError
from obligor.nightly.attribution import firm_by_firm
from obligor.nightly.comparison import Comparer
from obligor.nightly.journal import now
from obligor.nightly.kept import PartitionedNight
from obligor.nightly.ledger import whole_loss
from obligor.nightly.manifest import differing_keys, file_differences, files_of, revision_of
from obligor.nightly.records import Manifest, Replacement
from obligor.nightly.store import Night
from obligor.nightly.stored import StoredNight


class Redo(NamedTuple):
    """Who replaces a night, and why."""

    author: str | None = None
    reason: str | None = None


def replacements(
    replaced: Night, manifest: Manifest, redo: Redo, comparer: Comparer, tonight: PartitionedNight
) -> list[Replacement]:
    """Return the records of all earlier revisions, ending with the one that is `replaced` now."""
    old = replaced.manifest()
    record: Replacement = {
        "revision": revision_of(old),
        "by": redo.author or _login(),
        "at": now(),
        "reason": redo.reason,
        "files": file_differences(files_of(old), files_of(manifest)),
        "settings": differing_keys(old["settings"], manifest["settings"]),
        "loss_before": whole_loss(old["comparison"]["tonight"]),
        "loss": whole_loss(manifest["comparison"]["tonight"]),
    }
    # The old night may be damaged, which is one reason to redo it.
    with contextlib.suppress(InputError):
        stored = StoredNight.of(replaced.on_disk(comparer.fresh("replaced-copy")))
        then = comparer.reopened(stored, "replaced-partitions", None)
        compared = comparer.compare(tonight, then, rates=(manifest["fx"], stored.fx))
        record["loss_before"] = whole_loss(then.totals)
        if figures := firm_by_firm(compared, None):
            record["changes"] = figures["changes"]
            record["loss_walk"] = {
                step: size for step, size in figures["loss_walk"].items() if size
            }
    return [*old.get("replacements", []), record]


def later_night_notes(night: Night, revision: int) -> list[str]:
    """Return a note on the night that follows a replaced one, if there is such a night."""
    later = (night.of_date(date) for date in night.dates() if date > night.as_of)
    if not (following := next(filter(None, later), None)):
        return []
    return [
        f"The night of {following.as_of} stays as it was published, and was not compared with this "
        f"revision {revision}. To compare it with that, make it again with --redo."
    ]


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user need not have a name
        return f"user {os.getuid()}"
