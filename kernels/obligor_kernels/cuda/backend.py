"""A CUDA device as a backend: CuPy arrays, and kernels launched on CuPy's current stream."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

import obligor_kernels.cuda.primitives  # noqa: F401 (registers the libdevice forms)
from obligor_kernels.backend import Array, Backend, is_device_array
from obligor_kernels.cuda.runtime import THREADS, cuda

BLOCKS_PER_MULTIPROCESSOR = 32


class CudaBackend(Backend):
    name = "cuda"
    most_blocks: int  # enough to fill the device; kernels stride over what is left

    def __init__(self) -> None:
        import cupy

        self.xp = cupy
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

    def launch(self, kernel: Any, blocks: int, *arguments: Any) -> None:
        """Launch `blocks` blocks of `THREADS` threads."""
        if blocks:
            stream = cuda.external_stream(self.xp.cuda.get_current_stream().ptr)
            # No need to wait for an array: the work that fills it is on the same stream.
            views = map_arrays(lambda array: cuda.as_cuda_array(array, sync=False), arguments)
            kernel[blocks, THREADS, stream](*views)


def map_arrays(convert: Callable[[Array], Any], argument: Any) -> Any:
    """`argument` with each device array in it converted, through tuples and named tuples."""
    if isinstance(argument, tuple):
        parts = [map_arrays(convert, part) for part in argument]
        return type(argument)(*parts) if hasattr(argument, "_fields") else tuple(parts)
    if isinstance(argument, np.ndarray):
        raise TypeError("a kernel was given an array in host memory")
    return convert(argument) if is_device_array(argument) else argument
