"""How CPU loops are compiled."""

from typing import Any, cast

import numba
from numba.core.caching import FunctionCache

import obligor_kernels.cpu.primitives  # noqa: F401 (registers the SIMD forms)
from obligor_kernels.cache import cache_on_disk
from obligor_kernels.cpu.pipelines import LOOP_OPTIONS, PART_OPTIONS
from obligor_kernels.formulas.primitives import Function


class _QuickCache(FunctionCache):
    """Loads machine code without first setting up the compiler, which takes most of a second.

    Our loops allocate nothing, so they need none of the run-time that this set-up links in.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def inlined(function: Function) -> Function:
    """A part of a loop, compiled into its caller."""
    return cast(Function, numba.njit(**PART_OPTIONS)(function))


def cpu_loop(function: Function) -> Function:
    """A loop that Python calls. It releases the GIL, allocates nothing and is cached on disk."""
    loop = numba.njit(**LOOP_OPTIONS)(function)
    cache_on_disk(lambda: setattr(loop, "_cache", _QuickCache(function)))
    return cast(Function, loop)
