"""One job, one stream: each thread of a job gives the GPU its work on the caller's stream.

CuPy's current stream belongs to a thread. Events between the threads would order their kernels,
but not their memory: a pool hands a freed array out again on the stream that allocated it, while
another stream may still be reading it. On one stream, neither can go wrong.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import cupy

LEGACY, PER_THREAD = 1, 2  # CUDA's handles for its two kinds of default stream


class Stream(NamedTuple):
    """A stream in the form that CuPy, cuda-core and pylibcudf all accept."""

    handle: int

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self.handle


def current() -> Stream:
    """Return this thread's stream. The handle is never 0, whose meaning varies by library."""
    return Stream(cupy.cuda.get_current_stream().ptr or LEGACY)


def joiner() -> Callable[[], object]:
    """Return a function by which a new thread puts its work in order with this thread's."""
    stream = cupy.cuda.get_current_stream()
    if stream.ptr == PER_THREAD:
        # No other thread can name this stream, but CUDA keeps the legacy stream in step with it.
        stream = cupy.cuda.Stream.from_external(Stream(LEGACY))
    return stream.use


@contextlib.contextmanager
def on_default_stream() -> Iterator[None]:
    """Run a block on the legacy stream, after all earlier work and before all later work."""
    # Leaving CuPy's own `with` would forget a stream that the caller has chosen with `use`.
    callers = cupy.cuda.get_current_stream()
    cupy.cuda.Device().synchronize()
    cupy.cuda.Stream.from_external(Stream(LEGACY)).use()
    try:
        yield
    finally:
        callers.use()
    cupy.cuda.Device().synchronize()
