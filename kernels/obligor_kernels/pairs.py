"""A kernel function over all pairs of two sets of points, on either backend.

Both sets are C-contiguous, of one float type, with a row for each point.
"""

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.similarity import Similarity

# With few targets, the centres are split too, so that there is work for every thread.
ENOUGH_TARGETS, SMALLEST_PART = 1 << 15, 1 << 10


def weighted_sums(
    backend: Backend, kernel: Similarity, targets: Array, centres: Array, weights: Array
) -> Array:
    """Return Σ_j weights[j] k(targets[i], centres[j]) for each i, in float64, with no matrix."""
    if targets.shape[1] != centres.shape[1] or len(weights) != len(centres):
        raise ValueError("the points differ in width, or the centres and weights in number")
    if not len(targets) or not len(centres):
        return backend.xp.zeros(len(targets))
    parts = max(1, min(ENOUGH_TARGETS // len(targets), len(centres) // SMALLEST_PART))
    sums = backend.xp.empty((parts, len(targets)))
    targets, centres, weights = (
        backend.asarray(a, targets.dtype) for a in (targets, centres, weights)
    )
    fill_sums(backend, kernel, targets, centres, weights, sums)
    return sums[0] if parts == 1 else sums.sum(axis=0)


def kernel_matrix(backend: Backend, kernel: Similarity, centres: Array, targets: Array) -> Array:
    """Return the matrix with k(centres[j], targets[i]) at [j, i]. The caller keeps it small."""
    matrix = backend.xp.empty((len(centres), len(targets)), np.dtype(targets.dtype))
    if matrix.size:
        targets, centres = (backend.asarray(a, targets.dtype) for a in (targets, centres))
        fill_matrix(backend, kernel, targets, centres, matrix)
    return matrix


@twin
def fill_sums(
    backend: Backend,
    kernel: Similarity,
    targets: Array,
    centres: Array,
    weights: Array,
    sums: Array,
) -> None:
    """Fill row p of `sums` with the sums over the p-th of equal shares of the centres."""


@twin
def fill_matrix(
    backend: Backend, kernel: Similarity, targets: Array, centres: Array, matrix: Array
) -> None:
    """Fill `matrix`, which has a row for each centre."""
