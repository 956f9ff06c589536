"""A cache of tonight's partitions, so that tomorrow's run need not read this night again.

Whatever is missing or in doubt is made anew. Each run has its own hard links to the files, so a run
that prunes the folder takes nothing from another run.
"""

import contextlib
import json
import os
import shutil
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from obligor.nightly.records import Totals
from obligor.system.atomic import flush

RECORD = "night.json"
FORMER_FOLDER = ".buckets"  # where earlier releases kept this cache, beside the present folder


class PartitionedNight(NamedTuple):
    totals: Totals
    files: Sequence[Path]  # none without a `firm_id`


@dataclass(frozen=True)
class KeptPartitions:
    folder: Path

    def recall(self, key: str, into: Path) -> PartitionedNight | None:
        try:
            record = json.loads((self.folder / key / RECORD).read_bytes())
            for name, size in record["bytes"].items():
                os.link(self.folder / key / name, into / name)
                if (into / name).stat().st_size != size:
                    return None
        except (OSError, ValueError):
            return None
        return PartitionedNight(record["totals"], [into / name for name in record["bytes"]])

    def keep(self, key: str, night: PartitionedNight, beside: Collection[str]) -> None:
        """Cache this night's partitions, and drop all others except the keys in `beside`."""
        shutil.rmtree(self.folder.with_name(FORMER_FOLDER), ignore_errors=True)
        with contextlib.suppress(OSError):
            for other in self.folder.glob("*"):
                if other.name not in beside:
                    shutil.rmtree(other)
            (self.folder / key).mkdir(parents=True)
            for file in night.files:
                os.link(file, self.folder / key / file.name)
            flush(*night.files)  # before the record vouches for them
            sizes = {file.name: file.stat().st_size for file in night.files}
            record = json.dumps({"totals": night.totals, "bytes": sizes})
            (self.folder / key / RECORD).write_text(record)
