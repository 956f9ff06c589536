"""The one module that imports numba-cuda, which compiles our kernels or simulates them.

Every other module takes `cuda` and the decorators from here, and ruff holds to that. A change of
compiler therefore starts in this file.
"""

import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any, cast
from unittest.mock import patch

import numpy as np
from numba import config, cuda
from numpy.typing import NDArray

from obligor_kernels.backend import Array, is_device_array
from obligor_kernels.cache import cache_on_disk
from obligor_kernels.formulas.primitives import Function

__all__ = [
    "SIMULATED",
    "THREADS",
    "WIDE",
    "cuda",
    "device_function",
    "intrinsic",
    "kernel",
    "libdevice",
    "loaded_function",
    "map_arrays",
    "models",
    "on_gpu",
    "overload",
    "register_model",
    "simulate",
    "types",
    "wide_kernel",
]

SIMULATED = bool(config.ENABLE_CUDASIM)
THREADS = 8 if SIMULATED else 128  # in a block; the simulator spends a real thread on each
WIDE = 8 if SIMULATED else 1024  # threads in a block that has a whole job to itself

if getattr(cuda, "implementation", None) != "NVIDIA":
    raise ImportError("numba-cuda is not installed", name="numba_cuda")
if not SIMULATED:
    from numba.cuda import libdevice, models, types
    from numba.cuda.extending import intrinsic, overload, register_model
else:  # the simulator compiles nothing, and so has no extensions
    intrinsic = libdevice = models = overload = register_model = types = None

# numba fails if two threads load the same kernel, or if two threads simulate kernels.
_ONE_AT_A_TIME = threading.Lock()


def kernel(function: Callable[..., None], **options: Any) -> Any:
    if SIMULATED:
        return cuda.jit(function)
    compiled = cuda.jit(function, **options)
    cache_on_disk(compiled.enable_caching)
    return compiled


def wide_kernel(function: Callable[..., None]) -> Any:
    """Declare a kernel for blocks of `WIDE` threads, which must share the registers."""
    return kernel(function, launch_bounds=WIDE)


def device_function(function: Function) -> Function:
    return cast(
        Function, cuda.jit(device=True, **({} if SIMULATED else {"forceinline": True}))(function)
    )


def on_gpu(primitive: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a primitive its compiled form. The simulator runs the plain form instead."""

    def register(implementation: Function) -> Function:
        if not SIMULATED:
            overload(primitive, strict=False)(implementation)
        return implementation

    return register


def loaded_function(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    """Compile a kernel for arguments of these types, and load it into this thread's context."""
    views = map_arrays(lambda array: cuda.as_cuda_array(array, sync=False), arguments)
    with _ONE_AT_A_TIME:
        compiled = kernel.compile(tuple(map(kernel.typeof_pyval, views)))
        return compiled.library.get_cufunc().kernel


def simulate(kernel: Any, blocks: int, threads: int, arguments: tuple[Any, ...]) -> None:
    """Run a kernel on NumPy arrays, with a Python thread for each GPU thread."""
    from numba.cuda.simulator.kernelapi import FakeCUDAShared

    with (
        _ONE_AT_A_TIME,
        warnings.catch_warnings(),
        patch.object(FakeCUDAShared, "array", _shared_array),
    ):
        warnings.simplefilter("ignore", RuntimeWarning)  # a GPU overflows in silence
        usual_interval = sys.getswitchinterval()
        sys.setswitchinterval(2e-4)  # each barrier polls for one whole interval
        try:
            kernel[blocks, threads](*arguments)
        finally:
            sys.setswitchinterval(usual_interval)


def _shared_array(shared: Any, shape: Any, dtype: Any) -> NDArray[Any]:
    """Return a block's shared array. With numba's own method, two threads may each get one."""
    caller = sys._getframe(1)
    return shared._allocations.setdefault((caller.f_code, caller.f_lineno), np.empty(shape, dtype))


def map_arrays(
    convert: Callable[[Array], Any],
    value: Any,
    is_array: Callable[[Any], bool] = is_device_array,
) -> Any:
    """Return `value` with each array in it converted, through tuples, lists and dicts."""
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
