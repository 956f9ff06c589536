"""Thrift's compact protocol, in which Parquet writes its footer and its pages' headers.

A struct is a dict from a field's number to its `Value`. A struct that lies deeper than the reader
was asked to go is kept as raw bytes, and is written back unchanged.
"""

from typing import Any, NamedTuple, TypeAlias

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT = range(1, 13)
_FIXED_BYTES = {TRUE: 0, FALSE: 0, BYTE: 1, DOUBLE: 8}
_LONG_LIST = 15


class Value(NamedTuple):
    kind: int
    content: Any  # for a list, a `Value` whose content is the list of the items' contents


Struct: TypeAlias = dict[int, Value]


def structs(items: list[Any]) -> Value:
    return Value(LIST, Value(STRUCT, items))


def items_of(struct: Struct, field: int) -> list[Any]:
    """Return the items of a field that is a list, or none if the field is absent."""
    return list(struct[field].content.content) if field in struct else []


def read(data: bytes, depth: int) -> Struct:
    """Return the struct that `data` starts with, and `depth` levels of structs inside it."""
    struct: Struct = _Reader(data).content(STRUCT, 1 + depth)
    return struct


def written(struct: Struct) -> bytes:
    _write(data := bytearray(), STRUCT, struct)
    return bytes(data)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def content(self, kind: int, depth: int) -> Any:
        if I16 <= kind <= I64:
            return self._signed()
        start = self._at
        if kind == STRUCT and depth > 0:
            struct, number = {}, 0
            while header := self._byte():
                step, own = divmod(header, 16)
                number = number + step if step else self._signed()
                struct[number] = Value(own, self.content(own, depth - 1))
            return struct
        if kind in (LIST, SET):
            count, item = self._list_header()
            return Value(item, [self.content(_in_list(item), depth) for _ in range(count)])
        if kind == BINARY:
            length = self._unsigned()
            start, self._at = self._at, self._at + length
        else:
            self._skip(kind)
        return self._data[start : self._at]

    def _skip(self, kind: int) -> None:
        if kind == STRUCT:
            while header := self._byte():
                if header < 16:
                    self._unsigned()
                self._skip(header % 16)
        elif I16 <= kind <= I64:
            self._unsigned()
        elif kind in (LIST, SET):
            count, item = self._list_header()
            for _ in range(count):
                self._skip(_in_list(item))
        else:
            length = self._unsigned() if kind == BINARY else _FIXED_BYTES[kind]
            self._at += length

    def _list_header(self) -> tuple[int, int]:
        count, item = divmod(self._byte(), 16)
        return self._unsigned() if count == _LONG_LIST else count, item

    def _byte(self) -> int:
        self._at += 1
        return self._data[self._at - 1]

    def _signed(self) -> int:
        half, is_negative = divmod(self._unsigned(), 2)
        return -half - 1 if is_negative else half

    def _unsigned(self) -> int:
        data, at, value, shift = self._data, self._at, 0, 0
        while (byte := data[at]) >= 0x80:
            value, shift, at = value | ((byte - 0x80) << shift), shift + 7, at + 1
        self._at = at + 1
        return value | (byte << shift)


def _in_list(kind: int) -> int:
    """Return the kind as which a list's item is stored.

    A truth value is part of its field's header in a struct, but takes a byte in a list.
    """
    return BYTE if kind in (TRUE, FALSE) else kind


def _write(data: bytearray, kind: int, content: Any) -> None:
    if I16 <= kind <= I64:
        _write_unsigned(data, 2 * content if content >= 0 else -2 * content - 1)
    elif isinstance(content, dict):
        last = 0
        for number, value in sorted(content.items()):
            is_near = 0 < number - last < 16
            data.append(16 * (number - last) + value.kind if is_near else value.kind)
            if not is_near:
                _write(data, I16, number)
            _write(data, *value)
            last = number
        data.append(0)
    elif kind in (LIST, SET):
        item, items = content
        data.append(16 * min(len(items), _LONG_LIST) + item)
        if len(items) >= _LONG_LIST:
            _write_unsigned(data, len(items))
        for each in items:
            _write(data, _in_list(item), each)
    else:
        if kind == BINARY:
            _write_unsigned(data, len(content))
        data += content


def _write_unsigned(data: bytearray, value: int) -> None:
    while value >= 0x80:
        data.append(0x80 + value % 0x80)
        value >>= 7
    data.append(value)
