"""The shortest decimal digits that round to a float, by Giulietti's Schubfach method (2020)."""

import functools

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.formulas.primitives import (
    Real,
    Whole,
    any_lane,
    bits_of,
    formula,
    half_product,
    take,
    where,
    wide_product,
    wide_sum,
)

DIGITS = 17
LEAST_POWER, MOST_POWER = -292, 324

_HIDDEN_BIT = 1 << 52
_ROUNDER = 2.0**52  # adding it leaves a whole number in the lowest bits
# The steps that pad a number to DIGITS digits: the places to add, their power of ten, and the limit
# below which a number needs them.
_FILLINGS = tuple((places, 10**places, 10 ** (DIGITS - places)) for places in (16, 8, 4, 2, 1))
_BIAS = 400  # keeps decimal exponents positive, as lanes shift without a sign


@functools.cache
def powers_of_ten() -> Array:
    """Return a flat table with three words for each power of ten.

    Two words hold the power's leading 128 bits, rounded up. The third is its binary exponent.
    """
    rows = []
    for power in range(LEAST_POWER, MOST_POWER + 1):
        size = 10 ** abs(power)
        exponent = size.bit_length() - 1 if power >= 0 else -size.bit_length()
        top, bottom = (size << 127, 1 << exponent) if power >= 0 else (1 << (127 - exponent), size)
        rows.append([*divmod(-(-top // bottom), 1 << 64), exponent % (1 << 64)])
    return np.array(rows, np.uint64).view(np.int64).ravel()


@formula
def shortest_digits(values: Real, powers: Array) -> tuple[Whole, Whole, Whole, Whole]:
    """Return the 17 digits of each value's shortest decimal, padded with zeros, and its exponent.

    The results are the first digit, two words with a digit in each byte, and the first digit's
    exponent. Signs are ignored, and a value that is not finite gives meaningless results.
    """
    size = abs(values)
    millionths = size * 1e6 + _ROUNDER - _ROUNDER
    if any_lane((millionths / 1e6 != size) | (size >= 1e9)):
        bits = bits_of(size)
        number, exponent = _nearest_decimal(bits >> 52, bits & (_HIDDEN_BIT - 1), powers)
    else:  # most amounts are below 1e9 and have at most six decimals
        number = bits_of(millionths + _ROUNDER) & (_HIDDEN_BIT - 1)
        exponent = 0 * number - 6
    number = where(size == 0, 0, number)
    for places, factor, limit in _FILLINGS:
        is_short = (number < limit) & (size != 0)
        if any_lane(is_short):
            number = where(is_short, number * factor, number)
            exponent = where(is_short, exponent - places, exponent)
    exponent = where(size == 0, 0, exponent + DIGITS - 1)
    upper = _hundred_millions(number)
    first = half_product(upper, 1441151881) >> 57  # divides by 10^8
    middle, last = upper - half_product(first, 10**8), number - half_product(upper, 10**8)
    return first, _eight_digits(middle), _eight_digits(last), exponent


@formula
def _nearest_decimal(biased: Whole, fraction: Whole, powers: Array) -> tuple[Whole, Whole]:
    """Return n and k such that n × 10^k is the shortest decimal that rounds to this float."""
    significand = where(biased > 0, fraction + _HIDDEN_BIT, fraction)
    exponent = where(biased > 0, biased, 1) - 1075
    lopsided = (fraction == 0) & (biased > 1)  # the float below is nearer than the one above
    # This is log10 of 2^exponent, or of 3/4 of that if lopsided, with 22 binary places.
    scaled_log = exponent * 1262611 - where(lopsided, 524031, 0)
    k = ((scaled_log + (_BIAS << 22)) >> 22) - _BIAS
    row = 3 * (-LEAST_POWER - k)
    high, low = take(powers, row), take(powers, row + 1)
    shift = exponent + take(powers, row + 2) + 1

    # The float and the ends of the interval that rounds to it, in quarters of 10^k.
    value, odd = _scaled(high, low, (4 * significand) << shift), significand & 1
    least = _scaled(high, low, (4 * significand - where(lopsided, 1, 2)) << shift) + odd
    most = _scaled(high, low, (4 * significand + 2) << shift) - odd

    below = value >> 2
    rounds_up = (value + (below & 1) > 4 * below + 2) & (4 * below + 4 <= most)
    nearest = where((least > 4 * below) | rounds_up, below + 1, below)
    tens = below - _last_digit(below)
    nearest = where(least <= 4 * tens, tens, nearest)
    return where(4 * tens + 40 <= most, tens + 10, nearest), k


@formula
def _scaled(high: Whole, low: Whole, number: Whole) -> Whole:
    """Return `number` times the power of ten in `high` and `low`, divided by 2^128.

    The result is made odd if anything was cut off.
    """
    whole, rest = wide_product(high, number)
    carry, rest = wide_sum(rest, wide_product(low, number)[0])
    return (whole + carry) | where((rest >> 1) != 0, 1, 0)


@formula
def _last_digit(number: Whole) -> Whole:
    small = (number & ((1 << 29) - 1)) + 2 * (number >> 29)  # 2^29 ends in a 2
    return small - 10 * (half_product(small, 0xCCCCCCCD) >> 35)


@formula
def _hundred_millions(number: Whole) -> Whole:
    guess = half_product(number >> 26, 2882303761) >> 32  # too low by two at most
    rest = number - half_product(guess, 10**8)
    return guess + where(rest >= 2 * 10**8, 2, where(rest >= 10**8, 1, 0))


@formula
def _eight_digits(number: Whole) -> Whole:
    """Return a word with one of the eight digits in each byte, by halving groups three times."""
    upper = half_product(number, 109951163) >> 40  # divides by 10,000
    word = upper | ((number - half_product(upper, 10_000)) << 32)
    upper = ((word * 10486) >> 20) & 0x0000007F0000007F  # divides each half by 100
    word = upper | ((word - 100 * upper) << 16)
    upper = ((word * 103) >> 10) & 0x000F000F000F000F  # divides each quarter by 10
    return upper | ((word - 10 * upper) << 8)
