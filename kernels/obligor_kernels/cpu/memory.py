"""Moving `Lanes` from and to contiguous arrays. Positions count elements from the array's start."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from obligor_kernels.cpu.lanes import (
    VECTOR_BYTES,
    Lanes,
    Typed,
    call_llvm,
    emit_conversion,
    spread,
)

CAN_PERMUTE = VECTOR_BYTES == 4 * 64  # true with AVX-512
_REGISTER = 8  # the number of float64 in an AVX-512 register


def _pointer(context: Any, builder: Any, array: Any, at: Any, lanes: Lanes) -> Any:
    first = builder.gep(array.data, [at])
    return builder.bitcast(first, context.get_value_type(lanes).as_pointer())


def _loader(array: types.Array, lanes: Lanes) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        return builder.load(_pointer(context, builder, source, arguments[1], lanes), align=1)

    return emit


def _contiguous(array: types.Array) -> types.Array:
    if array.layout != "C":
        raise TypeError("vectors are read from and written to C-contiguous arrays only")
    return array


@intrinsic(prefer_literal=True)
def load(typing: Any, array: types.Array, at: types.Integer, count: types.IntegerLiteral) -> Typed:
    """Return `count` elements from `at` on. The caller must ensure that they exist."""
    lanes = Lanes(array.dtype, count.literal_value)
    return lanes(_contiguous(array), types.intp, count), _loader(array, lanes)


@intrinsic
def load_vector(typing: Any, array: types.Array, at: types.Integer) -> Typed:
    """Return one full vector from `at` on. Its number of lanes depends on the array's type."""
    lanes = Lanes(array.dtype, VECTOR_BYTES * 8 // array.dtype.bitwidth)
    return lanes(_contiguous(array), types.intp), _loader(array, lanes)


@intrinsic
def store(typing: Any, array: types.Array, at: types.Integer, values: Lanes) -> Typed:
    """Write `values` from `at` on, in the array's type. The caller must ensure that they fit."""
    lanes = values.of(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = context.make_array(array)(context, builder, arguments[0])
        converted = emit_conversion(context, builder, arguments[2], values, lanes)
        builder.store(converted, _pointer(context, builder, target, arguments[1], lanes), align=1)

    return types.void(_contiguous(array), types.intp, values), emit


def _gatherer(array: types.Array, positions: Lanes, lanes: Lanes) -> Typed:
    """Return the signature and emitter of a gather that does one load for each lane.

    On Skylake servers that is twice as quick as the gather instruction.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        result = context.get_value_type(lanes)(ir.Undefined)
        pointer = result.type.element.as_pointer()
        for index in map(ir.IntType(32), range(lanes.count)):
            position = builder.zext(builder.extract_element(arguments[1], index), ir.IntType(64))
            address = builder.bitcast(builder.gep(data, [position]), pointer)
            result = builder.insert_element(result, builder.load(address, align=1), index)
        return result

    return lanes(_contiguous(array), positions), emit


@intrinsic
def gather(typing: Any, array: types.Array, positions: Lanes) -> Typed:
    """Return the elements at `positions`. The caller must ensure that they exist."""
    return _gatherer(array, positions, positions.of(array.dtype))


@intrinsic
def gather_words(typing: Any, array: types.Array, positions: Lanes) -> Typed:
    """Return the eight bytes from each position on as one int64, as `gather` does for elements."""
    return _gatherer(array, positions, positions.of(types.int64))


@intrinsic
def permuted(typing: Any, array: types.Array, first: types.Integer, positions: Lanes) -> Typed:
    """Return the elements at `positions` among the 32 float64 from `first` on.

    This uses AVX-512's permutation of two registers in place of a gather.
    """
    lanes, register = positions.of(array.dtype), Lanes(array.dtype, _REGISTER)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        start = _pointer(context, builder, source, arguments[1], register)
        table = [builder.load(builder.gep(start, [ir.IntType(64)(k)]), align=1) for k in range(4)]
        found = []
        for at in range(0, lanes.count, _REGISTER):
            index = _shuffled(builder, arguments[2], arguments[2], range(at, at + _REGISTER))
            low, high = (
                call_llvm(builder, "x86.avx512.vpermi2var.pd.512", one.type, [one, index, other])
                for one, other in (table[:2], table[2:])
            )
            is_high = builder.icmp_signed(">=", index, index.type([2 * _REGISTER] * _REGISTER))
            found.append(builder.select(is_high, high, low))
        while len(found) > 1:
            pairs = zip(found[::2], found[1::2], strict=True)
            found = [_shuffled(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        return found[0]

    return lanes(_contiguous(array), types.intp, positions), emit


def _shuffled(builder: Any, one: Any, other: Any, lanes: range) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(ir.IntType(32), len(lanes))([*lanes]))


@intrinsic
def array_at(typing: Any, address: types.Integer, like: types.Array) -> Typed:
    """Return the array at `address`, with the type and size of `like`.

    The caller must keep that array alive.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(like)(context, builder, arguments[1])
        array.data = builder.inttoptr(arguments[0], array.data.type)
        return array._getvalue()

    return like(types.intp, like), emit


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
