"""The files below an input. Each is read, or named."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from obligor.errors import InputError
from obligor.system.paths import shown
from obligor.words import counted, some_of

# What Spark, Dask and desktops leave beside data.
_MARKERS = re.compile(r"_SUCCESS|_(common_)?metadata|_(started|committed)_\d+|\..*\.crc|\.DS_Store")
_TABLE_LOGS = ("_delta_log", ".hoodie")


class Listing(NamedTuple):
    files: list[Path]  # in natural order: part-2 comes before part-10
    hidden: list[Path]  # files and folders that pyarrow's data sets pass over too

    @property
    def notes(self) -> list[str]:
        if not self.hidden:
            return []
        names = some_of(list(map(shown, self.hidden)), 3)
        return [f"Left out {counted(len(self.hidden), 'name')} starting with . or _: {names}."]


def listing(path: Path) -> Listing:
    """Return the listing of a folder. The listing of a file has only that file."""
    entries = sorted(_below(path, ()), key=_natural) if path.is_dir() else [path]
    hidden = {entry for entry in entries if entry != path and entry.name[0] in "._"}
    files = [entry for entry in entries if entry not in hidden]
    if not files:
        raise InputError(f"{path} is a folder with no files in it.")
    return Listing(files, sorted(entry for entry in hidden if not _MARKERS.fullmatch(entry.name)))


def is_parquet(file: Path) -> bool:
    """Return whether a file is Parquet, by its name or else by its content.

    The name comes first, so that a damaged Parquet file is reported as damaged.
    """
    if file.suffix.lower() in (".parquet", ".pq"):
        return True
    try:
        with file.open("rb") as content:
            return content.read(4) == b"PAR1"
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error


def _below(folder: Path, ancestors: tuple[str, ...]) -> Iterator[Path]:
    if (real := os.path.realpath(folder)) in ancestors:
        raise InputError(f"{folder} is a link to a folder above it. Remove it.")
    try:
        entries = list(folder.iterdir())
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from error
    for entry in entries:
        if entry.name in _TABLE_LOGS:
            raise InputError(
                f"{folder} has a log ({entry.name}), so its files may hold rows that were since "
                "replaced. Export the table as plain Parquet."
            )
        if entry.name[0] in "._" or entry.is_file():
            yield entry
        elif entry.is_dir():
            yield from _below(entry, (*ancestors, real))
        else:
            raise InputError(f"{entry} is a broken link, a pipe or a device. Mend or remove it.")


def _natural(path: Path) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), str(path))
