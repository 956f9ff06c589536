"""Pooled default losses, on either backend. Knots × paths is never held."""

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.defaults import padded, paths_on_device
from obligor_kernels.formulas.defaults import Paths
from obligor_kernels.formulas.pools import Knots

# Fixed, so that sums are added in one order whatever the threads.
KNOTS_PER_PART, PATHS_PER_PART = 1 << 9, 1 << 10


def pool_moments(backend: Backend, knots: Knots, paths: Paths) -> np.ndarray:
    """Return two rows: the mean and the variance of the pool's loss on each path.

    All arguments are on the host, and there is at least one knot and one path.
    """
    uploaded = paths_on_device(backend, paths)
    parts = backend.xp.zeros((2, -(-len(knots.loss) // KNOTS_PER_PART), len(uploaded.number)))
    fill_pool_moments(backend, _on_device(backend, knots), uploaded, parts[0], parts[1])
    return backend.to_host(parts.sum(axis=1))[:, : len(paths.number)]


def knot_sums(backend: Backend, knots: Knots, paths: Paths, weights: np.ndarray) -> np.ndarray:
    """Return two rows of sums over the paths, for each knot with the conditional PD p.

    The first is Σ weights[0] p, and the second Σ weights[1] p (1 - p).
    """
    uploaded = paths_on_device(backend, paths)
    parts = backend.xp.zeros((2, -(-len(uploaded.number) // PATHS_PER_PART), len(knots.loss)))
    on_device = backend.asarray(padded(weights, "constant"))
    fill_knot_sums(backend, _on_device(backend, knots), uploaded, on_device, parts[0], parts[1])
    return backend.to_host(parts.sum(axis=1))


def _on_device(backend: Backend, knots: Knots) -> Knots:
    types = np.float32, np.float32, np.float64, np.float64, np.int64
    with np.errstate(over="ignore"):  # a threshold of the t copula may become infinite
        return Knots._make(map(backend.asarray, knots, types))


@twin
def fill_pool_moments(
    backend: Backend, knots: Knots, paths: Paths, means: Array, variances: Array
) -> None:
    """Fill row p of each result with every path's sum over the p-th `KNOTS_PER_PART` knots."""


@twin
def fill_knot_sums(
    backend: Backend, knots: Knots, paths: Paths, weights: Array, means: Array, variances: Array
) -> None:
    """Fill row p of each result with every knot's sum over the p-th `PATHS_PER_PART` paths."""
