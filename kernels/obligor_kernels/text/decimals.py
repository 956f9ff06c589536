"""Reading short decimals, a vector of cells at a time.

Up to 15 digits, the number and its power of ten are exact floats, so one division rounds right.
"""

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES, any_set, convert, select, zeros_like
from obligor_kernels.cpu.memory import gather_words
from obligor_kernels.text.cells import MINUS, POINT, ZERO, Cells

LONGEST, MOST_DIGITS = 16, 15


def short_decimals(cells: Cells) -> Array | None:
    """Return the cells as floats, with zero for an empty cell.

    Return None if any other cell is not a short decimal such as -12.5, or if the content lacks
    `LONGEST` spare bytes at its end.
    """
    if cells.bounds[-1] + LONGEST > len(cells.content):
        return None
    bounds, numbers = HOST.asarray(cells.bounds, np.int32), np.empty(len(cells.bounds) - 1)
    content = HOST.asarray(cells.content, np.uint8)
    return numbers if _read_decimals(bounds[:-1], bounds[1:], content, numbers) else None


@cpu_loop
def _read_decimals(starts: Array, stops: Array, content: Array, numbers: Array) -> bool:
    for row in range(0, len(numbers), DOUBLES):
        start = convert(read_rows(starts, row), np.int64)
        length = convert(read_rows(stops, row), np.int64) - start
        word = gather_words(content, start)
        is_negative, is_fraction = ((word & 0xFF) == MINUS) & (length > 0), length < 0
        digits, number, scale = zeros_like(start), zeros_like(start), zeros_like(start) + 1
        for position in range(LONGEST):
            inside = length > position
            if not any_set(inside):
                break
            if position == 8:
                word = gather_words(content, start + 8)
            byte, word = word & 0xFF, word >> 8
            is_digit = inside & (byte >= ZERO) & (byte <= ZERO + 9)
            is_point = inside & (byte == POINT) & ~is_fraction
            if any_set(inside & ~(is_digit | is_point | (is_negative & (position == 0)))):
                return False
            number = select(is_digit, 10 * number + byte - ZERO, number)
            scale = select(is_digit & is_fraction, 10 * scale, scale)
            digits, is_fraction = select(is_digit, digits + 1, digits), is_fraction | is_point
        if any_set((length > LONGEST) | (digits > MOST_DIGITS) | ((digits == 0) & (length > 0))):
            return False
        size = convert(number, np.float64) / convert(scale, np.float64)
        write_rows(numbers, row, select(is_negative, -size, size))
    return True
