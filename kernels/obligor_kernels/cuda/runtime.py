"""The one module that imports numba-cuda. Kernels take `cuda` from here."""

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


def map_arrays(convert: Callable[[Array], Any], argument: Any) -> Any:
    """`argument` with each device array in it converted, through tuples and named tuples."""
    if isinstance(argument, tuple):
        parts = [map_arrays(convert, part) for part in argument]
        return type(argument)(*parts) if hasattr(argument, "_fields") else tuple(parts)
    if isinstance(argument, np.ndarray):
        raise TypeError("a kernel was given an array in host memory")
    return convert(argument) if is_device_array(argument) else argument
