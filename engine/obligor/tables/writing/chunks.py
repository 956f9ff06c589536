"""Assembling a Parquet file from column chunks, which are copied byte for byte."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeAlias

from obligor.errors import InputError
from obligor.system.paths import shown
from obligor.tables.writing import thrift
from obligor.tables.writing.footer import MAGIC, Chunk, Group, Pages, file_end, span_of
from obligor.tables.writing.thrift import I32, I64, Struct, Value, items_of

BLOCK_BYTES = 8 << 20
_PAGE_LOCATIONS, _PAGE_START = 1, 1  # fields of an offset index, and of one of its pages

Home: TypeAlias = Path | memoryview  # a whole Parquet file, on disk or in memory


class StoredChunk(NamedTuple):
    home: Home
    fields: Struct
    name: str | None = None  # the column's name in the output, if that differs


class ChunkFile:
    """A Parquet file that is being assembled from the column chunks of other files.

    Each row group is followed by its bloom filters and page indexes.
    """

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb", buffering=0)
        self._groups: list[bytes] = []
        self._rows = 0
        self._write(MAGIC)

    def add_group(self, chunks: Sequence[StoredChunk], rows: int) -> None:
        """Append a row group made of these chunks.

        The group's ordinal and its sorting columns are left out, as they would now be wrong.
        """
        start = self._file.tell()
        with contextlib.ExitStack() as stack:
            paths = {each.home for each in chunks if isinstance(each.home, Path)}
            files = {path: stack.enter_context(path.open("rb", buffering=0)) for path in paths}
            homes = [files[c.home] if isinstance(c.home, Path) else c.home for c in chunks]
            distances = [
                self._copy(home, *span_of(c.fields)) for home, c in zip(homes, chunks, strict=True)
            ]
            stored_bytes = self._file.tell() - start
            moved = list(map(self._moved, homes, chunks, distances))
        pages = (chunk[Chunk.METADATA].content for chunk in moved)
        group: Struct = {
            Group.CHUNKS: thrift.structs(moved),
            Group.BYTES: Value(I64, sum(each[Pages.BYTES].content for each in pages)),
            Group.ROWS: Value(I64, rows),
            Group.START: Value(I64, start),
            Group.STORED_BYTES: Value(I64, stored_bytes),
        }
        self._groups.append(thrift.written(group))
        self._rows += rows

    def close(self, footer: Struct | None) -> None:
        """Write the footer and close the file. Without a footer, the file is left unfinished."""
        with self._file:
            if footer:
                self._write(file_end(footer, self._groups, self._rows))

    def _moved(self, home: BinaryIO | memoryview, chunk: StoredChunk, distance: int) -> Struct:
        """Return the fields of a chunk whose pages have moved by `distance` bytes.

        Also copy the chunk's bloom filter and page indexes.
        """
        old, pages = chunk.fields, dict(chunk.fields[Chunk.METADATA].content)
        fields: Struct = {Chunk.START: Value(I64, 0), Chunk.METADATA: Value(thrift.STRUCT, pages)}
        for field in pages.keys() & {Pages.DATA, Pages.INDEX, Pages.DICTIONARY}:
            if pages[field].content:
                pages[field] = Value(I64, pages[field].content + distance)
        if chunk.name is not None:
            path = [chunk.name.encode(), *items_of(pages, Pages.PATH)[1:]]
            pages[Pages.PATH] = Value(thrift.LIST, Value(thrift.BINARY, path))
        # Old writers omit a bloom filter's length. Such a filter is dropped, as readers do not need
        # one.
        if (bloom := pages.pop(Pages.BLOOM_FILTER, None)) and Pages.BLOOM_FILTER_BYTES in pages:
            pages[Pages.BLOOM_FILTER] = Value(I64, self._file.tell())
            self._copy(home, bloom.content, pages[Pages.BLOOM_FILTER_BYTES].content)
        for field in (Chunk.COLUMN_INDEX, Chunk.OFFSET_INDEX):
            if field in old and field + 1 in old:  # the next field holds the index's length
                index = _bytes_of(home, old[field].content, old[field + 1].content)
                index = _moved_pages(index, distance) if field == Chunk.OFFSET_INDEX else index
                fields |= {field: Value(I64, self._file.tell()), field + 1: Value(I32, len(index))}
                self._write(index)
        return fields

    def _copy(self, home: BinaryIO | memoryview, start: int, length: int) -> int:
        """Append these bytes, and return how much further on they now lie."""
        distance, stop = self._file.tell() - start, start + length
        if isinstance(home, memoryview):
            self._write(home[start:stop])
            return distance
        # Where it can, the operating system copies the bytes without passing them through Python.
        with contextlib.suppress(OSError, AttributeError):
            while done := os.copy_file_range(
                home.fileno(), self._file.fileno(), stop - start, start
            ):
                start += done
        for at in range(start, stop, BLOCK_BYTES):
            self._write(_bytes_of(home, at, min(BLOCK_BYTES, stop - at)))
        return distance

    def _write(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        while len(rest):
            rest = rest[self._file.write(rest) :]


def _bytes_of(home: BinaryIO | memoryview, start: int, length: int) -> bytes:
    if isinstance(home, memoryview):
        return bytes(home[start : start + length])
    if len(data := os.pread(home.fileno(), length, start)) < length:
        raise InputError(
            f"Cannot read {shown(home.name)}: it is damaged or cut off. Export or copy it again."
        )
    return data


def _moved_pages(offset_index: bytes, distance: int) -> bytes:
    index = thrift.read(offset_index, depth=1)
    for page in items_of(index, _PAGE_LOCATIONS):
        page[_PAGE_START] = Value(I64, page[_PAGE_START].content + distance)
    return thrift.written(index)
