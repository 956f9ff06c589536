"""Memory access for loops that keep a block of totals in registers, as a matrix product does."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CACHE_LINE
from obligor_kernels.cpu.compiler import inlined
from obligor_kernels.cpu.lanes import VECTOR_BYTES, Typed, call_llvm
from obligor_kernels.cpu.memory import lane, load
from obligor_kernels.cpu.primitives import on_cpu
from obligor_kernels.formulas.primitives import Real

# A vector spans four registers. Six vectors of totals and one of factors fit the 32 registers of
# AVX-512 and NEON. AVX2 has 16, so there a vector is taken in two strips.
AVX2_VECTOR_BYTES = 128
STRIPS = 2 if VECTOR_BYTES == AVX2_VECTOR_BYTES else 1


def lanes_of(array: Array) -> int:
    """Return how many elements of `array` fill a vector, as a constant that the compiler knows."""
    raise NotImplementedError("compiled code only")


@on_cpu(lanes_of)
def _constant_lanes(array: Any) -> Any:
    count = VECTOR_BYTES * 8 // array.dtype.bitwidth
    return lambda array: count


def load_strip(array: Array, at: int) -> Real:
    """Return one strip of a vector, from the element `at` on."""
    raise NotImplementedError("compiled code only")


@on_cpu(load_strip)
def _load_strip_lanes(array: Any, at: Any) -> Any:
    count = VECTOR_BYTES * 8 // array.dtype.bitwidth // STRIPS
    return lambda array, at: load(array, at, count)


@inlined
def element(array: Array, at: int) -> float:
    """Return `array.flat[at]`, without the work that indexing spends on negative positions."""
    return lane(load(array, at, 1), 0)


@intrinsic
def prefetch(typing: Any, array: types.Array, at: types.Integer) -> Typed:
    """Prefetch the cache line of the element `at`. A position beyond the array does no harm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        to_read, nearest_cache, as_data = map(ir.IntType(32), (0, 3, 1))
        call_llvm(builder, "prefetch.p0", ir.VoidType(), [address, to_read, nearest_cache, as_data])

    return types.void(array, types.intp), emit


@inlined
def prefetch_stretch(array: Array, at: int, count: int) -> None:
    """Prefetch `count` elements from `at` on."""
    for offset in range(0, count, lanes_of(array) * CACHE_LINE // VECTOR_BYTES):
        prefetch(array, at + offset)
