"""Parquet's footer, as far as it takes to join the row groups of several files.

The footer is a struct in Thrift's compact protocol. Fields go by their numbers in parquet.thrift.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

MAGIC = b"PAR1"
_TRAILER = 4 + len(MAGIC)  # the footer's length comes first

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_FIXED_BYTES = {_TRUE: 0, _FALSE: 0, _BYTE: 1, _DOUBLE: 8}
_ROWS, _ROW_GROUPS = 3, 4
_CHECKSUM = 4  # of a page

# The fields that hold a position in the file, and the structs that lead to them.
_POSITION = "position"
_IN_COLUMN_METADATA = dict.fromkeys((9, 10, 11, 14), _POSITION)
_IN_COLUMN_CHUNK = dict.fromkeys((2, 4, 6), _POSITION) | {3: _IN_COLUMN_METADATA}
_IN_ROW_GROUP = {1: _IN_COLUMN_CHUNK, 5: _POSITION}


def split(file: memoryview) -> tuple[memoryview, bytes]:
    """A file's pages, and its footer."""
    start = len(file) - _TRAILER - int.from_bytes(file[-_TRAILER : -len(MAGIC)], "little")
    return file[len(MAGIC) : start], bytes(file[start:-_TRAILER])


def moved_row_groups(footer: bytes, distance: int) -> list[bytes]:
    """The footer's entries for its row groups, once their pages lie further on by `distance`."""
    reader = _Reader(footer, distance)
    for number, kind in reader.fields():
        if number == _ROW_GROUPS:
            count, _ = reader.list_header()
            return [reader.copy(_STRUCT, _IN_ROW_GROUP) for _ in range(count)]
        reader.copy(kind)
    raise ValueError("the footer lists no row groups")


def file_end(footer: bytes, row_groups: Sequence[bytes], rows: int) -> bytes:
    """What follows the pages: `footer` with these row groups in place of its own."""
    reader, result = _Reader(footer), bytearray()
    replaced = {
        _ROWS: _varint(2 * rows),
        _ROW_GROUPS: _list_header(len(row_groups), _STRUCT) + b"".join(row_groups),
    }
    for number, kind in reader.fields(result):
        result += replaced.get(number, reader.copy(kind))
    return bytes(result) + len(result).to_bytes(4, "little") + MAGIC


def has_checksum(page: bytes) -> bool:
    """Going by the start of a page, whose header is such a struct too."""
    reader = _Reader(page)
    for number, kind in reader.fields():
        if number >= _CHECKSUM:
            return number == _CHECKSUM
        reader.copy(kind)
    return False


class _Reader:
    def __init__(self, data: bytes, distance: int = 0) -> None:
        self._data, self._at, self._distance = data, 0, distance

    def fields(self, headers: bytearray | None = None) -> Iterator[tuple[int, int]]:
        """A struct's numbers and types. The caller reads each value. Its other bytes are kept."""
        number = 0
        while True:
            start, (step, kind) = self._at, self._nibbles()
            if kind:
                number = number + step if step else self._varint() // 2
            if headers is not None:
                headers += self._data[start : self._at]
            if not kind:
                return
            yield number, kind

    def list_header(self) -> tuple[int, int]:
        count, kind = self._nibbles()
        return self._varint() if count == 15 else count, kind

    def copy(self, kind: int, positions: Mapping[int, Any] | str | None = None) -> bytes:
        """The next value, with the positions in it moved."""
        start = self._at
        if kind == _STRUCT:
            result, within = bytearray(), positions if isinstance(positions, dict) else {}
            for number, field_kind in self.fields(result):
                result += self.copy(field_kind, within.get(number))
            return bytes(result)
        if kind in (_LIST, _SET):
            count, item = self.list_header()
            size = _BYTE if item in (_TRUE, _FALSE) else item
            header = self._data[start : self._at]
            return header + b"".join(self.copy(size, positions) for _ in range(count))
        if kind in (_I16, _I32, _I64):
            doubled = self._varint()  # the lowest bit is the sign
            if positions == _POSITION and doubled:  # zero says that there is no such page
                return _varint(doubled + 2 * self._distance)
        else:
            length = self._varint() if kind == _BINARY else _FIXED_BYTES[kind]
            self._at += length
        return self._data[start : self._at]

    def _nibbles(self) -> tuple[int, int]:
        self._at += 1
        return divmod(self._data[self._at - 1], 16)

    def _varint(self) -> int:
        value = shift = 0
        while True:
            byte, self._at = self._data[self._at], self._at + 1
            value, shift = value | (byte & 0x7F) << shift, shift + 7
            if byte < 0x80:
                return value


def _varint(value: int) -> bytes:
    result = bytearray()
    while value >= 0x80:
        result.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*result, value])


def _list_header(count: int, kind: int) -> bytes:
    return bytes([count << 4 | kind]) if count < 15 else bytes([0xF0 | kind]) + _varint(count)
