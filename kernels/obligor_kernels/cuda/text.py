"""Writing and hashing text on a GPU, a thread a row.

Writing takes two launches for any number of columns. The first measures the rows, the host adds
up where each warp's rows start, and the second launch writes them there. A float's digits are
found twice, which saves room for the longest that each float could be.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cuda.addresses import address_of, is_present, item_at, whole_array, whole_at
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.blocks import WARP, sum_in_warp
from obligor_kernels.cuda.runtime import cuda, device_function, kernel
from obligor_kernels.formulas.digits import powers_of_ten
from obligor_kernels.formulas.floats import FloatText, exponent_length, float_text, write_exponent
from obligor_kernels.formulas.hashing import mixed_in, scattered
from obligor_kernels.text.cells import LINE_FEED, MINUS, QUOTE, ZERO, Cells
from obligor_kernels.text.rows import (
    BARE,
    FLOAT,
    FORMULA_STARTERS,
    RESULT,
    UNCHECKED,
    WHOLE,
    Column,
    Mask,
    UnusualText,
)

# What the kernels are told of each column. A text's values are its bounds.
KIND, VALUES, VALUE_FORM, CONTENT, MASK, MASK_START, CODES, CODE_FORM = range(FIELDS := 8)
_STARTER_BITS = sum(1 << (byte - 1) for byte in FORMULA_STARTERS) - (1 << 64)  # as an int64


def delimited_rows(backend: CudaBackend, columns: Sequence[Column], delimiter: str) -> Array:
    xp, rows = backend.xp, columns[0].rows
    columns = [_on_device(backend, column) for column in columns]
    table = backend.asarray(list(map(_described, columns)), np.int64)
    powers, lengths = backend.asarray(powers_of_ten(), np.int64), xp.empty(rows, np.int64)
    found = xp.empty(-(-rows // WARP), np.int64), backend.asarray([0] * len(columns), np.int32)
    backend.launch_rows(_measure_rows, rows, table, powers, lengths, *found)
    by_warp, is_unusual = backend.download(*found)()
    if is_unusual.any():
        raise UnusualText(np.flatnonzero(is_unusual).tolist())
    starts = backend.asarray(by_warp.cumsum() - by_warp, np.int64)
    text = xp.empty(int(by_warp.sum()), np.uint8)
    backend.launch_rows(_write_rows, rows, table, ord(delimiter), powers, lengths, starts, text)
    return text


def _on_device(backend: CudaBackend, column: Column) -> Column:
    def there(array: Array) -> Array:
        return backend.asarray(array, array.dtype)

    kind, values, present, codes = column
    if isinstance(present, np.ndarray):
        present = Mask(there(np.packbits(present, bitorder="little")), 0)
    values = Cells(*map(there, values)) if isinstance(values, Cells) else there(values)
    return Column(kind, values, present, None if codes is None else there(codes))


def _described(column: Column) -> np.ndarray:
    kind, values, present, codes = column
    fields = np.zeros(FIELDS, np.int64)
    fields[KIND] = kind
    if isinstance(values, Cells):
        fields[[VALUES, VALUE_FORM]] = whole_array(values.bounds)
        fields[CONTENT] = address_of(values.content)
    else:
        place = whole_array(values) if kind == WHOLE else (address_of(values), 0)
        fields[[VALUES, VALUE_FORM]] = place
    if present is not None:
        fields[[MASK, MASK_START]] = address_of(present.bits), present.start
    if codes is not None:
        fields[[CODES, CODE_FORM]] = whole_array(codes)
    return fields


@kernel
def _measure_rows(
    table: Array, powers: Array, lengths: Array, by_warp: Array, is_unusual: Array
) -> None:
    for row in range(cuda.grid(1), len(by_warp) * WARP, cuda.gridsize(1)):
        length = 0
        if row < len(lengths):
            for k in range(len(table)):
                column, place = table[k], _place(table[k], row)
                length += 1  # a delimiter or the line feed follows each cell
                if place >= 0:
                    length += _cell_length(column, place, powers)
                    if column[KIND] == UNCHECKED and _needs_the_host(column, place):
                        cuda.atomic.max(is_unusual, k, 1)
            lengths[row] = length
        total = sum_in_warp(float(length))
        if row % WARP == 0:
            by_warp[row // WARP] = int(total)


@kernel
def _write_rows(
    table: Array, delimiter: int, powers: Array, lengths: Array, starts: Array, text: Array
) -> None:
    for row in range(cuda.grid(1), len(lengths), cuda.gridsize(1)):
        at = starts[row // WARP]
        for earlier in range(row - row % WARP, row):
            at += lengths[earlier]
        for k in range(len(table)):
            column, place = table[k], _place(table[k], row)
            if place >= 0:
                at = _write_cell(column, place, powers, text, at)
            text[at] = delimiter
            at += 1
        text[at - 1] = LINE_FEED


@device_function
def _place(column: Array, row: int) -> int:
    """Return the position of a row's value in its column, or -1 if the cell is empty."""
    place = whole_at(column[CODES], column[CODE_FORM], row) if column[CODES] else row
    if not is_present(column[MASK], column[MASK_START] + place):
        return -1
    if column[KIND] == RESULT and _float(column, place) != _float(column, place):
        return -1
    return int(place)


@device_function
def _float(column: Array, place: int) -> Any:
    return item_at(column[VALUES], place, np.float64)


@device_function
def _whole(column: Array, place: int) -> Any:
    return whole_at(column[VALUES], column[VALUE_FORM], place)


@device_function
def _cell_length(column: Array, place: int, powers: Array) -> Any:
    kind = column[KIND]
    if kind in (FLOAT, RESULT):
        found = float_text(_float(column, place), powers)
        return found.minus + found.length + exponent_length(found.exponent)
    if kind == WHOLE:
        return _whole_length(_whole(column, place))
    return _whole(column, place + 1) - _whole(column, place) + (0 if kind == BARE else 2)


@device_function
def _needs_the_host(column: Array, place: int) -> bool:
    """Return whether a text has a quote, or starts as a spreadsheet's formula might."""
    start = _whole(column, place)
    for at in range(start, _whole(column, place + 1)):
        byte = np.int64(item_at(column[CONTENT], at, np.uint8))
        may_start_formula = at == start and 0 < byte <= 64 and (_STARTER_BITS >> (byte - 1)) & 1
        if byte == QUOTE or may_start_formula:
            return True
    return False


@device_function
def _write_cell(column: Array, place: int, powers: Array, text: Array, at: int) -> Any:
    """Write a cell from `at` on, and return where it ends."""
    kind = column[KIND]
    if kind in (FLOAT, RESULT):
        return _write_float(float_text(_float(column, place), powers), text, at)
    if kind == WHOLE:
        return _write_whole(_whole(column, place), text, at)
    start, quotes = _whole(column, place), 0 if kind == BARE else 1
    length = _whole(column, place + 1) - start
    if quotes:
        text[at] = text[at + 1 + length] = QUOTE
    for k in range(length):
        text[at + quotes + k] = item_at(column[CONTENT], start + k, np.uint8)
    return at + length + 2 * quotes


@device_function
def _size_of(number: int) -> Any:
    """Return an integer's absolute value, which for the lowest int64 only fits unsigned."""
    return np.uint64(~number) + np.uint64(1) if number < 0 else np.uint64(number)


@device_function
def _whole_length(number: int) -> int:
    length, size = 2 if number < 0 else 1, _size_of(number)
    while size >= np.uint64(10):
        length, size = length + 1, size // np.uint64(10)
    return length


@device_function
def _write_whole(number: int, text: Array, at: int) -> int:
    end, size = at + _whole_length(number), _size_of(number)
    for place in range(end - 1, at - 1, -1):
        text[place], size = ZERO + np.int64(size % np.uint64(10)), size // np.uint64(10)
    if number < 0:
        text[at] = MINUS
    return end


@device_function
def _write_float(found: FloatText, text: Array, at: int) -> int:
    text[at] = MINUS  # a number that has no sign overwrites it
    for k in range(found.length):
        word = found.start if k < 8 else found.middle if k < 16 else found.end
        text[at + found.minus + k] = (word >> (8 * (k & 7))) & 0xFF
    at += found.minus + found.length
    return write_exponent(found.exponent, text, at) if found.exponent else at


def fill_hashes(backend: CudaBackend, cells: Cells, hashes: Array) -> None:
    backend.launch_rows(_hash_cells, len(hashes), cells, hashes)


@kernel
def _hash_cells(cells: Cells, hashes: Array) -> None:
    for row in range(cuda.grid(1), len(hashes), cuda.gridsize(1)):
        total, stop = np.int64(0), cells.bounds[row + 1]
        for at in range(cells.bounds[row], stop, 8):
            word = np.int64(0)
            for k in range(min(8, stop - at)):
                word |= np.int64(cells.content[at + k]) << (8 * k)
            total = mixed_in(total, word)
        hashes[row] = scattered(total)
