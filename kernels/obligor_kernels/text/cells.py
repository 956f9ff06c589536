"""Cells of text, as Arrow lays them out."""

import enum
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.compiler import inlined
from obligor_kernels.cpu.memory import load, store

BLOCK = 32  # bytes are copied this many at a time, so a buffer needs as many to spare at its end
QUOTE, LINE_FEED, RETURN = b'"\n\r'
ZERO, POINT, MINUS = b"0.-"

unsigned = np.uint64  # an unsigned index spares numba its test for negative positions


Kind = enum.IntEnum("Kind", ["NUMBER", "WHOLE", "LABEL", "DATE", "TEXT"])  # what a column holds


class Cells(NamedTuple):
    bounds: Array  # where each cell starts in `content`, and where the last one ends
    content: Array


@inlined
def copy_bytes(source: Array, start: int, count: int, target: Array, at: int) -> None:
    """Copy `count` bytes from `source[start:]` to `target[at:]`, in whole blocks.

    Up to `BLOCK` bytes after them in `target` are overwritten too.
    """
    store(target, at, load(source, start, BLOCK))
    done = BLOCK
    while done < count:
        store(target, at + done, load(source, start + done, BLOCK))
        done += BLOCK
