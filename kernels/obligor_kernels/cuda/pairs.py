"""Kernel functions on a GPU. As in a matrix product, a block takes a tile of targets against a
tile of centres, and a thread four targets against eight centres, in registers.

Points are first packed into tiles with a row for each coordinate, so that a load gets four.
"""

from typing import Any, NamedTuple

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.quads import Quad, quad
from obligor_kernels.cuda.runtime import SIMULATED, THREADS, cuda, device_function, kernel
from obligor_kernels.formulas.similarity import (
    GAUSSIAN,
    Similarity,
    add_product,
    add_squared_gap,
    similarity_from,
)

TILE = 16 if SIMULATED else 64  # points
ACROSS, DOWN = TILE // 4, TILE // 8  # threads for the targets, and for the centres
FLUSH = 4  # tiles summed in float32 before the sum moves to float64
SUMS = (DOWN, TILE)
assert ACROSS * DOWN == THREADS

Square = tuple[Quad, Quad, Quad, Quad]  # for each of four centres, four targets


class Tiles(NamedTuple):
    targets: Any
    centres: Any
    weights: Any  # zero beyond the last centre
    width: int


def fill_sums(
    backend: CudaBackend,
    kernel: Similarity,
    targets: Array,
    centres: Array,
    weights: Array,
    sums: Array,
) -> None:
    tiles, blocks = _packed(backend, targets, centres, weights), len(sums) * _tiles(targets)
    if kernel.shape == GAUSSIAN and not kernel.by_distance:
        backend.launch(_gaussian_sums, blocks, tiles, sums)
    else:
        backend.launch(_weighted_sums, blocks, kernel, tiles, sums)


def fill_matrix(
    backend: CudaBackend, kernel: Similarity, targets: Array, centres: Array, matrix: Array
) -> None:
    tiles = _packed(backend, targets, centres, backend.xp.empty(0, targets.dtype))
    backend.launch(_kernel_matrix, _tiles(centres) * _tiles(targets), kernel, tiles, matrix)


def _tiles(points: Array) -> int:
    return -(-len(points) // TILE)


def _packed(backend: CudaBackend, targets: Array, centres: Array, weights: Array) -> Tiles:
    width = targets.shape[1]
    sizes = _tiles(targets) * width, _tiles(centres) * width, _tiles(centres)
    tiles = Tiles._make([*(backend.xp.empty(size * TILE, targets.dtype) for size in sizes), width])
    backend.launch_rows(_pack, max(sizes) * TILE, targets, centres, weights, tiles)
    return tiles


@device_function
def _turn(points: Array, packed: Array) -> None:
    """Pack the points into transposed tiles. The last point fills the places of absent ones."""
    width = points.shape[1]
    for cell in range(cuda.grid(1), len(packed), cuda.gridsize(1)):
        row = cell // TILE
        packed[cell] = points[min(row // width * TILE + cell % TILE, len(points) - 1), row % width]


@kernel
def _pack(targets: Array, centres: Array, weights: Array, tiles: Tiles) -> None:
    _turn(targets, tiles.targets)
    _turn(centres, tiles.centres)
    for centre in range(cuda.grid(1), len(tiles.weights), cuda.gridsize(1)):
        tiles.weights[centre] = 0
        if centre < len(weights):
            tiles.weights[centre] = weights[centre]


@device_function
def _zeros_like(number: Any) -> Quad:
    zero = type(number)(0)
    return zero, zero, zero, zero


@device_function
def _start_quad(by_distance: bool, x: Quad, z: Any) -> Quad:
    """Return four starting totals: the sums of the offsets, or zeros in the form by distance."""
    if by_distance:
        return _zeros_like(z)
    return x[0] + z, x[1] + z, x[2] + z, x[3] + z


@device_function
def _start_square(by_distance: bool, x: Quad, z: Quad) -> Square:
    return (
        _start_quad(by_distance, x, z[0]),
        _start_quad(by_distance, x, z[1]),
        _start_quad(by_distance, x, z[2]),
        _start_quad(by_distance, x, z[3]),
    )


@device_function
def _add(by_distance: bool, total: Any, x: Any, z: Any) -> Any:
    return add_squared_gap(total, x, z) if by_distance else add_product(total, x, z)


@device_function
def _add_quad(by_distance: bool, totals: Quad, x: Quad, z: Any) -> Quad:
    return (
        _add(by_distance, totals[0], x[0], z),
        _add(by_distance, totals[1], x[1], z),
        _add(by_distance, totals[2], x[2], z),
        _add(by_distance, totals[3], x[3], z),
    )


@device_function
def _add_square(by_distance: bool, totals: Square, x: Quad, z: Quad) -> Square:
    return (
        _add_quad(by_distance, totals[0], x, z[0]),
        _add_quad(by_distance, totals[1], x, z[1]),
        _add_quad(by_distance, totals[2], x, z[2]),
        _add_quad(by_distance, totals[3], x, z[3]),
    )


@device_function
def _totals(by_distance: bool, tiles: Tiles, target: int, centre: int) -> tuple[Square, Square]:
    """Return totals over the coordinates, for four targets and eight centres from these on."""
    size, offsets = tiles.width * TILE, (tiles.width - 1) * TILE
    targets = tiles.targets[target // TILE * size + target % TILE :]
    centres = tiles.centres[centre // TILE * size + centre % TILE :]
    x = quad(targets, offsets)
    low = _start_square(by_distance, x, quad(centres, offsets))
    high = _start_square(by_distance, x, quad(centres, offsets + 4))
    at = 0
    while at < offsets:
        x = quad(targets, at)
        low = _add_square(by_distance, low, x, quad(centres, at))
        high = _add_square(by_distance, high, x, quad(centres, at + 4))
        at += TILE
    return low, high


@device_function
def _either_totals(
    by_distance: bool, tiles: Tiles, target: int, centre: int
) -> tuple[Square, Square]:
    """Call `_totals` with a constant, so that each form gets a loop with no branch in it."""
    if by_distance:
        return _totals(True, tiles, target, centre)
    return _totals(False, tiles, target, centre)


@device_function
def _weigh_quad(sums: Quad, similarity: Similarity, totals: Quad, weight: Any) -> Quad:
    return (
        sums[0] + weight * similarity_from(totals[0], similarity),
        sums[1] + weight * similarity_from(totals[1], similarity),
        sums[2] + weight * similarity_from(totals[2], similarity),
        sums[3] + weight * similarity_from(totals[3], similarity),
    )


@device_function
def _weigh_square(sums: Quad, similarity: Similarity, totals: Square, weights: Quad) -> Quad:
    sums = _weigh_quad(sums, similarity, totals[0], weights[0])
    sums = _weigh_quad(sums, similarity, totals[1], weights[1])
    sums = _weigh_quad(sums, similarity, totals[2], weights[2])
    return _weigh_quad(sums, similarity, totals[3], weights[3])


@device_function
def _sum_tile(similarity: Similarity, tiles: Tiles, sums: Array) -> None:
    by_thread = cuda.shared.array(SUMS, np.float64)
    thread, parts, count = cuda.threadIdx.x, len(sums), len(tiles.weights) // TILE
    part, first = cuda.blockIdx.x % parts, cuda.blockIdx.x // parts * TILE
    down, across = thread // ACROSS, thread % ACROSS * 4
    start, stop = count * part // parts * TILE, count * (part + 1) // parts * TILE
    a = b = c = d = 0.0
    for stretch in range(start + 8 * down, stop, FLUSH * TILE):
        partial, centre = _zeros_like(tiles.weights[0]), stretch
        while centre < min(stretch + FLUSH * TILE, stop):
            low, high = _either_totals(similarity.by_distance, tiles, first + across, centre)
            partial = _weigh_square(partial, similarity, low, quad(tiles.weights, centre))
            partial = _weigh_square(partial, similarity, high, quad(tiles.weights, centre + 4))
            centre += TILE
        a, b, c, d = a + partial[0], b + partial[1], c + partial[2], d + partial[3]
    own = by_thread[down, across:]
    own[0], own[1], own[2], own[3] = a, b, c, d
    cuda.syncthreads()
    for target in range(thread, min(TILE, sums.shape[1] - first), THREADS):
        total = 0.0
        for row in range(DOWN):
            total += by_thread[row, target]
        sums[part, first + target] = total


@kernel
def _gaussian_sums(tiles: Tiles, sums: Array) -> None:
    _sum_tile(Similarity(GAUSSIAN, 1, False), tiles, sums)


@kernel
def _weighted_sums(similarity: Similarity, tiles: Tiles, sums: Array) -> None:
    _sum_tile(similarity, tiles, sums)


@device_function
def _write_square(matrix: Array, similarity: Similarity, totals: Square) -> None:
    """Write a square of similarities into the corner of `matrix`, as far as the matrix reaches."""
    for centre in range(min(4, len(matrix))):
        for target in range(min(4, matrix.shape[1])):
            matrix[centre, target] = similarity_from(totals[centre][target], similarity)


@kernel
def _kernel_matrix(similarity: Similarity, tiles: Tiles, matrix: Array) -> None:
    thread, count = cuda.threadIdx.x, len(tiles.weights) // TILE
    target = cuda.blockIdx.x // count * TILE + thread % ACROSS * 4
    centre = cuda.blockIdx.x % count * TILE + thread // ACROSS * 8
    low, high = _either_totals(similarity.by_distance, tiles, target, centre)
    _write_square(matrix[centre:, target:], similarity, low)
    _write_square(matrix[centre + 4 :, target:], similarity, high)
