"""Whether a firm defaults on a simulated path.

A firm's own random number is Threefry-4x32-13 (Salmon et al. 2011) of the path's and the firm's
numbers, with the seed as the key. The generator has no state, so any thread can compute any draw.
"""

from typing import Any, NamedTuple

import numpy as np

from obligor_kernels.formulas.primitives import Mask, Real, Whole, formula, normal_cdf, single, word

GROUP = 4  # firms of one sector that share one call of the generator
_PARITY = 0x1BD11BDA
_STEP, _HALF_STEP = np.float32(2.0**-31), np.float32(2.0**-32)


class Obligors(NamedTuple):
    """The firms of a simulation, in groups of `GROUP`.

    On a path, a firm's PD is Φ(threshold × the path's scale - loading × its sector's factor).
    """

    threshold: Any  # float32
    loading: Any  # float32
    loss: Any
    sector: Any  # one for each group
    number: Any  # one for each group; it decides the group's draws


class Paths(NamedTuple):
    number: Any  # int32
    scale: Any  # float32
    factors: Any  # float32, a row for each sector


@formula
def threefry(
    x0: Whole, x1: Whole, x2: Whole, x3: Whole, k0: int, k1: int
) -> tuple[Whole, Whole, Whole, Whole]:
    """Return the four random words of Threefry-4x32-13 for the counter x and key (k0, k1, 0, 0)."""
    k4 = _PARITY ^ k0 ^ k1
    x0, x1, x2, x3 = _four_rounds(
        word(x0 + k0), word(x1 + k1), x2, x3, (10, 26, 11, 21, 13, 27, 23, 5)
    )
    x0, x1, x2, x3 = _four_rounds(
        word(x0 + k1), x1, x2, word(x3 + (k4 + 1)), (6, 20, 17, 11, 25, 10, 18, 20)
    )
    x0, x1, x2, x3 = _four_rounds(
        x0, x1, word(x2 + k4), word(x3 + (k0 + 2)), (10, 26, 11, 21, 13, 27, 23, 5)
    )
    x0, x1 = _mix(x0, word(x1 + k4), 6)
    x2, x3 = _mix(word(x2 + k0), word(x3 + (k1 + 3)), 20)
    return x0, x1, x2, x3


@formula
def _four_rounds(
    x0: Whole, x1: Whole, x2: Whole, x3: Whole, turns: Any
) -> tuple[Whole, Whole, Whole, Whole]:
    (x0, x1), (x2, x3) = _mix(x0, x1, turns[0]), _mix(x2, x3, turns[1])
    (x0, x3), (x2, x1) = _mix(x0, x3, turns[2]), _mix(x2, x1, turns[3])
    (x0, x1), (x2, x3) = _mix(x0, x1, turns[4]), _mix(x2, x3, turns[5])
    (x0, x3), (x2, x1) = _mix(x0, x3, turns[6]), _mix(x2, x1, turns[7])
    return x0, x1, x2, x3


@formula
def _mix(a: Whole, b: Whole, turn: int) -> tuple[Whole, Whole]:
    a = word(a + b)
    return a, word(((b << turn) | (b >> (32 - turn))) ^ a)


@formula
def group_draws(
    obligors: Obligors, group: int, path: Whole, key: tuple[int, int]
) -> tuple[Real, Real, Real, Real]:
    """Return each member's own uniform number, which is above 0 and at most 1."""
    zero = word(path & 0)
    counter = word(zero + obligors.number[group])
    a, b, c, d = threefry(word(path), counter, zero, zero, key[0], key[1])
    return _uniform(a), _uniform(b), _uniform(c), _uniform(d)


@formula
def _uniform(bits: Whole) -> Real:
    return single(bits >> 1) * _STEP + _HALF_STEP


@formula
def group_defaults(
    obligors: Obligors, group: int, path: Whole, scale: Real, factor: Real, key: tuple[int, int]
) -> tuple[Mask, Mask, Mask, Mask]:
    a, b, c, d = group_draws(obligors, group, path, key)
    first = GROUP * group
    return (
        _defaults(obligors, first, a, scale, factor),
        _defaults(obligors, first + 1, b, scale, factor),
        _defaults(obligors, first + 2, c, scale, factor),
        _defaults(obligors, first + 3, d, scale, factor),
    )


@formula
def _defaults(obligors: Obligors, firm: int, uniform: Real, scale: Real, factor: Real) -> Mask:
    pd = conditional_pd(obligors.threshold[firm], obligors.loading[firm], scale, factor)
    return uniform <= pd


@formula
def conditional_pd(threshold: float, loading: float, scale: Real, factor: Real) -> Real:
    return normal_cdf(threshold * scale - loading * factor)
