"""The fewest digits that give a float back, by Giulietti's Schubfach method (2020), in SIMD."""

import functools

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.compiler import inlined
from obligor_kernels.cpu.lanes import any_set, reinterpret, select, zeros_like
from obligor_kernels.cpu.memory import gather
from obligor_kernels.formulas.primitives import Real, Whole

DIGITS = 17
LEAST_POWER, MOST_POWER = -292, 324

_HIDDEN_BIT, _HALF_WORD = 1 << 52, (1 << 32) - 1
_ROUNDER = 2.0**52  # adding it leaves a whole number in the lowest bits
# To fill up to all digits: by how many places, their factor, and below what number.
_FILLINGS = tuple((places, 10**places, 10 ** (DIGITS - places)) for places in (16, 8, 4, 2, 1))
_BIAS = 400  # on decimal exponents, as lanes shift without a sign


@functools.cache
def powers_of_ten() -> Array:
    """The leading 128 bits of each, rounded up, as two words; then its binary exponent."""
    rows = []
    for power in range(LEAST_POWER, MOST_POWER + 1):
        size = 10 ** abs(power)
        exponent = size.bit_length() - 1 if power >= 0 else -size.bit_length()
        top, bottom = (size << 127, 1 << exponent) if power >= 0 else (1 << 127 - exponent, size)
        rows.append([*divmod(-(-top // bottom), 1 << 64), exponent % (1 << 64)])
    return np.array(rows, np.uint64).view(np.int64).ravel()


@inlined
def shortest_digits(values: Real, powers: Array) -> tuple[Whole, Whole, Whole, Whole]:
    """The first digit, two words with a digit in each byte, and the first digit's exponent.

    Signs are ignored, and what is not finite gives nonsense.
    """
    size = abs(values)
    millionths = size * 1e6 + _ROUNDER - _ROUNDER
    if any_set((millionths / 1e6 != size) | (size >= 1e9)):
        bits = reinterpret(size)
        number, exponent = _nearest_decimal(bits >> 52, bits & _HIDDEN_BIT - 1, powers)
    else:  # as most amounts are
        number = reinterpret(millionths + _ROUNDER) & _HIDDEN_BIT - 1
        exponent = zeros_like(number) - 6
    number = select(size == 0, 0, number)
    for places, factor, limit in _FILLINGS:
        is_short = (number < limit) & (size != 0)
        if any_set(is_short):
            number = select(is_short, number * factor, number)
            exponent = select(is_short, exponent - places, exponent)
    exponent = select(size == 0, 0, exponent + DIGITS - 1)
    upper = _hundred_millions(number)
    first = _product(upper, 1441151881) >> 57  # over 10^8
    middle, last = upper - _product(first, 10**8), number - _product(upper, 10**8)
    return first, _eight_digits(middle), _eight_digits(last), exponent


@inlined
def _nearest_decimal(biased: Whole, fraction: Whole, powers: Array) -> tuple[Whole, Whole]:
    """n and k such that n × 10^k is the shortest decimal that rounds to this float."""
    significand = select(biased > 0, fraction + _HIDDEN_BIT, fraction)
    exponent = select(biased > 0, biased, 1) - 1075
    lopsided = (fraction == 0) & (biased > 1)  # the float below is nearer than the one above
    k = (exponent * 1262611 - select(lopsided, 524031, 0) + (_BIAS << 22) >> 22) - _BIAS
    row = 3 * (-LEAST_POWER - k)
    high, low = gather(powers, row), gather(powers, row + 1)
    shift = exponent + gather(powers, row + 2) + 1

    # In quarters of 10^k: the float, and the ends of what rounds to it.
    value, odd = _scaled(high, low, 4 * significand << shift), significand & 1
    least = _scaled(high, low, 4 * significand - select(lopsided, 1, 2) << shift) + odd
    most = _scaled(high, low, 4 * significand + 2 << shift) - odd

    below = value >> 2
    rounds_up = (value + (below & 1) > 4 * below + 2) & (4 * below + 4 <= most)
    nearest = select((least > 4 * below) | rounds_up, below + 1, below)
    tens = below - _last_digit(below)
    nearest = select(least <= 4 * tens, tens, nearest)
    return select(4 * tens + 40 <= most, tens + 10, nearest), k


@inlined
def _product(a: Whole, b: Whole) -> Whole:
    """Of the lower halves, which is the multiplication that SIMD units have."""
    return (a & _HALF_WORD) * (b & _HALF_WORD)


@inlined
def _wide_product(a: Whole, b: Whole) -> tuple[Whole, Whole]:
    """The upper word, and the lower."""
    lowest = _product(a, b)
    cross = _product(a >> 32, b) + (lowest >> 32)
    other = _product(a, b >> 32) + (cross & _HALF_WORD)
    upper = _product(a >> 32, b >> 32) + (cross >> 32) + (other >> 32)
    return upper, other << 32 | lowest & _HALF_WORD


@inlined
def _scaled(high: Whole, low: Whole, number: Whole) -> Whole:
    """`number` times a power of ten, over 2^128. It is made odd if anything was cut off."""
    whole, rest = _wide_product(high, number)
    more = _wide_product(low, number)[0]
    carry = (rest >> 1) + (more >> 1) + (rest & more & 1) >> 63
    return whole + carry | select(rest + more >> 1 != 0, 1, 0)


@inlined
def _last_digit(number: Whole) -> Whole:
    small = (number & (1 << 29) - 1) + 2 * (number >> 29)  # 2^29 ends in a 2
    return small - 10 * (_product(small, 0xCCCCCCCD) >> 35)


@inlined
def _hundred_millions(number: Whole) -> Whole:
    guess = _product(number >> 26, 2882303761) >> 32  # too low by two at most
    rest = number - _product(guess, 10**8)
    return guess + select(rest >= 2 * 10**8, 2, select(rest >= 10**8, 1, 0))


@inlined
def _eight_digits(number: Whole) -> Whole:
    """One in each byte, by halving the groups three times."""
    upper = _product(number, 109951163) >> 40  # over 10,000
    word = upper | number - _product(upper, 10_000) << 32
    upper = word * 10486 >> 20 & 0x0000007F0000007F
    word = upper | word - 100 * upper << 16
    upper = word * 103 >> 10 & 0x000F000F000F000F
    return upper | word - 10 * upper << 8
