"""A CUDA device as a backend: CuPy arrays, and kernels launched on CuPy's current stream."""

import sys
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from obligor_kernels.backend import Array, Backend, is_device_array
from obligor_kernels.cuda.runtime import THREADS

BLOCKS_PER_MULTIPROCESSOR = 32


class CudaBackend(Backend):
    name = "cuda"
    most_blocks: int  # enough to fill the device; kernels stride over what is left

    def __init__(self) -> None:
        import cupy

        import obligor_kernels.cuda.primitives  # noqa: F401 (registers the compiled forms)
        from obligor_kernels.cuda.launching import launch_on

        self.xp, self._launch_on = cupy, launch_on
        properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        self.description = f"CUDA, {properties['name'].decode()}"
        self.most_blocks = BLOCKS_PER_MULTIPROCESSOR * properties["multiProcessorCount"]

    def asarray(self, values: Any, dtype: DTypeLike = np.float64) -> Array:
        if not is_device_array(values):
            values = np.asarray(values, dtype)
        return self.xp.ascontiguousarray(self.xp.atleast_1d(self.xp.asarray(values)), dtype)

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(array.get())

    def synchronize(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()

    def table_memory(self) -> int | None:
        free, _ = self.xp.cuda.runtime.memGetInfo()
        rmm = sys.modules.get("rmm")  # the driver counts its pool as taken
        resource: Any = rmm and rmm.mr.get_current_device_resource()
        return int(max(free, resource.pool_size() if hasattr(resource, "pool_size") else 0))

    def launch_rows(self, kernel: Any, rows: int, *arguments: Any) -> None:
        """Launch a kernel whose threads stride over `rows`."""
        self.launch(kernel, min(-(-rows // THREADS), self.most_blocks), *arguments)

    def launch(self, kernel: Any, blocks: int, *arguments: Any, threads: int = THREADS) -> None:
        if blocks:
            stream = self.xp.cuda.get_current_stream().ptr
            self._launch_on(stream, kernel, blocks, threads, arguments)
