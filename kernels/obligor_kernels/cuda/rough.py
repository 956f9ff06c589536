"""`Rough`: a float32 that stays one beside a plain number, as the lanes of a CPU do.

In numba, a float32 times 0.5 is a float64, which most GPUs work on at 1/32 of the speed or less.
"""

import operator
from typing import Any

from obligor_kernels.cuda.runtime import intrinsic, models, overload, register_model, types


class Rough(types.Type):
    def __init__(self) -> None:
        super().__init__("Rough")


ROUGH = Rough()


@register_model(Rough)
class _RoughModel(models.PrimitiveModel):
    def __init__(self, manager: Any, rough: Rough) -> None:
        super().__init__(manager, rough, manager.lookup(types.float32).get_value_type())


def _conversion(result: Any) -> Any:
    def convert(typing: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            given = types.float32 if x == ROUGH else x
            return context.cast(builder, arguments[0], given, types.float32)

        return result(x), emit

    return intrinsic(convert)


as_rough, as_float32 = _conversion(ROUGH), _conversion(types.float32)


def in_float32(function: Any) -> Any:
    """Return a function of one `Rough`, given the same function of one float32."""
    return lambda x: as_rough(function(as_float32(x)))


def _define_unary(function: Any) -> None:
    overload(function, strict=False)(lambda x: in_float32(function) if x == ROUGH else None)


def _define_binary(function: Any, gives_truth: bool) -> None:
    def typed(a: Any, b: Any) -> Any:
        if ROUGH not in (a, b):
            return None
        if gives_truth:
            return lambda a, b: function(as_float32(a), as_float32(b))
        return lambda a, b: as_rough(function(as_float32(a), as_float32(b)))

    overload(function, strict=False)(typed)


_function: Any
for _function in (operator.neg, abs):
    _define_unary(_function)
for _function in (operator.add, operator.sub, operator.mul, operator.truediv):
    _define_binary(_function, gives_truth=False)
for _function in (operator.lt, operator.gt):
    _define_binary(_function, gives_truth=True)
