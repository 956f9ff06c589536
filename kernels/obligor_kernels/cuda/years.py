"""Defaults over several years on a GPU. Each thread owns the cells that it adds to."""

from typing import Any

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, kernel
from obligor_kernels.defaults import GROUPS_PER_PART
from obligor_kernels.formulas.defaults import Obligors, Paths
from obligor_kernels.formulas.pools import Knots
from obligor_kernels.formulas.primitives import Mask, Real, formula
from obligor_kernels.formulas.years import follow_group, follow_knot
from obligor_kernels.pools import KNOTS_PER_PART


def fill_yearly_losses(
    backend: CudaBackend, obligors: Obligors, paths: Paths, key: tuple[int, int], parts: Array
) -> None:
    backend.launch_rows(_losses, len(parts) * len(paths.number), obligors, paths, key, parts)


def fill_yearly_weights(
    backend: CudaBackend,
    obligors: Obligors,
    paths: Paths,
    weights: Array,
    key: tuple[int, int],
    sums: Array,
) -> None:
    backend.launch_rows(_weights, len(obligors.sector), obligors, paths, weights, key, sums)


def fill_yearly_moments(backend: CudaBackend, knots: Knots, paths: Paths, parts: Array) -> None:
    backend.launch_rows(_moments, len(parts) * len(paths.number), knots, paths, parts)


def fill_yearly_knot_sums(
    backend: CudaBackend, knots: Knots, paths: Paths, weights: Array, sums: Array
) -> None:
    backend.launch_rows(_knot_sums, len(knots.sector), knots, paths, weights, sums)


@formula
def _read(table: Array, row: int, path: int) -> Real:
    return table[row, path]


@formula
def _add_loss(part: Array, obligors: Obligors, firm: int, year: int, path: int, _: Mask) -> None:
    part[year, path] += obligors.loss[year, firm]


@formula
def _add_weight(results: Any, _: Obligors, firm: int, year: int, path: int, defaults: Mask) -> None:
    weights, sums = results
    sums[year, firm] += weights[path]


@formula
def _add_mean(part: Array, knots: Knots, knot: int, year: int, path: int, chance: Real) -> None:
    part[year, path] += chance * knots.loss[year, knot]


@formula
def _add_chance(results: Any, _: Knots, knot: int, year: int, path: int, chance: Real) -> None:
    weights, sums = results
    for row in range(2):
        sums[row, year, knot] += chance * weights[row, path]


@kernel
def _losses(obligors: Obligors, paths: Paths, key: tuple[int, int], parts: Array) -> None:
    """Sum the losses with one thread for each path, so that a warp reads the same firms."""
    for cell in range(cuda.grid(1), len(parts) * len(paths.number), cuda.gridsize(1)):
        part, path = cell // len(paths.number), cell % len(paths.number)
        number, first = paths.number[path], part * GROUPS_PER_PART
        for group in range(first, min(first + GROUPS_PER_PART, len(obligors.sector))):
            follow_group(_read, _add_loss, obligors, group, paths, path, number, key, parts[part])


@kernel
def _weights(
    obligors: Obligors, paths: Paths, weights: Array, key: tuple[int, int], sums: Array
) -> None:
    """Sum the weights with one thread for each group, so that a warp reads the same path."""
    for group in range(cuda.grid(1), len(obligors.sector), cuda.gridsize(1)):
        for path in range(len(weights)):
            number = paths.number[path]
            follow_group(
                _read, _add_weight, obligors, group, paths, path, number, key, (weights, sums)
            )


@kernel
def _moments(knots: Knots, paths: Paths, parts: Array) -> None:
    for cell in range(cuda.grid(1), len(parts) * len(paths.number), cuda.gridsize(1)):
        part, path = cell // len(paths.number), cell % len(paths.number)
        first = part * KNOTS_PER_PART
        for knot in range(first, min(first + KNOTS_PER_PART, len(knots.sector))):
            variance = follow_knot(_read, _add_mean, knots, knot, paths, path, parts[part])
            parts[part, len(paths.scale), path] += variance


@kernel
def _knot_sums(knots: Knots, paths: Paths, weights: Array, sums: Array) -> None:
    for knot in range(cuda.grid(1), len(knots.sector), cuda.gridsize(1)):
        for path in range(len(paths.number)):
            follow_knot(_read, _add_chance, knots, knot, paths, path, (weights, sums))
