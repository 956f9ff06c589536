"""Giving memory back between the phases of a long job."""

import ctypes
import sys

import pyarrow as pa


def release_freed_memory() -> None:
    """Hand what has been freed back to the system. This changes no setting of an allocator.

    Arrow and each of the C library's threads keep their own freed memory, which the others cannot
    use. Without this, the peaks of a job's phases add up.
    """
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
