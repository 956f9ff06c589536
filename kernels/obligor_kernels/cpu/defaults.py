"""Simulated defaults on a CPU, for a vector of paths and one group of firms at a time."""

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import SINGLES, lane_sum
from obligor_kernels.cpu.memory import load, repeat, store
from obligor_kernels.defaults import GROUPS_PER_PART
from obligor_kernels.formulas.defaults import GROUP, Obligors, Paths, group_defaults
from obligor_kernels.formulas.primitives import Mask, where

TASK_PAIRS = 1 << 21


def fill_path_losses(
    backend: CpuBackend, obligors: Obligors, paths: Paths, key: tuple[int, int], parts: Array
) -> None:
    step = TASK_PAIRS // (SINGLES * GROUP * min(GROUPS_PER_PART, len(obligors.sector)))
    backend.run(_path_losses, parts.size // SINGLES, step, obligors, paths, key, parts)


def fill_default_weights(
    backend: CpuBackend,
    obligors: Obligors,
    paths: Paths,
    weights: Array,
    key: tuple[int, int],
    sums: Array,
) -> None:
    step = max(1, TASK_PAIRS // (GROUP * len(weights)))
    backend.run(_default_weights, len(obligors.sector), step, obligors, paths, weights, key, sums)


@inlined
def _defaults(
    obligors: Obligors, group: int, paths: Paths, first: int, key: tuple[int, int]
) -> tuple[Mask, Mask, Mask, Mask]:
    number, scale = load(paths.number, first, SINGLES), load(paths.scale, first, SINGLES)
    factor = load(paths.factors, obligors.sector[group] * len(paths.number) + first, SINGLES)
    return group_defaults(obligors, group, number, scale, factor, key)


@cpu_loop
def _path_losses(
    start: int, stop: int, obligors: Obligors, paths: Paths, key: tuple[int, int], parts: Array
) -> None:
    for cell in range(start * SINGLES, stop * SINGLES, SINGLES):
        part, first = divmod(cell, parts.shape[1])
        total = repeat(0.0, SINGLES)
        for group in range(
            part * GROUPS_PER_PART, min((part + 1) * GROUPS_PER_PART, len(obligors.sector))
        ):
            a, b, c, d = _defaults(obligors, group, paths, first, key)
            loss = obligors.loss[GROUP * group :]
            total = where(a, total + loss[0], total)
            total = where(b, total + loss[1], total)
            total = where(c, total + loss[2], total)
            total = where(d, total + loss[3], total)
        store(parts, cell, total)


@cpu_loop
def _default_weights(
    start: int,
    stop: int,
    obligors: Obligors,
    paths: Paths,
    weights: Array,
    key: tuple[int, int],
    sums: Array,
) -> None:
    for group in range(start, stop):
        ta = tb = tc = td = repeat(0.0, SINGLES)
        for first in range(0, len(weights), SINGLES):
            a, b, c, d = _defaults(obligors, group, paths, first, key)
            weight = load(weights, first, SINGLES)
            ta, tb = where(a, ta + weight, ta), where(b, tb + weight, tb)
            tc, td = where(c, tc + weight, tc), where(d, td + weight, td)
        for member, total in enumerate((lane_sum(ta), lane_sum(tb), lane_sum(tc), lane_sum(td))):
            sums[GROUP * group + member] = total
