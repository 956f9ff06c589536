"""The one object that stands for a device, and how a kernel finds its implementation there."""

import copy
import functools
import importlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = Any  # NumPy on a CPU, CuPy on a GPU

Pending: TypeAlias = Callable[[], Any]  # gives what a copy that is under way will bring

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Backend(ABC):
    name: str  # "cpu" or "cuda", which is also the package that holds its kernels
    description: str
    xp: Any  # the array library: NumPy or CuPy
    block_rows = 1 << 24  # that suit a run of array operations
    batch_scale = 1  # how many times the usual size a batch of a file should have
    trifling_rows = 0  # so few that work on them takes less time than starting it
    threads = 1  # of the host, which may give it work at the same time

    @abstractmethod
    def asarray(self, values: Any, dtype: DTypeLike = np.float64) -> Array:
        """`values` from any device as a C-contiguous array on this one, of one dimension or more.

        The result may share memory with `values`, and is for reading only.
        """

    @abstractmethod
    def to_host(self, array: Array) -> NDArray[Any]: ...

    def upload(self, values: NDArray[np.float64]) -> Pending:
        """`asarray`, beside the kernels."""
        array = self.asarray(values)
        return lambda: array

    def download(self, *arrays: Array) -> Pending:
        """A list of each `to_host`, beside the kernels. Leave `arrays` as they are till then.

        Waiting for one download settles all before it.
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
        """Of the host, to decode and encode files."""
        return usable_cores()

    def shared_by(self, jobs: int) -> "Backend":
        """The same device, for each of several jobs that run at once."""
        share = copy.copy(self)
        share.threads = max(1, self.threads // jobs)
        return share

    def meet_other_libraries(self) -> None:  # noqa: B027 (only a GPU has streams)
        """Call it before an array passes to or from cuDF, which may be on another stream."""

    def table_memory(self) -> int | None:
        """Free bytes on the device, if it reads and holds tables by itself."""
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
    """`values` as NumPy can read them: an array on a GPU is copied over."""
    if not is_device_array(values):
        return values
    if hasattr(values, "copy_to_host"):  # numba's
        return values.copy_to_host()
    return (
        values if hasattr(values, "get") else importlib.import_module("cupy").asarray(values)
    ).get()
