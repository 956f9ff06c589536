"""Pooled defaults on a CPU, for a vector of paths and one knot at a time."""

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.defaults import TASK_PAIRS
from obligor_kernels.cpu.lanes import DOUBLES, lane_sum
from obligor_kernels.cpu.memory import load, repeat, store
from obligor_kernels.formulas.defaults import Paths
from obligor_kernels.formulas.pools import Knots, default_moments
from obligor_kernels.formulas.primitives import Real
from obligor_kernels.pools import KNOTS_PER_PART, PATHS_PER_PART


def fill_pool_moments(
    backend: CpuBackend, knots: Knots, paths: Paths, means: Array, variances: Array
) -> None:
    step = TASK_PAIRS // (DOUBLES * KNOTS_PER_PART)
    backend.run(_pool_moments, means.size // DOUBLES, step, knots, paths, means, variances)


def fill_knot_sums(
    backend: CpuBackend, knots: Knots, paths: Paths, weights: Array, means: Array, variances: Array
) -> None:
    step = TASK_PAIRS // PATHS_PER_PART
    backend.run(_knot_sums, means.size, step, knots, paths, weights, means, variances)


@inlined
def _moments(knots: Knots, knot: int, paths: Paths, first: int) -> tuple[Real, Real]:
    factor = load(paths.factors, knots.sector[knot] * len(paths.number) + first, DOUBLES)
    return default_moments(knots, knot, load(paths.scale, first, DOUBLES), factor)


@cpu_loop
def _pool_moments(
    start: int, stop: int, knots: Knots, paths: Paths, means: Array, variances: Array
) -> None:
    for cell in range(start * DOUBLES, stop * DOUBLES, DOUBLES):
        part, first = divmod(cell, means.shape[1])
        mean = variance = repeat(0.0, DOUBLES)
        for knot in range(part * KNOTS_PER_PART, min((part + 1) * KNOTS_PER_PART, len(knots.loss))):
            pd, own_variance = _moments(knots, knot, paths, first)
            mean += pd * knots.loss[knot]
            variance += own_variance * knots.squared_loss[knot]
        store(means, cell, mean)
        store(variances, cell, variance)


@cpu_loop
def _knot_sums(
    start: int,
    stop: int,
    knots: Knots,
    paths: Paths,
    weights: Array,
    means: Array,
    variances: Array,
) -> None:
    count = len(paths.number)
    for cell in range(start, stop):
        part, knot = divmod(cell, means.shape[1])
        mean = variance = repeat(0.0, DOUBLES)
        for first in range(part * PATHS_PER_PART, min((part + 1) * PATHS_PER_PART, count), DOUBLES):
            pd, own_variance = _moments(knots, knot, paths, first)
            mean += pd * load(weights, first, DOUBLES)
            variance += own_variance * load(weights, count + first, DOUBLES)
        means[part, knot], variances[part, knot] = lane_sum(mean), lane_sum(variance)
