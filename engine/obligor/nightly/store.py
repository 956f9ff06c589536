"""The output folder: published nights, their reports, and the work toward the next.

    2026-12-18/            the night: Parquet files and nothing else, which any reader opens
    _reports/2026-12-18/   its manifest, page and comparison
    _held/2026-12-18/      the same, for a night that its checks held back
    .work/2026-12-18/      finished parts, named after what they were made from

A night exists once its folder does, and one rename makes that so.
"""

import contextlib
import fcntl
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from obligor.errors import ObligorError
from obligor.nightly.manifest import Manifest, read_manifest
from obligor.tables.atomic import writing

MANIFEST = "manifest.json"


@dataclass(frozen=True)
class Night:
    root: Path
    as_of: str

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
    def is_published(self) -> bool:
        return self.data.is_dir() and (self.reports / MANIFEST).is_file()

    def manifest(self) -> Manifest:
        return read_manifest(self.reports / MANIFEST)

    def previous(self) -> "Night | None":
        dates = sorted(path.name for path in self.root.glob("????-??-??"))
        earlier = (Night(self.root, date) for date in reversed(dates) if date < self.as_of)
        return next((night for night in earlier if night.is_published), None)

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
            yield

    def prepare(self) -> None:
        """Keep the parts that an earlier run finished, and drop those that it died on."""
        self.parts.mkdir(parents=True, exist_ok=True)
        for leftover in self.parts.glob(".*.partial"):
            leftover.unlink(missing_ok=True)

    def fresh(self, name: str) -> Path:
        """An empty folder to work in."""
        shutil.rmtree(self.work / name, ignore_errors=True)
        (self.work / name).mkdir(parents=True)
        return self.work / name

    def publish(self, data: Path, reports: Path) -> None:
        """Any earlier night of this date goes first, so new reports never stand by old data."""
        for path in (*data.iterdir(), *reports.iterdir(), data, reports):
            _flush(path)
        if self.data.exists():
            self.data.rename(self.fresh("replaced") / "data")
        _move(reports, self.reports)
        _flush(self.reports.parent)
        data.rename(self.data)
        _flush(self.root)
        self.tidy()

    def hold(self, reports: Path) -> None:
        _move(reports, self.held)

    def tidy(self) -> None:
        for folder in (self.held, self.work):
            shutil.rmtree(folder, ignore_errors=True)


def _move(folder: Path, target: Path) -> None:
    shutil.rmtree(target, ignore_errors=True)
    target.parent.mkdir(exist_ok=True)
    folder.rename(target)


def _flush(path: Path) -> None:
    """So that a published night also survives a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
