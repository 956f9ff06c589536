"""Noticing that a file changes while a command reads it."""

from collections.abc import Iterable
from pathlib import Path

from obligor.errors import InputError
from obligor.system.paths import shown


class Stamps:
    """The state of some files at one moment. Take it before the files are opened."""

    def __init__(self, files: Iterable[Path] = ()) -> None:
        self._stamps = {file: _stamp(file) for file in files}

    @property
    def files(self) -> list[Path]:
        return list(self._stamps)

    def first_changed(self) -> Path | None:
        return next((file for file, stamp in self._stamps.items() if _stamp(file) != stamp), None)

    def check(self) -> None:
        if file := self.first_changed():
            raise changed_error(file)


def changed_error(file: Path) -> InputError:
    return InputError(
        f"{shown(file)} changed while it was being read. Run again once it is complete."
    )


def _stamp(file: Path) -> tuple[int, ...] | None:
    """Return a file's size, times and inode, or None if they cannot be read.

    A copy can keep a file's size and mtime, but not its ctime.
    """
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
