"""Kernel functions on a CPU, in two stages, for a tile of targets and a block of centres.

The first stage is the inner loop of a matrix product: it sums over the coordinates for six centres
at a time, in registers. The second turns these totals into the kernel's values. As the stages run
separately, each has all the registers to itself.
"""

import threading
from typing import Any, NamedTuple

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import VECTOR_BYTES, zeros_like
from obligor_kernels.cpu.memory import lane, load, load_vector, store
from obligor_kernels.cpu.strips import (
    STRIPS,
    element,
    lanes_of,
    load_strip,
    prefetch,
    prefetch_stretch,
)
from obligor_kernels.formulas.primitives import Real, precise
from obligor_kernels.formulas.similarity import (
    GAUSSIAN,
    Similarity,
    add_product,
    add_squared_gap,
    similarity_from,
)

GROUP = 6  # centres whose totals are in registers together
AHEAD = 2  # groups of centres to prefetch ahead, as a large model outgrows the near caches
FLUSH = 16  # centres summed in float32 before the sum moves to float64
BLOCK = 48  # centres in a block: a multiple of GROUP and FLUSH, whose totals fit the nearest cache
TASK_WORK = 1 << 25  # multiply-adds in a task, which take a millisecond or two


class Tile(NamedTuple):
    """A thread's scratch memory, with a column for each of a vector of targets."""

    coordinates: Any  # a row for each coordinate
    totals: Any  # a row for each centre of a block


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
    own: dict[int, Tile] = {}

    def task(start: int, stop: int) -> None:
        if (thread := threading.get_ident()) not in own:
            rows = backend.scratch((width + BLOCK) * lanes, targets.dtype).reshape(-1, lanes)
            own[thread] = Tile(rows[:width], rows[width:])
        loop(start, stop, own[thread], kernel, targets, centres, *more)

    tiles = parts * -(-len(targets) // lanes)
    tile_work = lanes * -(-len(centres) // parts) * (width + 10)
    share = max(-(-tiles // backend.threads), TASK_WORK // 16 // tile_work)
    backend.run(task, tiles, max(1, min(TASK_WORK // tile_work, share)))


@inlined
def _fill_tile(tile: Tile, targets: Array, first: int) -> int:
    """Transpose the targets from `first` on into the tile, and return how many were taken."""
    width, lanes = targets.shape[1], lanes_of(targets)
    count = min(lanes, len(targets) - first)
    for target in range(count):
        prefetch_stretch(targets, (first + target + GROUP) * width, width)
        for coordinate in range(width):
            value = load(targets, (first + target) * width + coordinate, 1)
            store(tile.coordinates, coordinate * lanes + target, value)
    return count


@inlined
def _start(by_distance: bool, offsets: Real, centres: Array, at: int) -> Real:
    """Return a total's starting value: the sum of both points' offsets, or zero `by_distance`."""
    return zeros_like(offsets) if by_distance else offsets + element(centres, at)


@inlined
def _add(by_distance: bool, total: Real, x: Real, centres: Array, at: int) -> Real:
    z = element(centres, at)
    return add_squared_gap(total, x, z) if by_distance else add_product(total, x, z)


@inlined
def _total_group(by_distance: bool, tile: Tile, centres: Array, row: int, strip: int) -> None:
    """Fill the totals of one strip of targets for the six centres from `row` on.

    If fewer centres are left, the last one is repeated.
    """
    count, width = centres.shape
    features, lanes = width - 1, lanes_of(centres)
    a, last = row * width, (count - 1) * width  # the flat positions at which the centres start
    b, c, d = min(a + width, last), min(a + 2 * width, last), min(a + 3 * width, last)
    e, f = min(a + 4 * width, last), min(a + 5 * width, last)
    offsets = load_strip(tile.coordinates, features * lanes + strip)
    ua = _start(by_distance, offsets, centres, a + features)
    ub = _start(by_distance, offsets, centres, b + features)
    uc = _start(by_distance, offsets, centres, c + features)
    ud = _start(by_distance, offsets, centres, d + features)
    ue = _start(by_distance, offsets, centres, e + features)
    uf = _start(by_distance, offsets, centres, f + features)
    for k in range(features):
        prefetch(centres, a + GROUP * (AHEAD * width + k))
        x = load_strip(tile.coordinates, k * lanes + strip)
        ua = _add(by_distance, ua, x, centres, a + k)
        ub = _add(by_distance, ub, x, centres, b + k)
        uc = _add(by_distance, uc, x, centres, c + k)
        ud = _add(by_distance, ud, x, centres, d + k)
        ue = _add(by_distance, ue, x, centres, e + k)
        uf = _add(by_distance, uf, x, centres, f + k)
    at = row * lanes + strip
    store(tile.totals, at, ua)
    store(tile.totals, at + lanes, ub)
    store(tile.totals, at + 2 * lanes, uc)
    store(tile.totals, at + 3 * lanes, ud)
    store(tile.totals, at + 4 * lanes, ue)
    store(tile.totals, at + 5 * lanes, uf)


@inlined
def _total_block(by_distance: bool, tile: Tile, centres: Array) -> None:
    """Fill the tile's totals for a block of centres."""
    lanes = lanes_of(centres)
    for row in range(0, len(centres), GROUP):
        for strip in range(0, lanes, lanes // STRIPS):
            if by_distance:  # each form gets a copy of the loop with no branch in it
                _total_group(True, tile, centres, row, strip)
            else:
                _total_group(False, tile, centres, row, strip)


@inlined
def _similarities(kernel: Similarity, tile: Tile, row: int) -> Real:
    return similarity_from(load_vector(tile.totals, row * lanes_of(tile.totals)), kernel)


@inlined
def _sum_tile(kernel: Similarity, tile: Tile, centres: Array, weights: Array) -> Real:
    nothing = zeros_like(load_vector(tile.totals, 0))
    total = precise(nothing)
    for first in range(0, len(centres), BLOCK):
        _total_block(kernel.by_distance, tile, centres[first : first + BLOCK])
        own = weights[first : first + BLOCK]
        for stretch in range(0, len(own), FLUSH):
            partial = nothing
            for row in range(stretch, min(stretch + FLUSH, len(own))):
                partial += _similarities(kernel, tile, row) * element(own, row)
            total += precise(partial)
    return total


@cpu_loop
def _sum_tiles(
    start: int,
    stop: int,
    tile: Tile,
    kernel: Similarity,
    targets: Array,
    centres: Array,
    weights: Array,
    sums: Array,
) -> None:
    parts, lanes = len(sums), lanes_of(targets)
    for item in range(start, stop):
        part, first = item % parts, item // parts * lanes
        count = _fill_tile(tile, targets, first)
        low, high = len(centres) * part // parts, len(centres) * (part + 1) // parts
        own_centres, own_weights = centres[low:high], weights[low:high]
        if kernel.shape == GAUSSIAN and not kernel.by_distance:
            # The usual case gets a copy of the loop with no branch in it.
            total = _sum_tile(Similarity(GAUSSIAN, 1, False), tile, own_centres, own_weights)
        else:
            total = _sum_tile(kernel, tile, own_centres, own_weights)
        _write(sums[part], first, count, lanes, total)


@cpu_loop
def _matrix_tiles(
    start: int,
    stop: int,
    tile: Tile,
    kernel: Similarity,
    targets: Array,
    centres: Array,
    matrix: Array,
) -> None:
    lanes = lanes_of(targets)
    for first in range(start * lanes, stop * lanes, lanes):
        count = _fill_tile(tile, targets, first)
        for block in range(0, len(centres), BLOCK):
            _total_block(kernel.by_distance, tile, centres[block : block + BLOCK])
            for row in range(min(BLOCK, len(centres) - block)):
                prefetch_stretch(matrix, (block + BLOCK + row) * len(targets) + first, lanes)
                _write(matrix[block + row], first, count, lanes, _similarities(kernel, tile, row))


@inlined
def _write(row: Array, first: int, count: int, lanes: int, values: Real) -> None:
    if count == lanes:
        store(row, first, values)
    else:
        for index in range(count):
            row[first + index] = lane(values, index)
