"""Splitting delimited rows that have nothing unusual in them, 64 bytes at a time.

A block's bytes of one kind become the bits of a word, with the first byte as the lowest bit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from obligor_kernels.backend import Array
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import as_bits, count_set
from obligor_kernels.cpu.memory import load
from obligor_kernels.formulas.primitives import Whole
from obligor_kernels.text.cells import (
    BLOCK,
    LINE_FEED,
    MINUS,
    POINT,
    QUOTE,
    RETURN,
    ZERO,
    Cells,
    copy_bytes,
    unsigned,
)

STRIDE = 64
TILE_ROWS = 128  # the text of this many rows stays in the cache while each column is cut out
_EQUALS, _PLUS, _AT, _TAB, _APOSTROPHE, _SPACE = b"=+@\t' "


class Lines(NamedTuple):
    """Rows of text, and where their cells end."""

    text: Array  # starts with a line feed, so that the first row is like any other
    ends: Array  # the position of that line feed, and then of each cell's end
    width: int
    delimiter: int
    doubles_quotes: bool  # whether any cell holds a quote


def split_rows(piece: bytes, delimiter: str, width: int) -> Lines | None:
    """Return the piece's lines with the ends of their cells, or None if the piece is irregular.

    In a regular piece, each line has `width` cells, and each quote is in its right place.
    """
    if width < 2 or not piece.endswith(b"\n"):
        return None
    text = np.empty(len(piece) + 2 + STRIDE, np.uint8)
    text[0], text[1 : len(piece) + 1] = LINE_FEED, np.frombuffer(piece, np.uint8)
    text[len(piece) + 1 :] = 0
    ends = np.empty(len(piece) + 1, np.int32)
    count, lines, is_regular, doubles_quotes = _find_ends(text, ord(delimiter), ends)
    ends = ends[: count + 1]
    if not (is_regular and count == lines * width and (text[ends[::width]] == LINE_FEED).all()):
        return None
    return Lines(text, ends, width, ord(delimiter), doubles_quotes)


def cut_out(lines: Lines, stretches: Sequence[tuple[int, int]], unquote: bool) -> list[Cells]:
    """Return each row's text from a first to a last column, for each such pair in `stretches`."""
    spans = np.array(stretches, np.int64).reshape(-1, 2)
    room = np.full(len(spans), BLOCK, np.int64)
    _measure(lines, spans, room)
    stops, rows = np.cumsum(room), len(lines.ends) // lines.width
    bounds, content = np.empty((len(spans), rows + 1), np.int32), np.empty(room.sum(), np.uint8)
    starts, bounds[:, 0] = stops - room, 0
    _cut(lines, spans, unquote, starts, bounds, content)
    return [Cells(bounds[k], content[starts[k] : stops[k]]) for k in range(len(spans))]


def formula_suspects(lines: Lines) -> np.ndarray:
    """Return the indices of some cells, which include all that start like a formula.

    Negative numbers such as -12.5 are not among them.
    """
    found = np.empty((len(lines.text) - 2) // STRIDE, np.uint64)
    _mark_suspects(lines.text, lines.delimiter, found)
    blocks = np.flatnonzero(found)
    bits = np.flatnonzero(np.unpackbits(found[blocks].view(np.uint8), bitorder="little"))
    places = (1 + blocks[bits // STRIDE] * STRIDE + bits % STRIDE).astype(np.int32)
    return np.unique(np.searchsorted(lines.ends, places) - 1)


@cpu_loop
def _find_ends(text: Array, delimiter: int, ends: Array) -> tuple[int, int, bool, bool]:
    """Fill `ends` with the position at which each cell ends.

    Return the number of cells, the number of lines, whether all quotes and line ends are regular,
    and whether any cell holds a quote.
    """
    count = lines = quoted = misplaced = doubled = 0
    ends[0] = 0
    for at in range(1, len(text) - STRIDE, STRIDE):
        before, block = load(text, at - 1, STRIDE), load(text, at, STRIDE)
        after = load(text, at + 1, STRIDE)
        lines += count_set(block == LINE_FEED)
        quotes = as_bits(block == QUOTE)
        quoted = _in_quotes(quotes, quoted)
        misplaced |= as_bits((block == RETURN) & (after != LINE_FEED))
        if quotes:
            opening, closing = quotes & quoted, quotes & ~quoted
            starts_cell = as_bits((before == delimiter) | (before == LINE_FEED))
            ends_cell = as_bits((after == delimiter) | (after == LINE_FEED) | (after == RETURN))
            misplaced |= opening & ~(starts_cell | as_bits(before == QUOTE))
            misplaced |= closing & ~(ends_cell | as_bits(after == QUOTE))
            doubled |= opening & ~starts_cell
        found = as_bits((block == delimiter) | (block == LINE_FEED)) & ~quoted
        while found:
            count += 1
            ends[unsigned(count)] = at + trailing_zeros(found)
            found &= found - 1
    return count, lines, misplaced == 0, doubled != 0


@cpu_loop
def _measure(lines: Lines, spans: Array, room: Array) -> None:
    ends = lines.ends
    for first in range(0, len(ends) - 1, lines.width):
        for k in range(len(spans)):
            start, stop = first + spans[unsigned(k), 0], first + spans[unsigned(k), 1] + 1
            room[unsigned(k)] += ends[unsigned(stop)] - ends[unsigned(start)]


@cpu_loop
def _cut(
    lines: Lines, spans: Array, unquote: bool, starts: Array, bounds: Array, content: Array
) -> None:
    text, ends, width, rows = lines.text, lines.ends, lines.width, bounds.shape[1] - 1
    for first in range(0, rows, TILE_ROWS):
        for k in range(len(spans)):
            size, base, left, right = (
                np.int64(bounds[k, first]),
                starts[k],
                spans[k, 0],
                spans[k, 1],
            )
            for row in range(first, min(first + TILE_ROWS, rows)):
                start: Whole = np.int64(ends[unsigned(row * width + left)] + 1)
                stop: Whole = np.int64(ends[unsigned(row * width + right + 1)])
                if right == width - 1 and text[unsigned(stop - 1)] == RETURN:
                    stop -= 1
                if unquote and text[unsigned(start)] == QUOTE:
                    start, stop = start + 1, stop - 1
                copy_bytes(text, start, stop - start, content, base + size)
                size += stop - start
                bounds[unsigned(k), unsigned(row + 1)] = size


@cpu_loop
def _mark_suspects(text: Array, delimiter: int, found: Array) -> None:
    carry, quoted = unsigned(0), 0
    for number in range(len(found)):
        at = 1 + number * STRIDE
        before, block = load(text, at - 1, STRIDE), load(text, at, STRIDE)
        quotes, earlier = as_bits(block == QUOTE), quoted
        quoted = _in_quotes(quotes, earlier)
        was_quoted = (quoted << 1) | ((earlier >> 63) & 1)
        firsts = as_bits((before == delimiter) | (before == LINE_FEED)) & ~was_quoted
        firsts |= as_bits(before == QUOTE)
        is_sign = (block == _EQUALS) | (block == _PLUS) | (block == _AT) | (block == _APOSTROPHE)
        is_blank = ((block == _SPACE) | (block == _TAB)) & (block != delimiter)
        is_last = (block == delimiter) | (block == LINE_FEED) | (block == RETURN) | (block == QUOTE)
        # Adding a minus to the run of digits that it starts carries a bit to the byte after them.
        minus = unsigned(firsts & as_bits(block == MINUS))
        run = minus | unsigned(as_bits(_is_numeric(block)))
        total = run + minus + carry
        carry = unsigned(((run & minus) | ((run | minus) & ~total)) >> unsigned(63))
        is_lone = (block == MINUS) & ~_is_numeric(load(text, at + 1, STRIDE))
        others = unsigned(firsts & as_bits(is_sign | is_blank | is_lone))
        found[number] = others | (total & ~run & ~unsigned(as_bits(is_last)))


@inlined
def _in_quotes(quotes: int, earlier: int) -> int:
    """Return a bit for each byte from an opening quote up to its closing quote.

    `earlier` is the result for the block before.
    """
    for doubling in range(6):  # each bit becomes the parity of the quotes up to it
        quotes ^= quotes << (1 << doubling)
    return quotes ^ (earlier >> 63)


@inlined
def _is_numeric(block: Array) -> Array:
    return ((block >= ZERO) & (block <= ZERO + 9)) | (block == POINT)
