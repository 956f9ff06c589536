"""The output folder: published nights, their reports, and the work toward the next.

    2026-12-18/            the night: Parquet files and nothing else, which any reader opens
    _reports/2026-12-18/   its manifest, page and comparison
    _held/2026-12-18/      the same, for a night that its checks held back
    .work/2026-12-18/      finished parts, named after what they were made from
    .buckets/              a cache, which spares the comparison the reading of the last night

A night exists once its folder does, and one rename makes that so.
"""

import contextlib
import fcntl
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from obligor.errors import InputError, ObligorError
from obligor.nightly.manifest import read_manifest
from obligor.nightly.records import Manifest
from obligor.system.atomic import DRAFTS, flush, remove, writing
from obligor.tables.writing.parquet import PART_NAME

MANIFEST = "manifest.json"
REPORTS = ("report.html", "changes.parquet", "stress.csv", "stress.json", MANIFEST)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Night:
    root: Path
    as_of: str

    def place(self, path: Path) -> Path | str:
        """Return where users find one of the night's folders."""
        return path

    @property
    def data(self) -> Path:
        return self.root / self.as_of

    @property
    def reports(self) -> Path:
        return self.root / "_reports" / self.as_of

    @property
    def held(self) -> Path:
        return self.root / "_held" / self.as_of

    @property
    def work(self) -> Path:
        return self.root / ".work" / self.as_of

    @property
    def parts(self) -> Path:
        return self.work / "parts"

    @property
    def kept_partitions(self) -> Path:
        return self.root / ".buckets"

    @property
    def is_published(self) -> bool:
        return self.data.is_dir() and (self.reports / MANIFEST).is_file()

    def manifest(self) -> Manifest:
        return read_manifest(self.reports / MANIFEST)

    def names(self) -> list[str]:
        """Return the names of all that is in the output folder."""
        return [path.name for path in self.root.glob("*")]

    def previous(self) -> "Night | None":
        dates = sorted(filter(_DATE.fullmatch, self.names()), reverse=True)
        earlier = (replace(self, as_of=date) for date in dates if date < self.as_of)
        return next((night for night in earlier if night.is_published), None)

    def on_disk(self, folder: Path) -> "Night":
        """Return the night in a form that can be read here. A copy would go into `folder`."""
        return self

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system drops the lock with its process, so a dead run blocks nothing."""
        with writing(self.root):
            self.work.parent.mkdir(parents=True, exist_ok=True)
            lock = self.work.with_suffix(".lock").open("a")
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ObligorError(
                    f"Another run of {self.as_of} is under way in {self.root}. Let it finish."
                ) from None
            except OSError as error:
                raise ObligorError(
                    f"Cannot lock {lock.name}: {error.strerror}. Put the output on a file system "
                    "that supports flock."
                ) from error
            yield

    def prepare(self) -> None:
        """Keep the parts that an earlier run finished, and drop those that it died on."""
        self.parts.mkdir(parents=True, exist_ok=True)
        for leftover in self.parts.glob(DRAFTS):
            shutil.rmtree(leftover, ignore_errors=True)

    def fresh(self, name: str) -> Path:
        """Return an empty folder to work in."""
        shutil.rmtree(self.work / name, ignore_errors=True)
        (self.work / name).mkdir(parents=True)
        return self.work / name

    def check_replaceable(self) -> None:
        """Its folder must hold nothing but its parts."""
        if self.data.exists() and not self.is_published:
            raise InputError(
                f"{self.data} exists, but has no manifest in {self.reports}. Move it away."
            )
        if foreign := [file for file in self.data.glob("*") if not PART_NAME.fullmatch(file.name)]:
            raise InputError(f"{foreign[0]} is no part of the night. Move it away, and run again.")

    def check_still_free(self) -> None:
        """Under the lock, no other run can have published it."""

    def publish(self, data: Path, reports: Path) -> None:
        """Any earlier night of this date goes first, so new reports never stand by old data."""
        flush(*data.iterdir(), *reports.iterdir(), data)
        if self.data.exists():
            self.check_replaceable()
            self.data.rename(self.fresh("replaced") / "data")
        _move_reports(reports, self.reports)
        flush(self.reports, self.reports.parent)
        data.rename(self.data)
        flush(self.root)
        self.tidy()

    def hold(self, reports: Path) -> None:
        _move_reports(reports, self.held)

    def tidy(self) -> None:
        remove(self.held, REPORTS)
        shutil.rmtree(self.work, ignore_errors=True)


def _move_reports(folder: Path, target: Path) -> None:
    """File by file, as people keep their own beside them."""
    remove(target, REPORTS)
    target.mkdir(parents=True, exist_ok=True)
    for name in REPORTS:
        if (folder / name).exists():
            (folder / name).rename(target / name)
