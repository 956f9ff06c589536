"""Kernel functions on a GPU: a thread a target, with tiles of both sets in shared memory."""

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import SIMULATED, THREADS, cuda, device_function, kernel
from obligor_kernels.formulas.similarity import (
    Similarity,
    add_product,
    add_squared_gap,
    similarity_from,
)

CENTRES = 4 if SIMULATED else 16  # of a tile; each thread holds that many running sums
COORDINATES = 4 if SIMULATED else 16
TARGET_TILE = (COORDINATES, THREADS + 1)  # the spare column keeps stores off each other's banks
CENTRE_TILE = (COORDINATES, CENTRES)


def fill_sums(
    backend: CudaBackend,
    kernel: Similarity,
    targets: Array,
    centres: Array,
    weights: Array,
    sums: Array,
) -> None:
    blocks = len(sums) * -(-len(targets) // THREADS)
    backend.launch(_weighted_sums, blocks, kernel, targets, centres, weights, sums)


def fill_matrix(
    backend: CudaBackend, kernel: Similarity, targets: Array, centres: Array, matrix: Array
) -> None:
    blocks = -(-len(centres) // CENTRES) * -(-len(targets) // THREADS)
    backend.launch(_kernel_matrix, blocks, kernel, targets, centres, matrix)


@device_function
def _stage(tile: Array, points: Array, first: int, count: int, start: int, width: int) -> None:
    """Copy `width` coordinates of `count` points, with neighbouring threads on neighbouring cells.

    The last point stands in for absent ones, so that every thread can take part in the barriers.
    """
    for cell in range(cuda.threadIdx.x, count * COORDINATES, THREADS):
        point, k = cell // COORDINATES, cell % COORDINATES
        if k < width:
            tile[k, point] = points[min(first + point, len(points) - 1), start + k]


@device_function
def _tile_totals(
    totals: Array,
    by_distance: bool,
    targets: Array,
    first_target: int,
    targets_staged: bool,
    centres: Array,
    first_centre: int,
) -> None:
    """This thread's target against a tile of centres. All threads of the block must call it."""
    target_tile = cuda.shared.array(TARGET_TILE, targets.dtype)
    centre_tile = cuda.shared.array(CENTRE_TILE, targets.dtype)
    thread, features = cuda.threadIdx.x, targets.shape[1] - 1
    for j in range(CENTRES):
        totals[j] = 0
    for start in range(0, features + 1, COORDINATES):
        width = min(COORDINATES, features + 1 - start)
        cuda.syncthreads()
        if features >= COORDINATES or not targets_staged:
            _stage(target_tile, targets, first_target, THREADS, start, width)
        _stage(centre_tile, centres, first_centre, CENTRES, start, width)
        cuda.syncthreads()
        for k in range(width):
            x = target_tile[k, thread]
            if start + k == features:
                if not by_distance:
                    for j in range(CENTRES):
                        totals[j] += x + centre_tile[k, j]
            elif by_distance:
                for j in range(CENTRES):
                    totals[j] = add_squared_gap(totals[j], x, centre_tile[k, j])
            else:
                for j in range(CENTRES):
                    totals[j] = add_product(totals[j], x, centre_tile[k, j])


@kernel
def _weighted_sums(
    similarity: Similarity, targets: Array, centres: Array, weights: Array, sums: Array
) -> None:
    totals = cuda.local.array(CENTRES, targets.dtype)
    partial = cuda.local.array(1, targets.dtype)  # an array, to have the points' precision
    parts = len(sums)
    part, first = cuda.blockIdx.x % parts, cuda.blockIdx.x // parts * THREADS
    start, stop = len(centres) * part // parts, len(centres) * (part + 1) // parts
    total = 0.0
    for tile in range(start, stop, CENTRES):
        _tile_totals(totals, similarity.by_distance, targets, first, tile > start, centres, tile)
        partial[0] = 0
        for j in range(CENTRES):
            if tile + j < stop:
                partial[0] += weights[tile + j] * similarity_from(totals[j], similarity)
        total += partial[0]  # the one float64 addition of a tile
    if first + cuda.threadIdx.x < len(targets):
        sums[part, first + cuda.threadIdx.x] = total


@kernel
def _kernel_matrix(similarity: Similarity, targets: Array, centres: Array, matrix: Array) -> None:
    totals = cuda.local.array(CENTRES, targets.dtype)
    tiles = (len(centres) + CENTRES - 1) // CENTRES
    tile, first = cuda.blockIdx.x % tiles * CENTRES, cuda.blockIdx.x // tiles * THREADS
    _tile_totals(totals, similarity.by_distance, targets, first, False, centres, tile)
    for j in range(CENTRES):
        if tile + j < len(centres) and first + cuda.threadIdx.x < len(targets):
            matrix[tile + j, first + cuda.threadIdx.x] = similarity_from(totals[j], similarity)
