"""Writing delimited rows, byte for byte as Arrow does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import DOUBLES
from obligor_kernels.cpu.memory import load, store
from obligor_kernels.text.cells import (
    BLOCK,
    LINE_FEED,
    MINUS,
    QUOTE,
    ZERO,
    Cells,
    copy_bytes,
    unsigned,
)
from obligor_kernels.text.digits import powers_of_ten
from obligor_kernels.text.floats import LONGEST_FLOAT, FloatText, float_text

FLOAT, BARE, QUOTED = range(3)

_PLUS, _E = b"+e"
_FIELDS = len(FloatText._fields)


class Column(NamedTuple):
    kind: int
    values: Array | Cells  # quotes in a cell are doubled already
    present: Array


class _Table(NamedTuple):
    """All columns in a few arrays, with a row for each. `floats` fills whole vectors."""

    kinds: Array
    places: Array  # of each column in `floats` or `bounds`
    present: Array
    floats: Array
    bounds: Array
    content: Array


def delimited_rows(columns: Sequence[Column], delimiter: str) -> Array:
    table = _packed(columns)
    most = table.present.size * 3 + table.floats.size * LONGEST_FLOAT + len(table.content)
    text = np.empty(most + 2 * BLOCK, np.uint8)
    words = HOST.scratch(len(table.floats) * _FIELDS * DOUBLES, np.int64)
    size = _write_rows(table, ord(delimiter), powers_of_ten(), words, words.view(np.uint8), text)
    return text[:size]


def _packed(columns: Sequence[Column]) -> _Table:
    rows, kinds = len(columns[0].present), np.array([column.kind for column in columns])
    is_float = kinds == FLOAT
    places = np.where(is_float, is_float.cumsum(), (~is_float).cumsum()) - 1
    floats = np.empty((is_float.sum(), rows + -rows % DOUBLES))
    bounds = np.empty(((~is_float).sum(), rows + 1), np.int64)
    floats[:, rows:], contents, size = 0, [], 0
    for (kind, values, _), place in zip(columns, places, strict=True):
        if kind == FLOAT:
            floats[place, :rows] = values
        else:
            start, stop = int(values.bounds[0]), int(values.bounds[-1])
            np.add(values.bounds, size - start, out=bounds[place], dtype=np.int64)
            contents.append(values.content[start:stop])
            size += stop - start
    content = np.concatenate([*contents, np.zeros(BLOCK, np.uint8)])
    present = HOST.asarray([column.present for column in columns], bool)
    return _Table(kinds, places, present, floats, bounds, content)


@cpu_loop
def _write_rows(
    table: _Table, delimiter: int, powers: Array, words: Array, letters: Array, text: Array
) -> int:
    """`letters` are the bytes of `words`. Gives the length of the text."""
    at, rows = 0, table.present.shape[1]
    for first in range(0, rows, DOUBLES):
        for place in range(len(table.floats)):
            found = float_text(load(table.floats[place], first, DOUBLES), powers)
            for field in range(_FIELDS):
                store(words, (place * _FIELDS + field) * DOUBLES, found[field])
        for row in range(first, min(first + DOUBLES, rows)):
            for column in range(len(table.kinds)):
                kind, place = table.kinds[unsigned(column)], table.places[unsigned(column)]
                if table.present[unsigned(column), unsigned(row)]:
                    if kind == FLOAT:
                        word = place * _FIELDS * DOUBLES + row - first
                        at = _write_float(words, letters, word, text, at)
                    else:
                        at = _write_cell(table, place, row, kind == QUOTED, text, at)
                text[unsigned(at)] = delimiter
                at += 1
            text[at - 1] = LINE_FEED
    return at


@inlined
def _write_cell(table: _Table, place: int, row: int, quotes: bool, text: Array, at: int) -> int:
    start = table.bounds[unsigned(place), unsigned(row)]
    length = table.bounds[unsigned(place), unsigned(row + 1)] - start
    text[unsigned(at)] = QUOTE  # if there are to be none, they are overwritten
    copy_bytes(table.content, start, length, text, at + quotes)
    text[unsigned(at + quotes + length)] = QUOTE
    return at + length + 2 * quotes


@inlined
def _write_float(words: Array, letters: Array, word: int, text: Array, at: int) -> int:
    """The fields of its `FloatText` lie a vector apart, from `word` on."""
    length, minus = words[unsigned(word + 3 * DOUBLES)], words[unsigned(word + 4 * DOUBLES)]
    text[unsigned(at)] = MINUS
    for part in range(3):
        store(text, at + minus + 8 * part, load(letters, 8 * (word + part * DOUBLES), 8))
    at, exponent = at + minus + length, words[unsigned(word + 5 * DOUBLES)]
    return _write_exponent(exponent, text, at) if exponent else at


@inlined
def _write_exponent(exponent: int, text: Array, at: int) -> int:
    text[at], text[at + 1], size = _E, MINUS if exponent < 0 else _PLUS, abs(exponent)
    text[at + 2] = ZERO + size // 100
    at += 2 + (size > 99)
    text[at] = ZERO + size // 10 % 10
    at += size > 9
    text[at] = ZERO + size % 10
    return at + 1
