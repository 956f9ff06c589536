"""The output folder: published nights, their reports, and the work toward the next.

    2026-12-18/            the night: Parquet files and nothing else, which any reader opens
    _reports/2026-12-18/   its manifest, page and comparison
    _held/2026-12-18/      the same, for a night that its checks held back
    _revisions/2026-12-18/1/   the reports of a version that was replaced, and its parts in rows/
    _kept/                 the models, scales and other small files, each named by its checksum
    .work/2026-12-18/      finished parts, named after what they were made from
    .partitions/           a cache, which spares the comparison the reading of the last night

A night exists once its folder does, and one rename makes that so.
"""

import contextlib
import fcntl
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

from obligor.errors import InputError, ObligorError
from obligor.nightly.manifest import read_manifest, revision_of
from obligor.nightly.records import Manifest
from obligor.system.atomic import DRAFTS, flush, link_or_copy, remove, writing
from obligor.tables.writing.parquet import PART_NAME

MANIFEST = "manifest.json"
FIRMS, LOAN_LEDGER, WATCH_LIST = "firms.parquet", "ledger.arrow", "watch_list.parquet"
PROVISION = "provision.parquet"
REPORTS = (
    *(PROVISION, "provision.json", "report.xlsx"),
    *("report.html", "changes.parquet", "stress.csv", "stress.json", "loss_walk.csv"),
    *(FIRMS, LOAN_LEDGER, WATCH_LIST, "watch_list.csv", "overrides.csv", "groups.parquet"),
    MANIFEST,  # last, as it vouches for the others
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Night:
    root: Path
    as_of: str
    revision: int | None = field(default=None, kw_only=True)  # None for the latest version

    def place(self, path: Path) -> Path | str:
        """Return where users find one of the night's folders."""
        return path

    @property
    def data(self) -> Path:
        return self.reports / "rows" if self.revision else self.root / self.as_of

    @property
    def reports(self) -> Path:
        if self.revision:
            return self.revisions / self.as_of / str(self.revision)
        return self.root / "_reports" / self.as_of

    @property
    def revisions(self) -> Path:
        return self.root / "_revisions"

    @property
    def kept_files(self) -> Path:
        return self.root / "_kept"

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
        return self.root / ".partitions"

    @property
    def is_published(self) -> bool:
        return self.data.is_dir() and (self.reports / MANIFEST).is_file()

    def manifest(self) -> Manifest:
        return read_manifest(self.reports / MANIFEST)

    @property
    def is_being_replaced(self) -> bool:
        """Return whether a run, perhaps one that has died, has begun to replace this night."""
        return (self.work / "replaced").exists()

    def names_in(self, folder: Path) -> list[str]:
        return [path.name for path in folder.glob("*")]

    def local(self, file: Path, folder: Path) -> Path | None:
        """Return a local path to `file`, or None if it is missing. A download goes to `folder`."""
        return file if file.is_file() else None

    def dates(self) -> list[str]:
        """Return, in order, the dates that may have a night in the output folder."""
        names = {*self.names_in(self.root), *self.names_in(self.revisions)}
        return sorted(filter(_DATE.fullmatch, names))

    def of_date(self, as_of: str) -> "Night | None":
        """Return the night of this date, or None.

        While a night is being replaced, its last version stands until the new one is whole.
        """
        night = replace(self, as_of=as_of, revision=None)
        if night.is_published:
            return night
        return night.last_version() if night.is_being_replaced else None

    def previous(self) -> "Night | None":
        earlier = (date for date in reversed(self.dates()) if date < self.as_of)
        return next(filter(None, map(self.of_date, earlier)), None)

    def last_version(self) -> "Night | None":
        """Return the version that was published last, even if it is only among the revisions."""
        names = filter(str.isdecimal, self.names_in(self.revisions / self.as_of))
        kept = (replace(self, revision=number) for number in sorted(map(int, names), reverse=True))
        return next((night for night in chain([self], kept) if night.is_published), None)

    def version(self, revision: int) -> "Night | None":
        """Return one version of the night, whether or not it has been replaced."""
        if (kept := replace(self, revision=revision)).is_published:
            return kept
        return self if self.is_published and revision_of(self.manifest()) == revision else None

    def on_disk(self, folder: Path) -> "Night":
        """Return the night with its files on this machine. Any download goes to `folder`."""
        return self

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Lock this date against other runs, or raise an error if one holds the lock.

        The system releases the lock when its process ends, so a dead run blocks nothing.
        """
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
        """Raise an error if the night's folder has no manifest, or holds anything but its parts."""
        if self.data.exists() and not self.is_published:
            raise InputError(
                f"{self.data} exists, but has no manifest in {self.reports}. Move it away."
            )
        if foreign := [file for file in self.data.glob("*") if not PART_NAME.fullmatch(file.name)]:
            raise InputError(f"{foreign[0]} is no part of the night. Move it away, and run again.")

    def check_still_free(self) -> None:
        """Do nothing, because under the lock no other run can have published this night."""

    def keep_files(self, copies: Path) -> None:
        """Move the files in `copies` among the kept files, which are named by their checksums."""
        for file in copies.iterdir():
            self.kept_files.mkdir(exist_ok=True)
            flush(file)
            file.replace(self.kept_files / file.name)
            flush(self.kept_files)

    def keep_as_revision(self) -> None:
        """Put the published version among the revisions, where it appears whole or not at all."""
        kept, draft = replace(self, revision=revision_of(self.manifest())), self.fresh("revision")
        if kept.is_published:  # a run kept it, and died before it replaced the night
            return
        (rows := draft / kept.data.name).mkdir()
        for file in self.data.iterdir():
            link_or_copy(file, rows / file.name)
        for name in set(REPORTS).intersection(self.names_in(self.reports)):
            link_or_copy(self.reports / name, draft / name)
        flush(*rows.iterdir(), *draft.iterdir(), draft)
        kept.reports.parent.mkdir(parents=True, exist_ok=True)
        draft.rename(kept.reports)
        flush(kept.reports.parent, self.revisions, self.root)

    def publish(self, data: Path, reports: Path) -> None:
        """Move the night's data and reports into place.

        Any earlier night of this date is removed first, so new reports never stand beside old data.
        """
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
    """Move the reports to `target` one by one, because users keep their own files there too."""
    remove(target, REPORTS)
    target.mkdir(parents=True, exist_ok=True)
    for name in REPORTS:
        if (folder / name).exists():
            (folder / name).rename(target / name)
