"""The primitives of the formulas on SIMD lanes: branch-free, with no call into libm.

Results that would be subnormal are zero, and subnormal arguments count as zero.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from obligor_kernels.cpu.lanes import (
    Lanes,
    any_set,
    convert,
    polynomial,
    reinterpret,
    select,
    square_root,
)
from obligor_kernels.cpu.memory import CAN_PERMUTE, gather, permuted
from obligor_kernels.formulas import coefficients, primitives
from obligor_kernels.formulas.primitives import (
    Real,
    Whole,
    at_least,
    at_most,
    cdf_from_mills,
    half_product,
    mills_argument,
)
from obligor_kernels.jit_options import PART_OPTIONS

LOG2_E = 1 / math.log(2)
LN2 = math.log(2)
LN2_HIGH = 0.693359375  # short enough that its product with an exponent is exact
LN2_LOW = -2.1219444005469057e-4


class _Format(NamedTuple):
    """The layout of a floating-point type."""

    bits: int
    mantissa: int
    bias: int

    @classmethod
    def of(cls, x: Lanes) -> "_Format":
        info = np.finfo(str(x.dtype))
        return cls(info.bits, info.nmant, info.maxexp - 1)

    @property
    def rounder(self) -> float:
        """Return the constant whose addition rounds a float to a whole number.

        The sum has that whole number, plus the exponent's bias, in its lowest bits.
        """
        return float(1.5 * 2.0**self.mantissa + self.bias)

    def fit(self, name: str) -> tuple[float, ...]:
        return tuple(getattr(coefficients, f"{name}_{self.bits}"))


def on_cpu(primitive: Callable[..., Any]) -> Callable[..., Any]:
    return overload(primitive, target="cpu", strict=False, jit_options=PART_OPTIONS)


@on_cpu(primitives.where)
def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    if isinstance(condition, Lanes):
        return lambda condition, if_true, if_false: select(condition, if_true, if_false)
    return lambda condition, if_true, if_false: if_true if condition else if_false


@on_cpu(primitives.any_lane)
def _any_lane(condition: Any) -> Any:
    return lambda condition: any_set(condition)


@on_cpu(primitives.sqrt)
def _sqrt(x: Lanes) -> Any:
    return lambda x: square_root(x)


@on_cpu(primitives.take)
def _take(table: Any, index: Any) -> Any:
    if isinstance(index, Lanes):
        return lambda table, index: gather(table, index)
    return lambda table, index: table[index]


@on_cpu(primitives.take_near)
def _take_near(table: Any, first: Any, index: Lanes) -> Any:
    if CAN_PERMUTE:
        return lambda table, first, index: permuted(table, first, index)
    return lambda table, first, index: gather(table, first + index)


@on_cpu(primitives.rough)
def _rough(x: Lanes) -> Any:
    return lambda x: convert(x, types.float32)


@on_cpu(primitives.precise)
def _precise(x: Any) -> Any:
    if isinstance(x, Lanes):
        return lambda x: convert(x, types.float64)
    return lambda x: np.float64(x)


@on_cpu(primitives.floor)
def _floor(x: Any) -> Any:
    if isinstance(x, Lanes):  # AVX2 can convert to 32 bits only
        return lambda x: convert(x, types.int32)
    return lambda x: np.int64(x)


@on_cpu(primitives.single)
def _single(x: Lanes) -> Any:
    return lambda x: convert(x, types.float32)


@on_cpu(primitives.word)
def _word(x: Lanes) -> Any:
    return lambda x: x  # lanes of 32 bits wrap by themselves, and shift without a sign


@on_cpu(primitives.bits_of)
def _bits_of(x: Lanes) -> Any:
    return lambda x: reinterpret(x)


@on_cpu(primitives.shifted_down)
def _shifted_down(x: Lanes, places: Any) -> Any:
    return lambda x, places: x >> places


@on_cpu(primitives.wide_sum)
def _wide_sum(a: Lanes, b: Lanes) -> Any:
    return lambda a, b: (((a >> 1) + (b >> 1) + (a & b & 1)) >> 63, a + b)


@on_cpu(primitives.wide_product)
def _wide_product(a: Lanes, b: Any) -> Any:
    def wide_product(a: Whole, b: Whole) -> tuple[Whole, Whole]:
        lowest = half_product(a, b)
        cross = half_product(a >> 32, b) + (lowest >> 32)
        other = half_product(a, b >> 32) + (cross & 0xFFFFFFFF)
        upper = half_product(a >> 32, b >> 32) + (cross >> 32) + (other >> 32)
        return upper, (other << 32) | (lowest & 0xFFFFFFFF)

    return wide_product


def _split_exp(x: Real) -> tuple[Real, Real]:
    """Return 2^k and exp(r) - 1, where x = k ln 2 + r. Out of range, 2^k is 0 or infinite."""
    raise NotImplementedError("compiled code only")


@on_cpu(_split_exp)
def _split_exp_lanes(x: Lanes) -> Any:
    layout = _Format.of(x)
    rounder, mantissa, series = layout.rounder, layout.mantissa, layout.fit("EXPM1")
    lowest, highest = -layout.bias * LN2, (layout.bias + 1) * LN2

    def split(x: Real) -> tuple[Real, Real]:
        x = at_most(at_least(x, lowest), highest)
        rounded = x * LOG2_E + rounder
        k = rounded - rounder
        r = x - k * LN2_HIGH - k * LN2_LOW
        return reinterpret(reinterpret(rounded) << mantissa), r * polynomial(r, series)

    return split


@on_cpu(primitives.exp)
def _exp(x: Lanes) -> Any:
    def exp(x: Real) -> Real:
        power, rest = _split_exp(x)
        return power * (1.0 + rest)

    return exp


@on_cpu(primitives.exp2)
def _exp2(x: Lanes) -> Any:
    layout = _Format.of(x)
    rounder, mantissa, series = layout.rounder, layout.mantissa, (1.0, *layout.fit("EXP2"))

    def exp2(x: Real) -> Real:
        rounded = x + rounder
        power = reinterpret(reinterpret(rounded) << mantissa)
        return power * polynomial(x - (rounded - rounder), series)

    return exp2


@on_cpu(primitives.expm1)
def _expm1(x: Lanes) -> Any:
    def expm1(x: Real) -> Real:
        power, rest = _split_exp(x)
        return select(power < math.inf, power * rest + (power - 1.0), power)

    return expm1


@on_cpu(primitives.log)
def _log(x: Lanes) -> Any:
    layout = _Format.of(x)
    mantissa, series, smallest = layout.mantissa, layout.fit("LOG"), 2.0 ** (1 - layout.bias)
    real, whole = np.dtype(f"f{layout.bits // 8}"), np.dtype(f"i{layout.bits // 8}")
    one, root_half, unit = (
        int(np.array(value, real).view(whole)) for value in (1.0, math.sqrt(0.5), 2.0**mantissa)
    )
    fraction, exponent_offset = (1 << mantissa) - 1, 2.0**mantissa + layout.bias

    def log(x: Real) -> Real:
        # x = 2^k m, with m between √½ and √2.
        bits = reinterpret(x) + (one - root_half)
        k = reinterpret((bits >> mantissa) | unit) - exponent_offset
        m = reinterpret((bits & fraction) + root_half)
        z = (m - 1.0) / (m + 1.0)
        result = k * LN2 + z * polynomial(z * z, series)
        result = select(x < smallest, -math.inf, select(x == math.inf, x, result))
        return select(x >= 0.0, result, math.nan)

    return log


@on_cpu(primitives.normal_cdf)
def _normal_cdf(x: Lanes) -> Any:
    layout = _Format.of(x)
    top, bottom = layout.fit("MILLS"), layout.fit("MILLS_DENOMINATOR")

    def normal_cdf(x: Real) -> Real:
        size = mills_argument(x)
        return cdf_from_mills(x, polynomial(size, top) / polynomial(size, bottom))

    return normal_cdf
