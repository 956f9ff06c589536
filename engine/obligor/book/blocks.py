"""Work on arrays as long as a book, in blocks, so that no temporary array is as long."""

from collections.abc import Iterator

import numpy as np

BLOCK_ROWS = 1 << 18
MOST_NARROW = np.iinfo(np.int32).max


def blocks(count: int) -> Iterator[slice]:
    return (slice(at, min(at + BLOCK_ROWS, count)) for at in range(0, count, BLOCK_ROWS))


def index_type(count: int) -> type[np.signedinteger]:
    """Return the narrower of the integer types that can number so many things."""
    return np.int32 if count <= MOST_NARROW else np.int64


def sort_with_rows(keys: np.ndarray) -> np.ndarray:
    """Sort keys of zero or more in place, and return the rows that they came from.

    Equal keys keep their order.
    """
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)) >> (63 - bits):
        order = np.argsort(keys, kind="stable")
        keys[:] = keys[order]
        return order
    # Sorting one number that holds both is ten times as quick as finding an order.
    packed, rows = keys.astype(np.int64, copy=False), np.empty(len(keys), index_type(len(keys)))
    for block in blocks(len(keys)):
        packed[block] = (packed[block] << bits) | np.arange(block.start, block.stop)
    packed.sort()
    for block in blocks(len(keys)):
        rows[block] = packed[block] & ((1 << bits) - 1)
        keys[block] = packed[block] >> bits
    return rows


def search_sorted(rising: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return `np.searchsorted`. Looking values up in order spares most misses of the cache."""
    order, found = np.argsort(wanted), np.empty(len(wanted), np.intp)
    found[order] = rising.searchsorted(wanted[order])
    return found
