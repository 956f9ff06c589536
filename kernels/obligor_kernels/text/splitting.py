"""Splitting delimited rows that have nothing unusual in them, 64 bytes at a time."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from obligor_kernels.backend import Array
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import as_bits, count_set
from obligor_kernels.cpu.memory import load
from obligor_kernels.text.cells import BLOCK, LINE_FEED, QUOTE, RETURN, Cells, copy_bytes, unsigned

STRIDE = 64
TILE_ROWS = 128  # whose text stays in the cache while each column takes its part


def split_rows(piece: bytes, delimiter: str, width: int) -> list[Cells] | None:
    """The columns, without their quotes.

    None unless each line has `width` cells, and no cell holds a quote or the end of a line.
    """
    text = np.empty(len(piece) + STRIDE, np.uint8)
    text[: len(piece)], text[len(piece) :] = np.frombuffer(piece, np.uint8), 0
    ends = np.empty(len(piece) + 1, np.int32)
    count, lines, marks = _find_ends(text, ord(delimiter), ends)
    if width < 2 or count != lines * width or not piece.endswith(b"\n"):
        return None
    # Each column gets room for its cells as they are written.
    room = np.zeros(width, np.int64)
    if not _measure(text, ends[: count + 1], room):
        return None
    stops = np.cumsum(room + BLOCK)
    bounds, content = np.empty((width, lines + 1), np.int32), np.empty(stops[-1], np.uint8)
    starts, bounds[:, 0] = stops - room - BLOCK, 0
    if _deal(text, ends, starts, bounds, content) != marks:
        return None
    return [Cells(bounds[k], content[starts[k] : stops[k]]) for k in range(width)]


@cpu_loop
def _find_ends(text: Array, delimiter: int, ends: Array) -> tuple[int, int, int]:
    """Where each cell ends, after a -1. Counts cells, line feeds, and quotes and returns."""
    count = lines = marks = inside = 0
    ends[0] = -1
    for at in range(0, len(text) - STRIDE, STRIDE):
        block = load(text, at, STRIDE)
        lines += count_set(block == LINE_FEED)
        marks += count_set((block == QUOTE) | (block == RETURN))
        quoted = as_bits(block == QUOTE)
        for doubling in range(6):  # each bit becomes the parity of the quotes up to it
            quoted ^= quoted << (1 << doubling)
        quoted ^= inside
        inside = quoted >> 63
        found = as_bits((block == delimiter) | (block == LINE_FEED)) & ~quoted
        while found:
            count += 1
            ends[unsigned(count)] = at + trailing_zeros(found)
            found &= found - 1
    return count, lines, marks


@cpu_loop
def _measure(text: Array, ends: Array, room: Array) -> bool:
    """Gives whether each row ends with its line."""
    for first in range(0, len(ends) - 1, len(room)):
        if text[ends[first + len(room)]] != LINE_FEED:
            return False
        for column in range(len(room)):
            cell = first + column
            room[unsigned(column)] += ends[unsigned(cell + 1)] - ends[unsigned(cell)]
    return True


@cpu_loop
def _deal(text: Array, ends: Array, starts: Array, bounds: Array, content: Array) -> int:
    """Gives how many quotes and returns it took off."""
    width, rows, marks = len(bounds), bounds.shape[1] - 1, 0
    for first in range(0, rows, TILE_ROWS):
        for column in range(width):
            size, base = np.int64(bounds[column, first]), starts[column]
            for row in range(first, min(first + TILE_ROWS, rows)):
                cell = row * width + column
                start, stop = ends[unsigned(cell)] + 1, ends[unsigned(cell + 1)]
                own, length = _bare(text, start, stop, column == width - 1)
                copy_bytes(text, own, length, content, base + size)
                size, marks = size + length, marks + stop - start - length
                bounds[unsigned(column), unsigned(row + 1)] = size
    return marks


@inlined
def _bare(text: Array, start: int, stop: int, is_last: bool) -> tuple[int, int]:
    """The start and the length of a cell without its quotes and a final return."""
    if is_last and text[unsigned(stop - 1)] == RETURN:
        stop -= 1
    if text[unsigned(start)] == QUOTE and stop - start > 1 and text[unsigned(stop - 1)] == QUOTE:
        return start + 1, stop - start - 2
    return start, stop - start
