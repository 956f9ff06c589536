"""Parquet's footer, as far as it takes to put a file together from the column chunks of others.

Fields go by their numbers in parquet.thrift.
"""

import itertools
import os
from collections.abc import Sequence
from enum import IntEnum
from typing import BinaryIO, NamedTuple

from obligor.tables.writing import thrift
from obligor.tables.writing.thrift import Struct, Value, items_of

MAGIC = b"PAR1"
_TRAILER = 4 + len(MAGIC)  # the footer's length in four bytes, and then the magic
_PAGE_CHECKSUM = 4


class File(IntEnum):
    SCHEMA, ROWS, ROW_GROUPS, METADATA, CREATED_BY, COLUMN_ORDERS, ENCRYPTION = range(2, 9)


class Element(IntEnum):
    NAME, CHILDREN = 4, 5


class Group(IntEnum):
    CHUNKS, BYTES, ROWS = 1, 2, 3
    START, STORED_BYTES = 5, 6


class Chunk(IntEnum):
    OTHER_FILE, START, METADATA = 1, 2, 3
    OFFSET_INDEX, OFFSET_INDEX_BYTES, COLUMN_INDEX, COLUMN_INDEX_BYTES = range(4, 8)


class Pages(IntEnum):
    """The fields of a chunk's metadata."""

    PATH, BYTES, STORED_BYTES = 3, 6, 7
    DATA, INDEX, DICTIONARY = 9, 10, 11
    BLOOM_FILTER, BLOOM_FILTER_BYTES = 14, 15


class Column(NamedTuple):
    """A top-level column of a table. A nested one has several leaves, and a chunk for each."""

    elements: list[Struct]  # the column's elements of the schema
    leaves: range
    # The sort order of each leaf's statistics; None if the file states none.
    orders: list[Struct] | None

    def named(self, name: str) -> "Column":
        first, *others = self.elements
        first = {**first, Element.NAME: Value(thrift.BINARY, name.encode())}
        return self._replace(elements=[first, *others])


class Footer:
    """The footer of a Parquet file.

    A row group is parsed only when it is asked for, as a wide file has very many chunks.
    """

    def __init__(self, data: bytes) -> None:
        self.fields = thrift.read(data, depth=0)
        self.groups: list[bytes] = items_of(self.fields, File.ROW_GROUPS)

    @classmethod
    def of(cls, file: BinaryIO) -> "Footer":
        file.seek(-_TRAILER, os.SEEK_END)
        length = int.from_bytes(file.read(4), "little")
        file.seek(-_TRAILER - length, os.SEEK_END)
        return cls(file.read(length))

    def group(self, number: int) -> Struct:
        return thrift.read(self.groups[number], depth=2)

    @property
    def columns(self) -> list[Column]:
        _, *elements = (thrift.read(each, 0) for each in items_of(self.fields, File.SCHEMA))
        orders, found, leaves = items_of(self.fields, File.COLUMN_ORDERS), [], 0
        rest = iter(elements)
        for first in rest:
            own = [first]
            for element in own:  # the list grows by each element's children as the loop runs
                own += itertools.islice(rest, _children(element))
            stop = leaves + sum(not _children(element) for element in own)
            found.append(Column(own, range(leaves, stop), orders[leaves:stop] or None))
            leaves = stop
        return found

    def with_columns(self, columns: Sequence[Column]) -> Struct:
        """Return the fields, with the schema of these columns."""
        root = thrift.read(items_of(self.fields, File.SCHEMA)[0], 0)
        root[Element.CHILDREN] = Value(thrift.I32, len(columns))
        elements = [root, *(element for column in columns for element in column.elements)]
        fields = {**self.fields, File.SCHEMA: thrift.structs(elements)}
        fields.pop(File.COLUMN_ORDERS, None)
        if all(column.orders for column in columns):
            orders = [order for column in columns for order in column.orders or ()]
            fields[File.COLUMN_ORDERS] = thrift.structs(orders)
        return fields


def in_memory(file: memoryview) -> Footer:
    start = len(file) - _TRAILER - int.from_bytes(file[-_TRAILER : -len(MAGIC)], "little")
    return Footer(bytes(file[start:-_TRAILER]))


def file_end(fields: Struct, groups: Sequence[bytes], rows: int) -> bytes:
    """Return what follows the pages: a footer of these fields, with these row groups."""
    own: Struct = {
        File.ROWS: Value(thrift.I64, rows),
        File.ROW_GROUPS: thrift.structs(list(groups)),
    }
    data = thrift.written({**fields, **own})
    return data + len(data).to_bytes(4, "little") + MAGIC


def span_of(chunk: Struct) -> tuple[int, int]:
    """Return where a chunk's pages start, and their length in bytes.

    An offset of zero means that the chunk has no such page.
    """
    pages = chunk[Chunk.METADATA].content
    starts = (pages[field].content for field in (Pages.DATA, Pages.DICTIONARY) if field in pages)
    return min(filter(None, starts), default=0), pages[Pages.STORED_BYTES].content


def has_checksum(page: bytes) -> bool:
    """Return whether the page that starts with these bytes has a checksum.

    A page's header is a Thrift struct. The fields before the checksum are integers, and are
    skipped.
    """
    at = number = 0
    while number + page[at] // 16 < _PAGE_CHECKSUM and page[at]:
        number, at = number + page[at] // 16, at + 1
        at += 1 + next(k for k, byte in enumerate(page[at:] + b"\0") if byte < 0x80)
    return number + page[at] // 16 == _PAGE_CHECKSUM


def _children(element: Struct) -> int:
    return int(element[Element.CHILDREN].content) if Element.CHILDREN in element else 0
