"""Pooled defaults on a GPU. The PDs are in 32 bits, and their sums in float64."""

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, device_function, kernel
from obligor_kernels.formulas.defaults import Paths
from obligor_kernels.formulas.pools import Knots, default_moments
from obligor_kernels.pools import KNOTS_PER_PART, PATHS_PER_PART


def fill_pool_moments(
    backend: CudaBackend, knots: Knots, paths: Paths, means: Array, variances: Array
) -> None:
    backend.launch_rows(_pool_moments, means.size, knots, paths, means, variances)


def fill_knot_sums(
    backend: CudaBackend, knots: Knots, paths: Paths, weights: Array, means: Array, variances: Array
) -> None:
    backend.launch_rows(_knot_sums, means.size, knots, paths, weights, means, variances)


@device_function
def _moments(knots: Knots, knot: int, paths: Paths, path: int) -> tuple[float, float]:
    return default_moments(knots, knot, paths.scale[path], paths.factors[knots.sector[knot], path])


@kernel
def _pool_moments(knots: Knots, paths: Paths, means: Array, variances: Array) -> None:
    """Sum the moments with one thread for each path, so that a warp reads the same knot."""
    for cell in range(cuda.grid(1), means.size, cuda.gridsize(1)):
        part, path = cell // means.shape[1], cell % means.shape[1]
        mean = variance = 0.0
        for knot in range(part * KNOTS_PER_PART, min((part + 1) * KNOTS_PER_PART, len(knots.loss))):
            pd, own_variance = _moments(knots, knot, paths, path)
            mean += pd * knots.loss[knot]
            variance += own_variance * knots.squared_loss[knot]
        means[part, path], variances[part, path] = mean, variance


@kernel
def _knot_sums(knots: Knots, paths: Paths, weights: Array, means: Array, variances: Array) -> None:
    """Sum with one thread for each knot, so that a warp reads the same path."""
    count = len(paths.number)
    for cell in range(cuda.grid(1), means.size, cuda.gridsize(1)):
        part, knot = cell // means.shape[1], cell % means.shape[1]
        mean = variance = 0.0
        for path in range(part * PATHS_PER_PART, min((part + 1) * PATHS_PER_PART, count)):
            pd, own_variance = _moments(knots, knot, paths, path)
            mean += pd * weights[0, path]
            variance += own_variance * weights[1, path]
        means[part, knot], variances[part, knot] = mean, variance
