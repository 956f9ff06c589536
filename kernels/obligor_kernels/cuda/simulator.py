"""The CUDA backend on numba's simulator (NUMBA_ENABLE_CUDASIM=1), with a stand-in for CuPy.

The stand-in computes with NumPy but is as strict as CuPy about what lives where, so that a mix-up
of host and device fails here too.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from obligor_kernels.backend import Backend, Result, is_device_array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import THREADS, map_arrays, simulate


class SimulatedBackend(CudaBackend):
    def __init__(self) -> None:
        self.xp = SimulatedCupy(np)
        self.description = "CUDA simulator (on the CPU, and slow; no GPU is used)"
        self.most_blocks = 3

    upload, download = Backend.upload, Backend.download
    on_default_stream = Backend.on_default_stream

    def fused(self, function: Callable[..., Result], *arguments: Any) -> Result:
        found = Backend.fused(self, function, *map_arrays(lambda array: array.memory, arguments))
        result: Result = map_arrays(SimulatedArray, found, lambda x: isinstance(x, np.ndarray))
        return result

    def synchronize(self) -> None:
        """Return at once, since a simulated kernel is done when its launch returns."""

    @property
    def stream(self) -> None:
        return None

    def table_memory(self) -> int | None:
        return None

    def launch(self, kernel: Any, blocks: int, *arguments: Any, threads: int = THREADS) -> None:
        if blocks:
            simulate(kernel, blocks, threads, map_arrays(lambda array: array.memory, arguments))


class SimulatedArray(NDArrayOperatorsMixin):
    """An array "on the device". Like CuPy's, it reaches the host through `get` alone."""

    def __init__(self, memory: NDArray[Any]) -> None:
        self.memory = memory

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]:
        return self.memory.__array_interface__

    def get(self) -> NDArray[Any]:
        return self.memory.copy()

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a device array does not turn into a NumPy array by itself: use .get()")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _on_device(getattr(ufunc, method))(*map(_operand, inputs), **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is not np.where:  # which the formulas need; CuPy knows more
            return NotImplemented
        return _on_device(function)(*arguments)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(self.memory, name)
        if name in {"item", "tolist"}:
            return value
        return _on_device(value) if callable(value) else _wrap(value)

    def __getitem__(self, key: Any) -> Any:
        return _wrap(self.memory[_unwrap(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        self.memory[_unwrap(key)] = _unwrap(_operand(value))

    def __len__(self) -> int:
        return len(self.memory)

    def __bool__(self) -> bool:
        return bool(self.memory)

    def __int__(self) -> int:
        return int(self.memory)

    def __float__(self) -> float:
        return float(self.memory)


class SimulatedCupy:
    """The functions of a NumPy module, on `SimulatedArray`s only."""

    def __init__(self, module: Any) -> None:
        self._module = module

    def asarray(self, values: Any, dtype: Any = None) -> SimulatedArray:
        if isinstance(values, SimulatedArray):
            return SimulatedArray(np.asarray(values.memory, dtype))
        if is_device_array(values):  # CuPy shares the memory of another library's array
            view = SimpleNamespace(__array_interface__=values.__cuda_array_interface__, of=values)
            return SimulatedArray(np.asarray(view, dtype))
        return SimulatedArray(np.array(values, dtype))

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._module, name)
        return _on_device(value) if callable(value) else SimulatedCupy(value)


def _on_device(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            return _wrap(function(*_unwrap(args), **{k: _unwrap(v) for k, v in kwargs.items()}))

    return call


def _operand(value: Any) -> Any:
    if isinstance(value, list | tuple):
        raise TypeError("CuPy takes no list as an operand: put it on the device first")
    return value


def _unwrap(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        raise TypeError("an array in host memory was mixed with arrays on the device")
    if isinstance(value, tuple | list):
        return type(value)(_unwrap(part) for part in value)
    return value.memory if isinstance(value, SimulatedArray) else value


def _wrap(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_wrap(part) for part in value)
    # CuPy has no scalars: a sum is an array of no dimensions, and still on the device.
    return (
        SimulatedArray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value
    )
