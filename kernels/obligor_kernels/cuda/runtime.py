"""numba-cuda or its simulator. Kernels take `cuda` from here."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import config, cuda

from obligor_kernels.backend import Array, is_device_array
from obligor_kernels.cache import cache_on_disk
from obligor_kernels.formulas.primitives import Function

__all__ = [
    "SIMULATED",
    "THREADS",
    "WIDE",
    "cuda",
    "device_function",
    "kernel",
    "map_arrays",
    "on_gpu",
    "wide_kernel",
]

SIMULATED = bool(config.ENABLE_CUDASIM)
THREADS = 8 if SIMULATED else 128  # a block; the simulator spends a real thread on each
WIDE = 8 if SIMULATED else 1024  # a block that has a whole job to itself

if getattr(cuda, "implementation", None) != "NVIDIA":
    raise ImportError("numba-cuda is not installed", name="numba_cuda")


def kernel(function: Callable[..., None], **options: Any) -> Any:
    if SIMULATED:
        return cuda.jit(function)
    compiled = cuda.jit(function, **options)
    cache_on_disk(compiled.enable_caching)
    return compiled


def wide_kernel(function: Callable[..., None]) -> Any:
    """For blocks of `WIDE` threads, which must share the registers."""
    return kernel(function, launch_bounds=WIDE)


def device_function(function: Function) -> Function:
    return cast(
        Function, cuda.jit(device=True, **({} if SIMULATED else {"forceinline": True}))(function)
    )


def on_gpu(primitive: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a primitive its compiled form. The simulator runs the plain one instead."""

    def register(implementation: Function) -> Function:
        if not SIMULATED:
            from numba.cuda.extending import overload

            overload(primitive, strict=False)(implementation)
        return implementation

    return register


def map_arrays(
    convert: Callable[[Array], Any],
    value: Any,
    is_array: Callable[[Any], bool] = is_device_array,
) -> Any:
    """`value` with each array in it converted, through tuples, lists and dicts."""
    if isinstance(value, dict):
        return {key: map_arrays(convert, part, is_array) for key, part in value.items()}
    if isinstance(value, tuple | list):
        parts = [map_arrays(convert, part, is_array) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else type(value)(parts)
    if is_array(value):
        return convert(value)
    if isinstance(value, np.ndarray):
        raise TypeError("a kernel was given an array in host memory")
    return value
