"""Formatting floats as Arrow does. Text is held in 64-bit words, with the first byte lowest."""

import math
from typing import NamedTuple

from obligor_kernels.backend import Array
from obligor_kernels.formulas.digits import shortest_digits
from obligor_kernels.formulas.primitives import Real, Whole, bits_of, formula, shifted_down, where

LONGEST_FLOAT = 25  # the length of -0.0000012345678901234567
LEAST_FIXED, MOST_FIXED = -6, 9  # the exponents that are written without an e

_ZERO, _POINT, _MINUS, _PLUS, _E = b"0.-+e"
_EACH_BYTE = 0x0101010101010101
_ZEROS, _INF, _NAN = (int.from_bytes(text, "little") for text in (b"0" * 8, b"inf", b"nan"))


class FloatText(NamedTuple):
    start: Whole
    middle: Whole
    end: Whole
    length: Whole  # the bytes of text in those three words
    minus: Whole  # 1 if a minus sign comes before the text, or else 0
    exponent: Whole  # the exponent to write after an e, or 0 for none


@formula
def float_text(values: Real, powers: Array) -> FloatText:
    first, middle, last, exponent = shortest_digits(values, powers)
    is_finite = abs(values) < math.inf
    is_fixed = (exponent >= LEAST_FIXED) & (exponent <= MOST_FIXED)
    zeros = where(is_fixed & (exponent < 0), 0 - exponent, 0)
    whole = where(is_fixed & (exponent > 0), exponent, 0) + 1
    count = zeros + where(last == 0, 1, 9) + _bytes_in_use(where(last == 0, middle, last))

    shift = 8 * zeros + 8  # the bits by which the digits after the first are moved
    start = (first << (shift - 8)) | (middle << shift) | _ZEROS
    middle = (middle >> (64 - shift)) | (last << shift) | _ZEROS
    end = (last >> (64 - shift)) | _ZEROS
    return FloatText(
        where(
            is_finite, _with_point(start, start << 8, whole), where(values == values, _INF, _NAN)
        ),
        _with_point(middle, (middle << 8) | (start >> 56), whole - 8),
        (end << 8) | (middle >> 56),
        where(is_finite, where(count > whole, count + 1, whole), 3),
        where(values == values, shifted_down(bits_of(values), 63), 0),
        where(is_finite & ~is_fixed, exponent, 0),
    )


@formula
def _bytes_in_use(digits: Whole) -> Whole:
    """Return the number of bytes up to and including the last digit that is not zero."""
    used = ((digits + 15 * _EACH_BYTE) >> 4) & _EACH_BYTE  # 1 in each byte that is not zero
    for doubling in range(3):
        used |= used >> (8 << doubling)
    for doubling in range(3):
        used += used >> (8 << doubling)
    return used & 0xFF


@formula
def _with_point(word: Whole, moved_on: Whole, position: Whole) -> Whole:
    """Return `word` with a decimal point inserted at the byte `position`.

    The bytes after the point come from `moved_on`, which is the same text one byte further on. The
    position may lie before or after this word.
    """
    shift = 8 * (position & 7)
    before, after = word & ((1 << shift) - 1), moved_on & (-256 << shift)
    mixed = before | (_POINT << shift) | after
    return where(position > 7, word, where(position < 0, moved_on, mixed))


@formula
def exponent_length(exponent: int) -> int:
    size = abs(exponent)
    digits = 1 + (size > 9) + (size > 99)  # added up, so that compiled code does not branch
    return 2 + digits if exponent else 0  # the e and the sign come first


@formula
def write_exponent(exponent: int, text: Array, at: int) -> int:
    """Write one float's exponent, such as e-12, at `at`, and return the position after it."""
    size, end = abs(exponent), at + exponent_length(exponent)
    text[end - 3] = _ZERO + size // 100
    text[end - 2] = _ZERO + size // 10 % 10
    text[end - 1] = _ZERO + size % 10
    # These overwrite any leading zeros.
    text[at], text[at + 1] = _E, _MINUS if exponent < 0 else _PLUS
    return end
