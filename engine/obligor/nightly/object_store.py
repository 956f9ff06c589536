"""Nights in a bucket, laid out as in a folder. They are made locally, and then sent.

A bucket has no rename, so a night exists once its marker does, which is written last.
"""

import hashlib
import os
import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from obligor.errors import InputError, ObligorError
from obligor.nightly.manifest import read_manifest, revision_of
from obligor.nightly.records import Manifest
from obligor.nightly.store import (
    FIRMS,
    LOAN_LEDGER,
    MANIFEST,
    PROVISION,
    REPORTS,
    WATCH_LIST,
    Night,
)
from obligor.remote.addresses import check_address, is_address, is_database
from obligor.remote.bucket import Bucket
from obligor.remote.mirror import Mirror
from obligor.system.paths import input_path, is_path, is_pattern
from obligor.tables.writing.parquet import PART_NAME, part_name

MARKER = "_SUCCESS"  # empty, because polars skips no other file in a folder of Parquet


def night_in(output: str, as_of: str, work: str | None = None) -> Night:
    if not is_address(output):
        return Night(Path(output), as_of)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    name = hashlib.sha256(output.encode()).hexdigest()[:16]
    root = Path(work or cache / "obligor-nights") / name
    return BucketNight(root, as_of, output, Bucket(output))


def home_at(nights: Any) -> Night:
    """Return an output folder that is only to be read, as a night with no date."""
    if is_address(nights):
        check_address(nights)
    return night_in(nights.rstrip("/") if is_address(nights) else str(input_path(nights)), "")


def holds_nights(source: Any) -> bool:
    if not is_path(source) or is_database(source) or is_pattern(source):
        return False
    home = home_at(source)
    return bool(home.names_in(home.reports))


@dataclass(frozen=True)
class BucketNight(Night):
    """A night that is published in a bucket. Its `root` is the local folder that it is made in."""

    address: str
    bucket: Bucket = field(compare=False)

    def place(self, path: Path) -> str:
        return f"{self.address}/{path.relative_to(self.root)}"

    @property
    def kept_partitions(self) -> Path:
        return self.work / "partitions"  # nothing of a published night stays on this machine

    @property
    def is_published(self) -> bool:
        return self._has(self.data / MARKER) and self._has(self.reports / MANIFEST)

    def manifest(self) -> Manifest:
        with Mirror.temporary() as mirror:
            return read_manifest(Path(mirror.input(self.place(self.reports / MANIFEST))))

    @property
    def is_being_replaced(self) -> bool:
        return bool(self.names_in(self.work))

    def names_in(self, folder: Path) -> list[str]:
        return self.bucket.names_in(self.address if folder == self.root else self.place(folder))

    def local(self, file: Path, folder: Path) -> Path | None:
        return Path(Mirror(folder).input(self.place(file))) if self._has(file) else None

    def on_disk(self, folder: Path) -> Night:
        mirror = Mirror(folder)
        copy = Night(mirror.place(self.address), self.as_of, revision=self.revision)
        mirror.input(self.place(self.data))
        for name in (MANIFEST, FIRMS, LOAN_LEDGER, WATCH_LIST, PROVISION):
            self.local(self.reports / name, folder)
        for part in map(part_name, range(len(copy.manifest()["parts"]))):
            if not (copy.data / part).exists():
                raise InputError(
                    f"{self.place(self.data / part)} is gone. Restore it, or make that night again "
                    "with --redo."
                )
        return copy

    def prepare(self) -> None:
        self.root.chmod(0o700)  # unlike an output folder, nobody chose who may read it
        super().prepare()

    def check_replaceable(self) -> None:
        """Raise an error if the night's folder in the bucket holds anything but its parts.

        Reports are uploaded first, so parts without a manifest were not written by Obligor.
        """
        names = self.bucket.names_in(self.place(self.data))
        if names and not self._has(self.reports / MANIFEST):
            raise InputError(
                f"{self.place(self.data)} exists, but has no manifest in "
                f"{self.place(self.reports)}. Move it away."
            )
        if foreign := [name for name in names if name != MARKER and not PART_NAME.fullmatch(name)]:
            raise InputError(
                f"{self.place(self.data / foreign[0])} is no part of the night. Move it away, and "
                "run again."
            )

    def check_still_free(self) -> None:
        """Raise an error if another run has published this night in the meantime.

        That can happen because the lock holds on only one machine.
        """
        if self.is_published:
            raise ObligorError(
                f"Another run has published {self.place(self.data)} meanwhile. --redo replaces it."
            )

    def keep_files(self, copies: Path) -> None:
        for target, file in self._targets(copies, self.kept_files).items():
            if not self.bucket.has(target):
                self.bucket.upload(file, target)

    def keep_as_revision(self) -> None:
        kept = replace(self, revision=revision_of(self.manifest()))
        if kept.is_published:
            return
        reports = set(REPORTS).intersection(self.names_in(self.reports))
        parts = filter(PART_NAME.fullmatch, self.names_in(self.data))
        copies = {self.reports / name: kept.reports / name for name in reports}
        for file, target in (
            copies | {self.data / name: kept.data / name for name in parts}
        ).items():
            self.bucket.copy(self.place(file), self.place(target))
        self.bucket.mark(self.place(kept.data / MARKER))

    def publish(self, data: Path, reports: Path) -> None:
        """Upload the night, and write its marker last.

        A night that is already published stays whole until all of the new one is in the bucket.
        """
        self.check_replaceable()
        files = self._targets(reports, self.reports) | self._targets(data, self.data)
        waiting = self.place(self.work)
        if self.is_published:
            for file in files.values():
                self.bucket.upload(file, f"{waiting}/{file.name}")
            self.bucket.remove([self.place(self.data / MARKER)])
            for target, file in files.items():
                self.bucket.copy(f"{waiting}/{file.name}", target)
        else:
            for target, file in files.items():
                self.bucket.upload(file, target)
        earlier = [*self.bucket.listing(self.place(self.data)), *self._reports_in(self.reports)]
        self.bucket.remove([address for address in earlier if address not in files])
        self._check_arrived(files)
        self.bucket.mark(self.place(self.data / MARKER))
        self.bucket.remove([*self.bucket.listing(waiting), *self._reports_in(self.held)])
        self.tidy()

    def hold(self, reports: Path) -> None:
        self.bucket.remove(self._reports_in(self.held))
        for target, file in self._targets(reports, self.held).items():
            self.bucket.upload(file, target)

    def tidy(self) -> None:
        shutil.rmtree(self.work, ignore_errors=True)

    def _check_arrived(self, files: dict[str, Path]) -> None:
        """Raise an error unless the bucket lists every file at its full size.

        This must hold before the marker declares the night complete.
        """
        stored = self.bucket.listing(self.place(self.data))
        stored |= self.bucket.listing(self.place(self.reports))
        for address, file in files.items():
            if address not in stored or stored[address].size != file.stat().st_size:
                raise ObligorError(
                    f"{address} was sent, but the bucket does not hold all of it. The night is not "
                    "marked as complete. Check the bucket's rules, and run again."
                )

    def _has(self, path: Path) -> bool:
        return self.bucket.has(self.place(path))

    def _targets(self, folder: Path, home: Path) -> dict[str, Path]:
        return {self.place(home / file.name): file for file in sorted(folder.iterdir())}

    def _reports_in(self, folder: Path) -> list[str]:
        names = self.bucket.names_in(self.place(folder))
        return [self.place(folder / name) for name in names if name in REPORTS]
