"""The few operations that formulas may use beside arithmetic and comparison.

A formula sees one number on a GPU and a SIMD vector of numbers on a CPU, so it chooses with
`where` instead of `if`, and loops while `any_lane` has work left. The bodies here say what each
primitive means, and are what the CUDA simulator runs. `cpu.primitives` and `cuda.primitives`
give the compiled forms.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numba.extending import overload, register_jitable

from obligor_kernels.jit_options import PART_OPTIONS

Real: TypeAlias = Any  # one float on a GPU, one for each SIMD lane on a CPU
Whole: TypeAlias = Any  # likewise, an integer
Mask: TypeAlias = Any  # likewise, a truth value

SQRT_HALF = math.sqrt(0.5)
FARTHEST_TAIL = -37.5  # Φ is 5e-308 here, and beyond it subnormal, which devices round differently
NEAR = 32  # this many float64 fit into four of the widest registers
PEAK_DENSITY = 1 / math.sqrt(2 * math.pi)

Function = TypeVar("Function", bound=Callable[..., Any])


def formula(function: Function) -> Function:
    """Let compiled code on either device call `function`, inlined."""
    overload(function, target="cpu", strict=False, jit_options=PART_OPTIONS)(lambda *_: function)
    return cast(Function, register_jitable(forceinline=True)(function))


def unless_empty(otherwise: Function) -> Callable[[Function], Function]:
    """Make a formula that is compiled as `otherwise` if its first argument is an empty tuple."""

    def declare(function: Function) -> Function:
        @functools.wraps(function)
        def choose(first: Any, *others: Any) -> Any:
            return function if len(first) else otherwise

        def run(first: Any, *others: Any) -> Any:
            return choose(first)(first, *others)

        overload(run, target="cpu", strict=False, jit_options=PART_OPTIONS)(choose)
        overload(run, strict=False, jit_options={"forceinline": True})(choose)
        return cast(Function, run)

    return declare


def where(condition: Mask, if_true: Any, if_false: Any) -> Any:
    return np.where(condition, if_true, if_false)[()]


def any_lane(condition: Mask) -> bool:
    return bool(np.any(condition))


def sqrt(x: Real) -> Real:
    return np.sqrt(x)


def exp(x: Real) -> Real:
    return np.exp(x)


def exp2(x: Real) -> Real:
    """Return 2^x, for |x| below 126 only."""
    return np.exp2(x)


def expm1(x: Real) -> Real:
    return np.expm1(x)


def log(x: Real) -> Real:
    return np.log(x)


def normal_cdf(x: Real) -> Real:
    """Return Φ(x), which is accurate in relative terms down to `FARTHEST_TAIL`, and 0 below it."""
    tail = 0.5 * np.vectorize(math.erfc, otypes=[float])(-x * SQRT_HALF)
    return where(x < FARTHEST_TAIL, 0.0, tail)


def take(table: Any, index: Whole) -> Real:
    """Look up a C-contiguous table of one dimension."""
    return table[index]


def take_near(table: Any, first: int, index: Whole) -> Real:
    """Look up one of the `NEAR` float64 entries from `first` on, which may all be read."""
    return table[first + index]


def rough(x: Real) -> Real:
    """Return `x` in the precision that suits a first guess.

    On a CPU that is float32, which plain numbers in the same formula do not widen.
    """
    return x


def single(x: Whole) -> Real:
    """Return a whole number as float32."""
    return np.float32(x)


def floor(x: Real) -> Whole:
    """Return the whole part of `x`, which must be zero or more."""
    return np.int64(x)


def word(x: Whole) -> Whole:
    """Return the lowest 32 bits of `x`, without a sign."""
    return np.int64(x) & 0xFFFFFFFF


def bits_of(x: Real) -> Whole:
    return np.float64(x).view(np.int64)


def shifted_down(x: Whole, places: int) -> Whole:
    """Return `x >> places`, with `x` taken as 64 bits without a sign."""
    return np.int64(np.int64(x).view(np.uint64) >> np.uint64(places))


def wide_sum(a: Whole, b: Whole) -> tuple[Whole, Whole]:
    """Return the upper and the lower word of a + b, with all words taken as unsigned.

    Use this wherever a sum may wrap, because on a GPU a plain sum must not overflow.
    """
    return _two_words(int(a) % 2**64 + int(b) % 2**64)


def wide_product(a: Whole, b: Whole) -> tuple[Whole, Whole]:
    """Return the upper and the lower word of a × b, with all words taken as unsigned."""
    return _two_words(int(a) % 2**64 * (int(b) % 2**64))


def _two_words(number: int) -> tuple[Whole, Whole]:
    upper, lower = np.array(divmod(number, 2**64), np.uint64).view(np.int64)
    return upper, lower


def precise(x: Real) -> Real:
    """Return `x` in float64."""
    return np.float64(x)


@formula
def half_product(a: Whole, b: Whole) -> Whole:
    """Return the product of the lower 32 bits of a and b, which SIMD units can compute directly."""
    return (a & 0xFFFFFFFF) * (b & 0xFFFFFFFF)


@formula
def normal_pdf(x: Real) -> Real:
    return PEAK_DENSITY * exp(-0.5 * x * x)


@formula
def at_least(x: Real, floor: Real) -> Real:
    """Return max(x, floor), except that a NaN in `x` stays."""
    return where(x < floor, floor, x)


@formula
def at_most(x: Real, ceiling: Real) -> Real:
    """Return min(x, ceiling), except that a NaN in `x` stays."""
    return where(x > ceiling, ceiling, x)


@formula
def mills_argument(x: Real) -> Real:
    return at_most(abs(x), 40.0)  # the density is zero by then, and the powers stay finite


@formula
def cdf_from_mills(x: Real, ratio: Real) -> Real:
    """Return Φ(x), given Mills' ratio at `mills_argument(x)`.

    A caller that needs the density too shares its computation.
    """
    tail = normal_pdf(x) * ratio
    return where(x > 0.0, 1.0 - tail, where(x < FARTHEST_TAIL, 0.0, tail))
