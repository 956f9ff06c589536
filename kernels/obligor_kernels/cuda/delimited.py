"""Reading delimited rows that have nothing unusual in them, a thread a line.

cuDF's reader would round numbers in their last digits, and fill up or cut a line in silence.
Whatever is accepted here, the host's rules read in the same way.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, device_function, kernel
from obligor_kernels.formulas.primitives import wide_product, wide_sum
from obligor_kernels.text.cells import LINE_FEED, MINUS, POINT, QUOTE, RETURN, ZERO, Cells, Kind

NUMBER, WHOLE, LABEL, DATE, TEXT = map(int, Kind)
ODD = math.inf  # in place of a cell's value
SPACE, APOSTROPHE, EXPONENT = b" 'e"
MOST_PLACES = 24  # so that a few times 5^places fits 63 bits


class Column(NamedTuple):
    values: Array  # NaN where empty; a date's days from 1970, and a text's length
    text: Cells | None


def read_plain_rows(
    backend: CudaBackend, piece: bytes, delimiter: str, kinds: Sequence[Kind]
) -> list[Column] | None:
    """Return the columns of lines that each end in a line feed, or None if any line is unusual."""
    xp, text = backend.xp, backend.asarray(np.frombuffer(piece, np.uint8), np.uint8)
    rows = len(ends := xp.flatnonzero(text == LINE_FEED))
    values, starts = xp.empty((len(kinds), rows)), xp.empty((len(kinds), rows), np.int32)
    form = ord(delimiter), backend.asarray(kinds, np.uint8)
    backend.launch_rows(_read_lines, rows, text, ends, *form, values, starts)
    if not rows or xp.isinf(values).any():
        return None
    return [
        Column(values[k], _text(backend, text, starts[k], values[k]) if kind == TEXT else None)
        for k, kind in enumerate(kinds)
    ]


def _text(backend: CudaBackend, text: Array, starts: Array, lengths: Array) -> Cells:
    bounds = backend.xp.zeros(len(starts) + 1, np.int32)
    bounds[1:] = backend.xp.cumsum(backend.xp.fmax(lengths, 0.0).astype(np.int32))
    cells = Cells(bounds, backend.xp.empty(1 + int(bounds[-1]), np.uint8))
    backend.launch_rows(_copy_cells, len(starts), text, starts, cells)
    return cells


@kernel
def _copy_cells(text: Array, starts: Array, cells: Cells) -> None:
    for row in range(cuda.grid(1), len(starts), cuda.gridsize(1)):
        for k in range(cells.bounds[row + 1] - cells.bounds[row]):
            cells.content[cells.bounds[row] + k] = text[starts[row] + k]


@kernel
def _read_lines(
    text: Array, ends: Array, delimiter: int, kinds: Array, values: Array, starts: Array
) -> None:
    for row in range(cuda.grid(1), len(ends), cuda.gridsize(1)):
        at, stop, is_note = ends[row - 1] + 1 if row else 0, ends[row], True
        if stop > at and text[stop - 1] == RETURN:
            stop -= 1
        for column in range(len(kinds)):
            first, last, at = _next_cell(text, at, stop, delimiter)
            values[column, row] = _value(text[first:last], kinds[column])
            starts[column, row] = first
            is_note = is_note and (column == 0 or first == last)
        if at != stop + 1 or is_note:
            values[0, row] = ODD


@device_function
def _next_cell(text: Array, at: int, stop: int, delimiter: int) -> tuple[int, int, int]:
    """Return the cell's bounds without quotes, and the start of the next cell.

    After a fault, that start is beyond `stop + 1`.
    """
    if at > stop:
        return stop, stop, stop + 2
    quotes = 1 if text[at] == QUOTE else 0
    end = at + quotes
    while end < stop and text[end] != QUOTE and text[end] != RETURN:
        if text[end] == delimiter and not quotes:
            break
        end += 1
    after = end + quotes
    is_closed = not quotes or (end < stop and text[end] == QUOTE)
    if is_closed and (after == stop or text[after] == delimiter):
        return at + quotes, end, after + 1
    return stop, stop, stop + 2


@device_function
def _value(cell: Array, kind: int) -> float:
    if not len(cell):
        return math.nan
    if kind == TEXT:
        return float(len(cell)) if _is_trimmed(cell) else ODD
    if kind == DATE:
        return _day(cell)
    number = _number(cell)
    if kind == LABEL and not (len(cell) == 1 and number <= 1):
        return ODD
    return ODD if kind == WHOLE and number % 1.0 != 0.0 else number


@device_function
def _is_trimmed(cell: Array) -> bool:
    """Return whether the cell is free of outer spaces and of the apostrophe before a formula."""
    last = len(cell) - 1
    for byte in (cell[0], cell[max(last - 1, 0)], cell[max(last - 2, 0)]):
        if byte == 0xC2 or 0xE1 <= byte <= 0xE3:  # all of Unicode's spaces start so
            return False
    return bool(cell[0] > SPACE and cell[last] > SPACE and cell[0] != APOSTROPHE)


@device_function
def _digits(cell: Array, at: int, number: int) -> tuple[int, int]:
    """Return `number` with digits appended until it has 18, and the position where they end."""
    while at < len(cell) and ZERO <= cell[at] <= ZERO + 9 and number < 10**17:
        number, at = 10 * number + int(cell[at]) - ZERO, at + 1
    return number, at


@device_function
def _number(cell: Array) -> float:
    """Parse a number such as -12.5e-07.

    A cell with leading zeros, or with 16 digits before the point, may be a code, and gives `ODD`.
    """
    start = 1 if cell[0] == MINUS else 0
    digits, at = _digits(cell, start, 0)
    if not 0 < at - start <= 15 or (cell[start] == ZERO and at - start > 1):
        return ODD
    places = 0
    if at + 1 < len(cell) and cell[at] == POINT:
        digits, end = _digits(cell, at + 1, digits)
        places, at = end - at - 1, end
    if at + 2 < len(cell) and cell[at] == EXPONENT and cell[at + 1] == MINUS:
        more, at = _digits(cell, at + 2, 0)
        places += more
    if at < len(cell) or places > MOST_PLACES:
        return ODD
    size = _nearest_float(digits, places)
    return -size if start else size


@device_function
def _nearest_float(digits: int, places: int) -> float:
    """Return the float that is nearest to digits / 10^places."""
    fives = np.int64(1)
    for _ in range(places):
        fives *= 5
    guess = digits / (float(fives) * float(1 << places))
    if digits == 0 or (digits < 1 << 53 and fives < 1 << 53):  # one rounding only
        return float(guess)
    fraction, exponent = math.frexp(guess)
    mantissa, shift = np.int64(fraction * 2.0**53), 53 - exponent - places
    if shift < 0 or not (1 << 52) + 4 < mantissa < (1 << 53) - 4:
        return ODD
    # Both terms overflow, but their difference is small, and so exact. It is never a tie.
    scaled = np.int64(digits) << shift if shift < 64 else np.int64(0)
    _, error = wide_sum(scaled, wide_product(-mantissa, fives)[1])
    return math.ldexp(float(mantissa + (2 * error + fives) // (2 * fives)), exponent - 53)


@device_function
def _day(cell: Array) -> float:
    """Parse a date such as 2025-12-31."""
    year, first = _digits(cell, 0, 0)
    month, second = _digits(cell, 5, 0)
    day, end = _digits(cell, 8, 0)
    if not (first == 4 and second == 7 and end == len(cell) == 10 and cell[4] == cell[7] == MINUS):
        return ODD
    months = 12 * year + month - 3
    days = _days_before(months) + day - 1
    if not (year > 0 and 1 <= month <= 12 and day > 0 and days < _days_before(months + 1)):
        return ODD
    return float(days - _days_before(12 * 1970 - 2))


@device_function
def _days_before(months: int) -> int:
    """Return the days in `months` months from March of year 0, so that leap days end a year."""
    years = months // 12
    return 365 * years + years // 4 - years // 100 + years // 400 + (153 * (months % 12) + 2) // 5
