"""The primitives of the formulas on a GPU, where a thread has one number and libdevice the rest."""

import math
from typing import Any

import numpy as np

from obligor_kernels.cuda.rough import ROUGH, as_float32, as_rough, in_float32
from obligor_kernels.cuda.runtime import libdevice, on_gpu
from obligor_kernels.formulas import primitives
from obligor_kernels.formulas.coefficients import MILLS_64, MILLS_DENOMINATOR_64


@on_gpu(primitives.where)
def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    if ROUGH in (if_true, if_false):
        return lambda condition, if_true, if_false: as_rough(
            as_float32(if_true) if condition else as_float32(if_false)
        )
    return lambda condition, if_true, if_false: if_true if condition else if_false


@on_gpu(primitives.any_lane)
def _any_lane(condition: Any) -> Any:
    return lambda condition: condition


@on_gpu(primitives.sqrt)
def _sqrt(x: Any) -> Any:
    return lambda x: math.sqrt(x)


@on_gpu(primitives.exp)
def _exp(x: Any) -> Any:
    return in_float32(math.exp) if x == ROUGH else lambda x: math.exp(x)


@on_gpu(primitives.exp2)
def _exp2(x: Any) -> Any:
    return lambda x: math.exp2(x)


@on_gpu(primitives.take)
def _take(table: Any, index: Any) -> Any:
    return lambda table, index: table[index]


@on_gpu(primitives.take_near)
def _take_near(table: Any, first: Any, index: Any) -> Any:
    return lambda table, first, index: table[first + index]


@on_gpu(primitives.expm1)
def _expm1(x: Any) -> Any:
    return lambda x: math.expm1(x)


@on_gpu(primitives.log)
def _log(x: Any) -> Any:
    return in_float32(math.log) if x == ROUGH else lambda x: math.log(x)


@on_gpu(primitives.normal_cdf)
def _normal_cdf(x: Any) -> Any:
    if x == ROUGH:
        return in_float32(primitives.normal_cdf)
    if str(x) == "float32":
        half, root_half = np.float32(0.5), np.float32(primitives.SQRT_HALF)
        return lambda x: half * math.erfc(-x * root_half)

    def normal_cdf(x: float) -> float:
        size = primitives.mills_argument(x)
        ratio = _polynomial(size, MILLS_64) / _polynomial(size, MILLS_DENOMINATOR_64)
        return float(primitives.cdf_from_mills(x, ratio))

    return normal_cdf


@primitives.formula
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


@on_gpu(primitives.rough)
def _rough(x: Any) -> Any:
    return lambda x: as_rough(x)


@on_gpu(primitives.precise)
def _precise(x: Any) -> Any:
    if x == ROUGH:
        return lambda x: np.float64(as_float32(x))
    return lambda x: np.float64(x)


@on_gpu(primitives.single)
def _single(x: Any) -> Any:
    return lambda x: np.float32(np.uint32(x))


@on_gpu(primitives.floor)
def _floor(x: Any) -> Any:
    return lambda x: np.int64(x)


@on_gpu(primitives.word)
def _word(x: Any) -> Any:
    return lambda x: np.uint32(x)


@on_gpu(primitives.bits_of)
def _bits_of(x: Any) -> Any:
    return lambda x: np.float64(x).view(np.int64)


@on_gpu(primitives.shifted_down)
def _shifted_down(x: Any, places: Any) -> Any:
    return lambda x, places: np.int64(np.uint64(x) >> np.uint64(places))


@on_gpu(primitives.wide_sum)
def _wide_sum(a: Any, b: Any) -> Any:
    def wide_sum(a: int, b: int) -> tuple[Any, Any]:
        total = np.uint64(a) + np.uint64(b)
        return np.int64(total < np.uint64(a)), np.int64(total)

    return wide_sum


@on_gpu(primitives.wide_product)
def _wide_product(a: Any, b: Any) -> Any:
    return lambda a, b: (np.int64(libdevice.umul64hi(a, b)), np.int64(np.uint64(a) * np.uint64(b)))
