"""Writing and hashing text on a CPU, a vector of rows at a time, on the caller's thread."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import DOUBLES, any_set, select, zeros_like
from obligor_kernels.cpu.memory import gather_words, load, store
from obligor_kernels.formulas.digits import powers_of_ten
from obligor_kernels.formulas.floats import LONGEST_FLOAT, FloatText, float_text, write_exponent
from obligor_kernels.formulas.hashing import mixed_in, scattered
from obligor_kernels.text.cells import BLOCK, LINE_FEED, MINUS, QUOTE, Cells, copy_bytes, unsigned
from obligor_kernels.text.rows import FLOAT, QUOTED, Column

_FIELDS = len(FloatText._fields)


class Table(NamedTuple):
    """All columns in a few arrays, each of which has a row for each column."""

    kinds: Array
    places: Array  # of each column in `floats` or `bounds`
    present: Array
    floats: Array
    bounds: Array
    content: Array


def delimited_rows(backend: CpuBackend, columns: Sequence[Column], delimiter: str) -> Array:
    table = _packed(columns)
    most = table.present.size * 3 + table.floats.size * LONGEST_FLOAT + len(table.content)
    text = np.empty(most + 2 * BLOCK, np.uint8)
    words = backend.scratch(len(table.floats) * _FIELDS * DOUBLES, np.int64)
    size = _write_rows(table, ord(delimiter), powers_of_ten(), words, words.view(np.uint8), text)
    return text[:size]


def _packed(columns: Sequence[Column]) -> Table:
    rows, kinds = columns[0].rows, np.array([column.kind for column in columns], np.int64)
    is_float = kinds == FLOAT
    places = np.where(is_float, is_float.cumsum(), (~is_float).cumsum()) - 1
    floats = np.empty((int(is_float.sum()), rows))
    bounds = np.empty((len(columns) - len(floats), rows + 1), np.int64)
    contents, size = [], 0
    for (kind, values, *_), place in zip(columns, places.tolist(), strict=True):
        if kind == FLOAT:
            floats[place] = values
        else:
            start, stop = int(values.bounds[0]), int(values.bounds[-1])
            np.add(values.bounds, size - start, out=bounds[place], dtype=np.int64)
            contents.append(values.content[start:stop])
            size += stop - start
    content = np.concatenate([*contents, np.zeros(BLOCK, np.uint8)])
    present = np.stack([np.asarray(column.present, bool) for column in columns])
    return Table(kinds, places, present, floats, bounds, content)


def fill_hashes(backend: CpuBackend, cells: Cells, hashes: Array) -> None:
    _hash_cells(cells.bounds[:-1], cells.bounds[1:], cells.content, hashes)


@cpu_loop
def _write_rows(
    table: Table, delimiter: int, powers: Array, words: Array, letters: Array, text: Array
) -> int:
    """Write the table's rows into `text`, and return the length of the text.

    `words` is scratch memory for formatted floats, and `letters` is the same memory as bytes.
    """
    at, rows = 0, table.present.shape[1]
    for first in range(0, rows, DOUBLES):
        for place in range(len(table.floats)):
            found = float_text(read_rows(table.floats[place], first), powers)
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
def _write_cell(table: Table, place: int, row: int, quotes: bool, text: Array, at: int) -> int:
    start = table.bounds[unsigned(place), unsigned(row)]
    length = table.bounds[unsigned(place), unsigned(row + 1)] - start
    text[unsigned(at)] = QUOTE  # without `quotes`, both quotes are overwritten
    copy_bytes(table.content, start, length, text, at + quotes)
    text[unsigned(at + quotes + length)] = QUOTE
    return at + length + 2 * quotes


@inlined
def _write_float(words: Array, letters: Array, word: int, text: Array, at: int) -> int:
    """Write one formatted float at `at`, and return the position after it.

    The fields of the float's `FloatText` lie one vector apart in `words`, from `word` on.
    """
    length, minus = words[unsigned(word + 3 * DOUBLES)], words[unsigned(word + 4 * DOUBLES)]
    text[unsigned(at)] = MINUS
    for part in range(3):
        store(text, at + minus + 8 * part, load(letters, 8 * (word + part * DOUBLES), 8))
    at, exponent = at + minus + length, words[unsigned(word + 5 * DOUBLES)]
    return write_exponent(exponent, text, at) if exponent else at


@cpu_loop
def _hash_cells(starts: Array, stops: Array, content: Array, hashes: Array) -> None:
    for row in range(0, len(hashes), DOUBLES):
        at, stop = read_rows(starts, row), read_rows(stops, row)
        total = zeros_like(at)
        while any_set(at < stop):
            count = select(stop - at < 8, stop - at, 8)
            beyond = (64 - 8 * count) & 63  # the number of bits that belong to the next cell
            word = (gather_words(content, at) << beyond) >> beyond
            total, at = select(count > 0, mixed_in(total, word), total), at + count
        write_rows(hashes, row, scattered(total))
