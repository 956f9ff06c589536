"""Launching a compiled kernel with the bare numbers of its arguments.

numba's own launch takes a view of each array and finds its type anew, which costs the host more
than most of our kernels cost a GPU.
"""

import functools
import threading
from typing import Any

import cupy
import numpy as np
from cuda.core import LaunchConfig, Stream, launch

from obligor_kernels.cuda.runtime import loaded_function


class _Loaded(threading.local):
    """The kernels that one thread has loaded. Loading is what gives a thread its CUDA context."""

    def __init__(self) -> None:
        self.functions: dict[tuple[Any, ...], Any] = {}


_NUMBERS = int, float, np.generic
_loaded = _Loaded()
_stream_at = functools.cache(Stream.from_handle)


def launch_on(stream: int, kernel: Any, blocks: int, threads: int, arguments: Any) -> None:
    form, numbers = [kernel], list[Any]()
    _flatten(arguments, form, numbers)
    if (function := _loaded.functions.get(key := tuple(form))) is None:
        function = _loaded.functions[key] = loaded_function(kernel, arguments)
    launch(_stream_at(stream), LaunchConfig(grid=blocks, block=threads), function, *numbers)


def _flatten(arguments: tuple[Any, ...], form: list[Any], numbers: list[Any]) -> None:
    """Add to `form` all that numba's types depend on, and to `numbers` what its kernels take."""
    for each in arguments:
        if type(each) is cupy.ndarray:
            shape, strides, itemsize = each.shape, each.strides, each.itemsize
            # Asking for the flags takes longer than all the rest.
            is_plain = strides == (itemsize,)
            form += each.dtype, len(shape), is_plain or each.flags.c_contiguous
            form.append(is_plain or each.flags.f_contiguous)
            # The zeros are the owners that an array has on a CPU.
            numbers += 0, 0, each.size, itemsize, each.data.ptr, *shape, *strides
        elif isinstance(each, tuple):
            form += type(each), len(each)
            _flatten(each, form, numbers)
        elif isinstance(each, _NUMBERS):
            form.append(type(each))
            numbers.append(each)
        else:
            raise TypeError(f"a kernel was given a {type(each).__name__} in host memory")
