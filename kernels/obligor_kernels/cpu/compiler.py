"""How CPU loops are compiled."""

import contextlib
from pathlib import Path
from typing import Any, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, InTreeCacheLocator

import obligor_kernels.cpu.primitives  # noqa: F401 (registers the SIMD forms)
from obligor_kernels.cache import cache_folder
from obligor_kernels.formulas.primitives import Function
from obligor_kernels.pipelines import LOOP_OPTIONS, PART_OPTIONS


class _InOurFolder(InTreeCacheLocator):
    """numba's own would need to write there, and goes by file times, which an image may change."""

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_InOurFolder":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return f"{cache_folder()}/{Path(self._py_file).parent.name}"

    def get_source_stamp(self) -> None:
        """The folder's name is the stamp."""


class _Storage(CompileResultCacheImpl):
    _locator_classes = (_InOurFolder,)


class _QuickCache(FunctionCache):
    """Loads machine code without first setting up the compiler, which takes most of a second.

    Our loops allocate nothing, so they need none of the run-time that this set-up links in.
    """

    _impl_class = _Storage

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # an image may be read-only
            super().save_overload(sig, data)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def inlined(function: Function) -> Function:
    """A part of a loop, compiled into its caller. It has no machine code for Python to call."""
    return cast(Function, numba.njit(**PART_OPTIONS)(function))


def cpu_loop(function: Function) -> Function:
    """A loop that Python calls. It releases the GIL, allocates nothing and is cached on disk."""
    loop = numba.njit(**LOOP_OPTIONS)(function)
    if cache_folder() and function.__module__.startswith("obligor_kernels."):
        loop._cache = _QuickCache(function)
    return cast(Function, loop)
