"""Hashes of text that are the same in every process. Arrow offers none of its own."""

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.text.cells import Cells


def text_hashes(backend: Backend, cells: Cells) -> Array:
    """Return a 64-bit hash for each cell, which is on the host. The upper bits are best mixed."""
    bounds = backend.asarray(cells.bounds, np.int64)
    content = backend.asarray(np.append(cells.content, np.zeros(8, np.uint8)), np.uint8)
    hashes = backend.xp.empty(len(bounds) - 1, np.int64)
    fill_hashes(backend, Cells(bounds, content), hashes)
    return hashes.view(np.uint64)


@twin
def fill_hashes(backend: Backend, cells: Cells, hashes: Array) -> None:
    """Run `formulas.hashing` on every cell. The content must end with eight spare bytes."""
