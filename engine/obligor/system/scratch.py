"""Temporary storage that moves to the disk when it grows. Its file has no name to leave behind."""

import contextlib
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import IO, Any, Generic, TypeVar

from obligor.errors import InputError

Item = TypeVar("Item")

MOST_BYTES_IN_MEMORY = 64 << 20


class ScratchFile:
    """Bytes that are appended and read back. One thread may use it at a time."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile()  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)
        self.size = 0

    def append(self, content: Any) -> int:
        """Write a buffer at the end, and return the offset at which it starts."""
        start, length = self.size, memoryview(content).nbytes
        try:
            if start + length > MOST_BYTES_IN_MEMORY:
                self._file.rollover()
            self._file.seek(start)
            self._file.write(content)
            self._file.flush()
        except OSError as error:
            folder = f" in {tempfile.tempdir}" if tempfile.tempdir else ""
            raise InputError(
                f"Cannot write a temporary file{folder}: {error.strerror or error}. An input of "
                "this size needs one. Free some space there, or set TMPDIR to a folder with more."
            ) from error
        self.size += length
        return start

    def read(self, start: int, length: int) -> bytes:
        self._file.seek(start)
        return self._file.read(length)

    def read_into(self, buffer: Any, start: int) -> None:
        self._file.seek(start)
        self._file.readinto(buffer)


def _discard(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # closing tries once more to write what a full disk refused
        file.close()


class Spool(Generic[Item]):
    """A list of large items in a scratch file. Each iteration yields copies, one at a time."""

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._file, self._extents = ScratchFile(), list[tuple[int, int]]()
        self.extend(items)

    def append(self, item: Item) -> None:
        content = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        self._extents.append((self._file.append(content), len(content)))

    def extend(self, items: Iterable[Item]) -> None:
        for item in items:
            self.append(item)

    def __iter__(self) -> Iterator[Item]:
        return (pickle.loads(self._file.read(*extent)) for extent in self._extents)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the items themselves, because another process cannot open the file."""
        return Spool, (list(self),)
