"""Cells of text, as Arrow lays them out."""

import enum
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.compiler import inlined
from obligor_kernels.cpu.memory import load, store

BLOCK = 32  # bytes are moved so many at a time, so a buffer needs that many to spare at its end
QUOTE, LINE_FEED, RETURN = b'"\n\r'
ZERO, POINT, MINUS = b"0.-"

unsigned = np.uint64  # as an index, it is spared the test for counting from the end


Kind = enum.IntEnum("Kind", ["NUMBER", "WHOLE", "LABEL", "DATE", "TEXT"])  # of a column


class Cells(NamedTuple):
    bounds: Array  # where each starts in `content`, and the last one ends
    content: Array


@inlined
def copy_bytes(source: Array, start: int, count: int, target: Array, at: int) -> None:
    """It spoils what follows in `target`."""
    store(target, at, load(source, start, BLOCK))
    done = BLOCK
    while done < count:
        store(target, at + done, load(source, start + done, BLOCK))
        done += BLOCK
