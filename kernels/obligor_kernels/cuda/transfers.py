"""Copies through pinned memory, on a stream for each direction, so that kernels run meanwhile."""

import functools
from collections.abc import Sequence
from typing import Any

import cupy
import cupyx
from numpy.typing import NDArray

from obligor_kernels.backend import Array


@functools.cache
def _stream(direction: str) -> Any:
    return cupy.cuda.Stream(non_blocking=True)


def _now_on(stream: Any) -> Any:
    return stream.record(cupy.cuda.Event(disable_timing=True))


class _Copy:
    """A copy under way. It holds both arrays, since the memory pools do not know its stream."""

    _done: Any = None

    def _start(self, direction: str) -> Any:
        """Return the stream for a copy, made to wait for the kernels launched so far.

        Those kernels write what the copy reads, or used the memory that it writes.
        """
        stream = _stream(direction)
        stream.wait_event(_now_on(cupy.cuda.get_current_stream()))
        return stream

    def _wait(self) -> None:
        if self._done and not self._done.done:
            self._done.synchronize()
        self._done = None

    __del__ = _wait


class Upload(_Copy):
    def __init__(self, values: NDArray[Any]) -> None:
        self._source, self._target = cupyx.empty_like_pinned(values), cupy.empty_like(values)
        self._source[...] = values
        self._target.set(self._source, stream := self._start("up"))
        self._done = _now_on(stream)

    def __call__(self) -> Array:
        cupy.cuda.get_current_stream().wait_event(self._done)
        return self._target


class Download(_Copy):
    def __init__(self, arrays: Sequence[Array]) -> None:
        self._sources = [cupy.ascontiguousarray(array) for array in arrays]
        self._targets = [cupyx.empty_pinned(array.shape, array.dtype) for array in arrays]
        stream = self._start("down")
        for source, target in zip(self._sources, self._targets, strict=True):
            source.get(stream, out=target, blocking=False)
        self._done = _now_on(stream)

    def __call__(self) -> list[NDArray[Any]]:
        self._wait()
        return self._targets
