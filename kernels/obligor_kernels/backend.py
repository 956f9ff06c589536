"""The one object that stands for a device, and how a kernel finds its implementation there."""

import copy
import functools
import importlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = Any  # NumPy on a CPU, CuPy on a GPU

Pending: TypeAlias = Callable[[], Any]  # gives what a copy that is under way will bring

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# A GPU adds one once it is in use. A thread calls each before it starts other threads, and each of
# those threads calls what that returned.
THREAD_SETUPS: set[Callable[[], Callable[[], object]]] = set()


class Backend(ABC):
    name: str  # "cpu" or "cuda", which is also the package that holds its kernels
    description: str
    xp: Any  # the array library: NumPy or CuPy
    block_rows = 1 << 24  # the rows that suit one run of array operations
    batch_scale = 1  # how many times the usual size a batch of a file should have
    trifling_rows = 0  # work on so few rows takes less time than starting the work
    threads = 1  # how many of the host's threads may give the device work at the same time

    @abstractmethod
    def asarray(self, values: Any, dtype: DTypeLike = np.float64) -> Array:
        """Return `values`, from any device, as a C-contiguous array on this device.

        The result has one dimension or more. It may share memory with `values`, and so is for
        reading only.
        """

    @abstractmethod
    def to_host(self, array: Array) -> NDArray[Any]: ...

    def upload(self, values: NDArray[np.float64]) -> Pending:
        """Start copying an array to the device, while kernels go on running."""
        array = self.asarray(values)
        return lambda: array

    def download(self, *arrays: Array) -> Pending:
        """Start copying arrays to the host, while kernels go on running.

        The arrays must not change until the copies are taken. Waiting for one download also
        completes all earlier downloads.
        """
        copies = [np.ascontiguousarray(self.to_host(array)) for array in arrays]
        return lambda: copies

    def fused(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call NumPy code that treats each row on its own, as one kernel and without warnings.

        All its arrays are among the `arguments`, perhaps in tuples, lists and dicts. A matrix is a
        sequence of rows. `cuda/fusion.py` has the operations that it may use.
        """
        with np.errstate(all="ignore"):
            return function(*arguments)

    @abstractmethod
    def synchronize(self) -> None:
        """Wait for the kernels launched so far."""

    @property
    def table_threads(self) -> int:
        """Return how many threads of the host may decode and encode files."""
        return usable_cores()

    def shared_by(self, jobs: int) -> "Backend":
        """Return this device with its threads divided among several jobs that run at once."""
        share = copy.copy(self)
        share.threads = max(1, self.threads // jobs)
        return share

    @property
    def stream(self) -> Any:
        """Return the CUDA stream of this thread's kernels, on which other libraries must work."""
        return None

    def on_default_stream(self) -> AbstractContextManager[None]:
        """Return a block for calls that take no stream, such as those of cuDF's frames and cuML."""
        return nullcontext()

    def table_memory(self) -> int | None:
        """Return the most bytes that may be free on the device, or None if it reads no tables.

        A pool does not tell how much of its memory is in use, so the figure can be too high.
        """
        return None


def twin(
    contract: Callable[Concatenate[Backend, Arguments], Result],
) -> Callable[Concatenate[Backend, Arguments], Result]:
    """Declare a kernel that each backend implements.

    `obligor_kernels.merton.f(backend, ...)` runs `obligor_kernels.cpu.merton.f(backend, ...)` or
    its twin in `obligor_kernels.cuda.merton`, which is imported only then.
    """
    family = contract.__module__.split(".")[1]

    @functools.wraps(contract)
    def run(backend: Backend, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        module = importlib.import_module(f"obligor_kernels.{backend.name}.{family}")
        result: Result = getattr(module, contract.__name__)(backend, *args, **kwargs)
        return result

    return run


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def is_device_array(values: object) -> bool:
    return hasattr(values, "__cuda_array_interface__")


def on_host(values: Any) -> Any:
    """Return `values` in a form that NumPy can read. An array on a GPU is copied over."""
    if not is_device_array(values):
        return values
    if hasattr(values, "copy_to_host"):  # numba's
        return values.copy_to_host()
    return (
        values if hasattr(values, "get") else importlib.import_module("cupy").asarray(values)
    ).get()
