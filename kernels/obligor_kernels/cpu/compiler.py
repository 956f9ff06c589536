"""How CPU loops are compiled."""

from typing import cast

import numba

import obligor_kernels.cpu.primitives  # noqa: F401 (registers the SIMD forms)
from obligor_kernels.cache import cache_folder, cache_on_disk
from obligor_kernels.formulas.primitives import Function
from obligor_kernels.jit_options import LOOP_OPTIONS, PART_OPTIONS, QUICK_CACHE


def inlined(function: Function) -> Function:
    """Return a part of a loop, which is compiled into its caller and not called from Python."""
    return cast(Function, numba.njit(**PART_OPTIONS)(function))


def cpu_loop(function: Function) -> Function:
    """Return a loop that Python calls. It releases the GIL, allocates nothing and is cached."""
    loop = numba.njit(**LOOP_OPTIONS)(function)
    if cache_folder() and function.__module__.startswith("obligor_kernels."):
        if QUICK_CACHE:
            loop._cache = QUICK_CACHE(function)
        else:
            cache_on_disk(loop.enable_caching)
    return cast(Function, loop)
