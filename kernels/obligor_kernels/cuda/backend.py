"""A CUDA device as a backend: CuPy arrays, and kernels launched on CuPy's current stream."""

import importlib.util
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from obligor_kernels.backend import THREAD_SETUPS, Array, Backend, Pending, Result, is_device_array
from obligor_kernels.cuda.runtime import THREADS

BLOCKS_PER_MULTIPROCESSOR = 32


class CudaBackend(Backend):
    name = "cuda"
    batch_scale = 8  # two million rows, which keep a large GPU busy for longer than Python
    trifling_rows = 1 << 16
    most_blocks: int  # enough to fill the device; kernels stride over what is left

    def __init__(self) -> None:
        import cupy

        import obligor_kernels.cuda.primitives  # noqa: F401 (registers the compiled forms)
        from obligor_kernels.cuda import fusion, launching, streams, transfers

        self.xp, self._launch_on, self._run_fused = cupy, launching.launch_on, fusion.run_fused
        self._streams, self._transfers = streams, transfers
        if cupy.cuda.runtime.getDevice():  # the threads that read and write would be on the first
            raise RuntimeError("choose among GPUs with CUDA_VISIBLE_DEVICES, not cupy.cuda.Device")
        properties = cupy.cuda.runtime.getDeviceProperties(0)
        self.description = f"CUDA, {properties['name'].decode()}"
        self.most_blocks = BLOCKS_PER_MULTIPROCESSOR * properties["multiProcessorCount"]
        THREAD_SETUPS.add(streams.joiner)

    def asarray(self, values: Any, dtype: DTypeLike = np.float64) -> Array:
        if not is_device_array(values):
            values = np.atleast_1d(np.asarray(values, dtype))  # CuPy launches a kernel for a scalar
        return self.xp.ascontiguousarray(self.xp.atleast_1d(self.xp.asarray(values)), dtype)

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(array.get())

    def upload(self, values: NDArray[np.float64]) -> Pending:
        return self._transfers.Upload(values) if values.size else super().upload(values)

    def download(self, *arrays: Array) -> Pending:
        is_empty = not all(array.size for array in arrays)
        return super().download(*arrays) if is_empty else self._transfers.Download(arrays)

    def fused(self, function: Callable[..., Result], *arguments: Any) -> Result:
        result: Result = self._run_fused(function, arguments, self.most_blocks)
        return result

    def synchronize(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    @property
    def stream(self) -> Any:
        return self._streams.current()

    def on_default_stream(self) -> AbstractContextManager[None]:
        return self._streams.on_default_stream()

    def table_memory(self) -> int | None:
        if not importlib.util.find_spec("pylibcudf"):
            return None
        free, _ = self.xp.cuda.runtime.memGetInfo()
        rmm = sys.modules.get("rmm")  # the driver counts all of RMM's pool as taken
        resource: Any = rmm and rmm.mr.get_current_device_resource()
        return int(max(free, resource.pool_size() if hasattr(resource, "pool_size") else 0))

    def launch_rows(self, kernel: Any, rows: int, *arguments: Any) -> None:
        """Launch a kernel whose threads stride over `rows`."""
        self.launch(kernel, min(-(-rows // THREADS), self.most_blocks), *arguments)

    def launch(self, kernel: Any, blocks: int, *arguments: Any, threads: int = THREADS) -> None:
        if blocks:
            self._launch_on(self.stream.handle, kernel, blocks, threads, arguments)
