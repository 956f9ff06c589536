"""Moving `Lanes` from and to contiguous arrays. Positions count elements from the array's start."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from obligor_kernels.cpu.lanes import Lanes, Typed, emit_conversion, spread


def _pointer(context: Any, builder: Any, array: Any, at: Any, lanes: Lanes) -> Any:
    first = builder.gep(array.data, [at])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


def _contiguous(array: types.Array) -> types.Array:
    if array.layout != "C":
        raise TypeError("vectors are read from and written to C-contiguous arrays only")
    return array


@intrinsic(prefer_literal=True)
def load(typing: Any, array: types.Array, at: types.Integer, count: types.IntegerLiteral) -> Typed:
    """`count` elements from `at` on. The caller sees to it that they exist."""
    lanes = Lanes(array.dtype, count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        return builder.load(_pointer(context, builder, source, arguments[1], lanes), align=1)

    return lanes(_contiguous(array), types.intp, count), emit


@intrinsic
def store(typing: Any, array: types.Array, at: types.Integer, values: Lanes) -> Typed:
    """Write `values` from `at` on, in the array's type. The caller sees to it that they fit."""
    lanes = values.of(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = context.make_array(array)(context, builder, arguments[0])
        converted = emit_conversion(context, builder, arguments[2], values, lanes)
        builder.store(converted, _pointer(context, builder, target, arguments[1], lanes), align=1)

    return types.void(_contiguous(array), types.intp, values), emit


@intrinsic(prefer_literal=True)
def repeat(typing: Any, value: types.Number, count: types.IntegerLiteral) -> Typed:
    lanes = Lanes(types.unliteral(value), count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return spread(context, builder, arguments[0], value, lanes)

    return lanes(value, count), emit


@intrinsic
def lane(typing: Any, values: Lanes, index: types.Integer) -> Typed:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return values.dtype(values, types.intp), emit


@intrinsic
def with_lane(typing: Any, values: Lanes, index: types.Integer, value: types.Number) -> Typed:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return values(values, types.intp, values.dtype), emit
