"""Four neighbouring numbers in one load, which numba would read one by one."""

from typing import Any

from llvmlite import ir

from obligor_kernels.backend import Array
from obligor_kernels.cuda.runtime import intrinsic, on_gpu, types

Quad = tuple[Any, Any, Any, Any]


def quad(array: Array, at: int) -> Quad:
    """Return four values from `at`, a multiple of 4, of a flat array with its own allocation."""
    return array[at], array[at + 1], array[at + 2], array[at + 3]


@on_gpu(quad)
def _quad(array: Any, at: Any) -> Any:
    result = types.UniTuple(array.dtype, 4)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(
            context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]]
        )
        vector = ir.VectorType(context.get_value_type(array.dtype), 4)
        loaded = builder.load(builder.bitcast(first, vector.as_pointer()), align=16)
        numbers = [builder.extract_element(loaded, ir.IntType(32)(k)) for k in range(4)]
        return context.make_tuple(builder, result, numbers)

    load = intrinsic(lambda typing, array, at: (result(array, types.intp), emit))
    return lambda array, at: load(array, at)
