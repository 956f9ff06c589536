"""Defaults over several years on a CPU, for a vector of paths and one firm or knot at a time."""

from typing import Any

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.defaults import TASK_PAIRS
from obligor_kernels.cpu.lanes import SINGLES, lane_sum
from obligor_kernels.cpu.memory import load, store
from obligor_kernels.defaults import GROUPS_PER_PART
from obligor_kernels.formulas.defaults import GROUP, Obligors, Paths
from obligor_kernels.formulas.pools import Knots
from obligor_kernels.formulas.primitives import Mask, Real, formula, where
from obligor_kernels.formulas.years import follow_group, follow_knot
from obligor_kernels.pools import KNOTS_PER_PART


def fill_yearly_losses(
    backend: CpuBackend, obligors: Obligors, paths: Paths, key: tuple[int, int], parts: Array
) -> None:
    step = TASK_PAIRS // (SINGLES * GROUP * min(GROUPS_PER_PART, len(obligors.sector)))
    backend.run(
        _losses, len(parts) * len(paths.number) // SINGLES, step, obligors, paths, key, parts
    )


def fill_yearly_weights(
    backend: CpuBackend,
    obligors: Obligors,
    paths: Paths,
    weights: Array,
    key: tuple[int, int],
    sums: Array,
) -> None:
    step = max(1, TASK_PAIRS // (GROUP * len(weights)))
    backend.run(_weights, len(obligors.sector), step, obligors, paths, weights, key, sums)


def fill_yearly_moments(backend: CpuBackend, knots: Knots, paths: Paths, parts: Array) -> None:
    step = TASK_PAIRS // (SINGLES * KNOTS_PER_PART)
    backend.run(_moments, len(parts) * len(paths.number) // SINGLES, step, knots, paths, parts)


def fill_yearly_knot_sums(
    backend: CpuBackend, knots: Knots, paths: Paths, weights: Array, sums: Array
) -> None:
    step = max(1, TASK_PAIRS // len(paths.number))
    backend.run(_knot_sums, len(knots.sector), step, knots, paths, weights, sums)


@formula
def _read(table: Array, row: int, path: int) -> Real:
    return load(table, row * table.shape[1] + path, SINGLES)


@formula
def _add(table: Array, row: int, path: int, values: Real) -> None:
    store(table, row * table.shape[1] + path, _read(table, row, path) + values)


@formula
def _add_loss(
    part: Array, obligors: Obligors, firm: int, year: int, path: int, defaults: Mask
) -> None:
    total = _read(part, year, path)
    store(
        part, year * part.shape[1] + path, where(defaults, total + obligors.loss[year, firm], total)
    )


@formula
def _add_weight(results: Any, _: Obligors, firm: int, year: int, path: int, defaults: Mask) -> None:
    weights, sums = results
    sums[year, firm] += lane_sum(where(defaults, load(weights, path, SINGLES), 0.0))


@formula
def _add_mean(part: Array, knots: Knots, knot: int, year: int, path: int, chance: Real) -> None:
    _add(part, year, path, chance * knots.loss[year, knot])


@formula
def _add_chance(results: Any, _: Knots, knot: int, year: int, path: int, chance: Real) -> None:
    weights, sums = results
    for row in range(2):
        sums[row, year, knot] += lane_sum(chance * _read(weights, row, path))


@cpu_loop
def _losses(
    start: int, stop: int, obligors: Obligors, paths: Paths, key: tuple[int, int], parts: Array
) -> None:
    for cell in range(start * SINGLES, stop * SINGLES, SINGLES):
        part, path = divmod(cell, len(paths.number))
        number, first = load(paths.number, path, SINGLES), part * GROUPS_PER_PART
        for group in range(first, min(first + GROUPS_PER_PART, len(obligors.sector))):
            follow_group(_read, _add_loss, obligors, group, paths, path, number, key, parts[part])


@cpu_loop
def _weights(
    start: int,
    stop: int,
    obligors: Obligors,
    paths: Paths,
    weights: Array,
    key: tuple[int, int],
    sums: Array,
) -> None:
    for group in range(start, stop):
        for path in range(0, len(weights), SINGLES):
            number = load(paths.number, path, SINGLES)
            follow_group(
                _read, _add_weight, obligors, group, paths, path, number, key, (weights, sums)
            )


@cpu_loop
def _moments(start: int, stop: int, knots: Knots, paths: Paths, parts: Array) -> None:
    for cell in range(start * SINGLES, stop * SINGLES, SINGLES):
        part, path = divmod(cell, len(paths.number))
        first = part * KNOTS_PER_PART
        for knot in range(first, min(first + KNOTS_PER_PART, len(knots.sector))):
            variance = follow_knot(_read, _add_mean, knots, knot, paths, path, parts[part])
            _add(parts[part], len(paths.scale), path, variance)


@cpu_loop
def _knot_sums(
    start: int, stop: int, knots: Knots, paths: Paths, weights: Array, sums: Array
) -> None:
    for knot in range(start, stop):
        for path in range(0, len(paths.number), SINGLES):
            follow_knot(_read, _add_chance, knots, knot, paths, path, (weights, sums))
