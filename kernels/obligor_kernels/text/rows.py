"""Writing delimited rows, byte for byte as Arrow does."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import DOUBLES
from obligor_kernels.cpu.memory import load, store
from obligor_kernels.text.cells import (
    BLOCK,
    LINE_FEED,
    MINUS,
    POINT,
    QUOTE,
    ZERO,
    Cells,
    copy_bytes,
)
from obligor_kernels.text.digits import DIGITS, powers_of_ten, shortest_digits

LONGEST_FLOAT = 25  # -0.0000012345678901234567
LEAST_FIXED, MOST_FIXED = -6, 9  # the exponents that are written without an e
FLOAT, BARE, QUOTED = range(3)

_PLUS, _E = b"+e"
_INF_AND_NAN = np.frombuffer(b"infnan ", np.uint8)
_EIGHT_ZEROS = int.from_bytes(b"0" * 8)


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
    text, words = (
        np.empty(most + 2 * BLOCK, np.uint8),
        np.empty((len(table.floats), 4, DOUBLES), int),
    )
    spelt = np.full(6, _EIGHT_ZEROS)
    scratch = words, spelt, spelt.view(np.uint8)
    return text[: _write_rows(table, ord(delimiter), powers_of_ten(), *scratch, text)]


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
    table: _Table,
    delimiter: int,
    powers: Array,
    words: Array,
    spelt: Array,
    digits: Array,
    text: Array,
) -> int:
    """`digits` are the bytes of `spelt`. Gives the length of the text."""
    at, rows = 0, table.present.shape[1]
    for first in range(0, rows, DOUBLES):
        for place in range(len(words)):
            found = shortest_digits(load(table.floats[place], first, DOUBLES), powers)
            for k in range(4):
                store(words[place], k * DOUBLES, found[k])
        for row in range(first, min(first + DOUBLES, rows)):
            for column in range(len(table.kinds)):
                kind, place = table.kinds[column], table.places[column]
                if table.present[column, row] and kind == FLOAT:
                    value, its_words = table.floats[place, row], words[place, :, row - first]
                    at = _write_float(value, its_words, spelt, digits, text, at)
                elif table.present[column, row]:
                    at = _write_cell(table.bounds[place], table.content, row, kind, text, at)
                text[at] = delimiter
                at += 1
            text[at - 1] = LINE_FEED
    return at


@inlined
def _write_cell(bounds: Array, content: Array, row: int, kind: int, text: Array, at: int) -> int:
    length, quotes = bounds[row + 1] - bounds[row], kind == QUOTED
    text[at] = QUOTE  # if there are to be none, they are overwritten
    copy_bytes(content, bounds[row], length, text, at + quotes)
    text[at + quotes + length] = QUOTE
    return at + length + 2 * quotes


@inlined
def _write_float(
    value: float, words: Array, spelt: Array, digits: Array, text: Array, at: int
) -> int:
    text[at] = MINUS
    at += (math.copysign(1.0, value) < 0) & (not math.isnan(value))
    if not math.isfinite(value):
        store(text, at, load(_INF_AND_NAN, 3 * math.isnan(value), 4))
        return at + 3
    middle, last, exponent = words[1], words[2], words[3]
    spelt[0] = _EIGHT_ZEROS + (words[0] << 56)  # so seven zeros come before the first digit
    spelt[1], spelt[2] = _EIGHT_ZEROS + middle, _EIGHT_ZEROS + last
    count = DIGITS - (leading_zeros(last) + (last == 0) * leading_zeros(middle)) // 8
    is_fixed = LEAST_FIXED <= exponent <= MOST_FIXED
    zeros = max(-exponent, 0) * is_fixed
    start, count, whole = 7 - zeros, count + zeros, 1 + max(exponent, 0) * is_fixed
    store(text, at, load(digits, start, 16))
    text[at + whole] = POINT
    store(text, at + whole + 1, load(digits, start + whole, 24))
    at += count + 1 if count > whole else whole
    return at if is_fixed else _write_exponent(exponent, text, at)


@inlined
def _write_exponent(exponent: int, text: Array, at: int) -> int:
    text[at], text[at + 1], size = _E, MINUS if exponent < 0 else _PLUS, abs(exponent)
    text[at + 2] = ZERO + size // 100
    at += 2 + (size > 99)
    text[at] = ZERO + size // 10 % 10
    at += size > 9
    text[at] = ZERO + size % 10
    return at + 1
