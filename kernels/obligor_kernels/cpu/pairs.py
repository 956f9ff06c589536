"""Kernel functions on a CPU: a vector of targets meets four centres at a time, in registers."""

from typing import Any

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import VECTOR_BYTES, zeros_like
from obligor_kernels.cpu.memory import lane, load_vector, store
from obligor_kernels.formulas.primitives import Real, precise
from obligor_kernels.formulas.similarity import (
    GAUSSIAN,
    Similarity,
    add_product,
    add_squared_gap,
    similarity_from,
)

GROUP = 4
FLUSH = 16  # centres summed in float32 before the sum moves to float64
TASK_WORK = 1 << 25  # multiply-adds: a millisecond or two


def fill_sums(
    backend: CpuBackend,
    kernel: Similarity,
    targets: Array,
    centres: Array,
    weights: Array,
    sums: Array,
) -> None:
    _run_tiles(backend, _sum_tiles, len(sums), kernel, targets, centres, weights, sums)


def fill_matrix(
    backend: CpuBackend, kernel: Similarity, targets: Array, centres: Array, matrix: Array
) -> None:
    _run_tiles(backend, _matrix_tiles, 1, kernel, targets, centres, matrix)


def _run_tiles(
    backend: CpuBackend,
    loop: Any,
    parts: int,
    kernel: Similarity,
    targets: Array,
    centres: Array,
    *more: Array,
) -> None:
    lanes, width = VECTOR_BYTES // targets.itemsize, targets.shape[1]

    def task(start: int, stop: int) -> None:
        tile = backend.scratch(width * lanes, targets.dtype).reshape(width, lanes)
        loop(start, stop, tile, kernel, targets, centres, *more)

    tiles = parts * -(-len(targets) // lanes)
    tile_work = lanes * -(-len(centres) // parts) * (width + 10)
    share = max(-(-tiles // backend.threads), TASK_WORK // 16 // tile_work)
    backend.run(task, tiles, max(1, min(TASK_WORK // tile_work, share)))


@inlined
def _fill_tile(tile: Array, targets: Array, first: int) -> int:
    """Turn some targets on their side: a row for each coordinate. Gives how many there were."""
    count = min(tile.shape[1], len(targets) - first)
    for target in range(count):
        for coordinate in range(tile.shape[0]):
            tile[coordinate, target] = targets[first + target, coordinate]
    return count


@inlined
def _four_similarities(
    kernel: Similarity, tile: Array, centres: Array, first: int
) -> tuple[Real, Real, Real, Real]:
    """The tile against four centres from `first` on. The last centre stands in for absent ones."""
    features, lanes, last = tile.shape[0] - 1, tile.shape[1], len(centres) - 1
    a, b = centres[first], centres[min(first + 1, last)]
    c, d = centres[min(first + 2, last)], centres[min(first + 3, last)]
    offsets = load_vector(tile, features * lanes)
    if kernel.by_distance:
        ua = ub = uc = ud = zeros_like(offsets)
        for k in range(features):
            x = load_vector(tile, k * lanes)
            ua, ub = add_squared_gap(ua, x, a[k]), add_squared_gap(ub, x, b[k])
            uc, ud = add_squared_gap(uc, x, c[k]), add_squared_gap(ud, x, d[k])
    else:
        ua, ub = offsets + a[features], offsets + b[features]
        uc, ud = offsets + c[features], offsets + d[features]
        for k in range(features):
            x = load_vector(tile, k * lanes)
            ua, ub = add_product(ua, x, a[k]), add_product(ub, x, b[k])
            uc, ud = add_product(uc, x, c[k]), add_product(ud, x, d[k])
    return (
        similarity_from(ua, kernel),
        similarity_from(ub, kernel),
        similarity_from(uc, kernel),
        similarity_from(ud, kernel),
    )


@inlined
def _sum_tile(
    kernel: Similarity, tile: Array, centres: Array, weights: Array, start: int, stop: int
) -> Real:
    nothing = zeros_like(load_vector(tile, 0))
    total = precise(nothing)
    for block in range(start, stop, FLUSH):
        partial = nothing
        for j in range(block, min(block + FLUSH, stop), GROUP):
            ka, kb, kc, kd = _four_similarities(kernel, tile, centres, j)
            partial += ka * weights[j]
            if j + 3 < stop:
                partial = partial + kb * weights[j + 1] + kc * weights[j + 2] + kd * weights[j + 3]
            elif j + 2 < stop:
                partial = partial + kb * weights[j + 1] + kc * weights[j + 2]
            elif j + 1 < stop:
                partial += kb * weights[j + 1]
        total += precise(partial)
    return total


@cpu_loop
def _sum_tiles(
    start: int,
    stop: int,
    tile: Array,
    kernel: Similarity,
    targets: Array,
    centres: Array,
    weights: Array,
    sums: Array,
) -> None:
    parts = len(sums)
    for item in range(start, stop):
        part, first = item % parts, item // parts * tile.shape[1]
        count = _fill_tile(tile, targets, first)
        low, high = len(centres) * part // parts, len(centres) * (part + 1) // parts
        if kernel.shape == GAUSSIAN and not kernel.by_distance:
            # The usual case gets a copy of the loop with no branch in it.
            total = _sum_tile(Similarity(GAUSSIAN, 1, False), tile, centres, weights, low, high)
        else:
            total = _sum_tile(kernel, tile, centres, weights, low, high)
        _write(sums[part], first, count, tile.shape[1], total)


@cpu_loop
def _matrix_tiles(
    start: int,
    stop: int,
    tile: Array,
    kernel: Similarity,
    targets: Array,
    centres: Array,
    matrix: Array,
) -> None:
    lanes = tile.shape[1]
    for first in range(start * lanes, stop * lanes, lanes):
        count = _fill_tile(tile, targets, first)
        for j in range(0, len(centres), GROUP):
            values = _four_similarities(kernel, tile, centres, j)
            for member in range(min(GROUP, len(centres) - j)):
                _write(matrix[j + member], first, count, lanes, values[member])


@inlined
def _write(row: Array, first: int, count: int, lanes: int, values: Real) -> None:
    if count == lanes:
        store(row, first, values)
    else:
        for index in range(count):
            row[first + index] = lane(values, index)
