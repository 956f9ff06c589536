"""Keeping a short command short. Only the `obligor` process does this, never the library."""

import ctypes
import gc
import importlib.util
import os
import sys

# Commands whose Arrow tables never meet pandas, unless cuDF brings it.
WITHOUT_PANDAS = {"check", "score", "run", "stress", "simulate"}
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8
_GLIBC_SIZES = {_M_TRIM_THRESHOLD: 256 << 20, _M_TOP_PAD: 64 << 20, _M_MMAP_THRESHOLD: 32 << 20}


def hurry(arguments: list[str]) -> None:
    # Imports make many objects and no garbage, yet set off the collector again and again.
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")  # its idle threads spin for 2^28 cycles
    os.environ.setdefault("OBLIGOR_GPU_POOL", "0.25")
    _keep_freed_memory()
    if WITHOUT_PANDAS.intersection(arguments[:1]) and not importlib.util.find_spec("cudf"):
        _spare_arrow_pandas()


def _keep_freed_memory() -> None:
    """Keep freed memory for the next batch, as the system clears each page that it hands out."""
    os.environ.setdefault("MIMALLOC_PURGE_DELAY", "2000")  # ms; Arrow's allocator
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        import resource

        sizes = _GLIBC_SIZES
        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            # `ulimit -v` counts what is only reserved, and allocators reserve much for each thread.
            sizes = {_M_ARENA_MAX: 1}
            os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        for option, size in sizes.items():
            mallopt(option, size)


def _spare_arrow_pandas() -> None:
    """Keep Arrow from importing pandas for its first array, which takes half a second."""
    import pyarrow

    finder = _NoPandas()
    sys.meta_path.insert(0, finder)
    try:
        pyarrow.array([0])
    finally:
        sys.meta_path.remove(finder)


class _NoPandas:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)
