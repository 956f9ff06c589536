"""The one module that imports numba-cuda. Kernels take `cuda` from here."""

import warnings
from collections.abc import Callable
from typing import Any, cast

from numba import config, cuda

from obligor_kernels.cache import cache_on_disk
from obligor_kernels.formulas.primitives import Function

__all__ = ["SIMULATED", "THREADS", "cuda", "device_function", "kernel", "on_gpu"]

SIMULATED = bool(config.ENABLE_CUDASIM)
THREADS = 8 if SIMULATED else 128  # a block; the simulator spends a real thread on each

if getattr(cuda, "implementation", None) != "NVIDIA":
    raise ImportError("numba-cuda is not installed", name="numba_cuda")

# The last batch of a file is often small, and nothing is wrong with that.
warnings.filterwarnings("ignore", message=r".*Grid size \d+ will likely result in GPU under-util")


def kernel(function: Callable[..., None]) -> Any:
    compiled = cuda.jit(function)
    if not SIMULATED:
        cache_on_disk(compiled.enable_caching)
    return compiled


def device_function(function: Function) -> Function:
    return cast(Function, cuda.jit(device=True)(function))


def on_gpu(primitive: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a primitive its compiled form. The simulator runs the plain one instead."""

    def register(implementation: Function) -> Function:
        if not SIMULATED:
            from numba.cuda.extending import overload

            overload(primitive, strict=False)(implementation)
        return implementation

    return register
