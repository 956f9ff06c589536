"""Hashes of text that are the same in every process. Arrow offers none of its own."""

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES, any_set, select, zeros_like
from obligor_kernels.cpu.memory import gather_words
from obligor_kernels.text.cells import Cells

_GOLDEN = 0x9E3779B97F4A7C15 - (1 << 64)  # 2^64 over the golden ratio, which scatters neighbours


def text_hashes(cells: Cells) -> Array:
    """64 bits for each cell, of which the upper are the better mixed."""
    bounds = HOST.asarray(cells.bounds, np.int64)
    hashes = np.empty(len(cells.bounds) - 1, np.int64)
    _hash_cells(bounds[:-1], bounds[1:], np.append(cells.content, np.zeros(8, np.uint8)), hashes)
    return hashes.view(np.uint64)


@cpu_loop
def _hash_cells(starts: Array, stops: Array, content: Array, hashes: Array) -> None:
    for row in range(0, len(hashes), DOUBLES):
        at, stop = read_rows(starts, row), read_rows(stops, row)
        total = zeros_like(at)
        while any_set(at < stop):
            count = select(stop - at < 8, stop - at, 8)
            word = gather_words(content, at) << (64 - 8 * count & 63)  # without the next cell
            mixed = (total ^ word >> (64 - 8 * count & 63)) * _GOLDEN
            total, at = select(count > 0, mixed ^ mixed >> 32, total), at + count
        write_rows(hashes, row, total * _GOLDEN)
