"""The CPU as a backend: NumPy arrays, and loops shared out among threads."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from obligor_kernels.backend import Array, Backend, on_host, usable_cores

# Whole huge pages of float64, so that threads do not wait on each other's faults.
ROWS_PER_TASK = 1 << 18
SMALLEST_SHARE = 1 << 12
CACHE_LINE = 64


class CpuBackend(Backend):
    name = "cpu"
    xp = np
    block_rows = 1 << 17  # which stay in the cache

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self.description = "CPU, 1 thread" if self.threads == 1 else f"CPU, {self.threads} threads"

    def asarray(self, values: Any, dtype: DTypeLike = np.float64) -> Array:
        # numba compiles anew for each mix of writable and read-only arguments.
        view = np.require(np.atleast_1d(on_host(values)), dtype, ["C", "A", "E"]).view()
        view.flags.writeable = False
        return view

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    def synchronize(self) -> None:
        """Do nothing, because loops on the CPU return only when they are done."""

    @property
    def table_threads(self) -> int:
        return self.threads

    def run_rows(self, loop: Callable[..., None], rows: int, *arguments: Any) -> None:
        """Call `run` for a loop that does little per row, in tasks that suit the number of rows."""
        shares = -(-rows // (self.threads * SMALLEST_SHARE))
        self.run(loop, rows, min(ROWS_PER_TASK, max(shares, 1) * SMALLEST_SHARE), *arguments)

    @staticmethod
    def scratch(size: int, dtype: DTypeLike) -> NDArray[Any]:
        """Return zeros that start on a cache line, so that no vector straddles two."""
        raw = np.zeros(size * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
        return raw[-raw.ctypes.data % CACHE_LINE :][: len(raw) - CACHE_LINE].view(dtype)

    def run(self, loop: Callable[..., None], items: int, step: int, *arguments: Any) -> None:
        """Call `loop(start, stop, *arguments)` for each `step` of `items`, on all threads.

        The calling thread works too, and sees Ctrl-C between two of its steps.
        """
        starts = iter(range(0, items, step))

        def work() -> None:
            for start in starts:
                loop(start, min(start + step, items), *arguments)

        helpers = min(self.threads, -(-items // step)) - 1
        helping = [_pool(self.threads - 1, os.getpid()).submit(work) for _ in range(helpers)]
        try:
            work()
        finally:
            for _ in starts:  # after an interrupt, leave the helpers nothing more to take
                pass
            started = [helper for helper in helping if not helper.cancel()]
            wait(started)
        for helper in started:
            helper.result()


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Return this process's thread pool. Threads do not survive a fork, so each has its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix="obligor-kernel")


HOST = CpuBackend(threads=1)  # for small jobs on NumPy arrays, whichever device does the bulk
