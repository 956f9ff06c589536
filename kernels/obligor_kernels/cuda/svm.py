"""The steps of the exact SVM's round, each in one block of threads."""

import math

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.blocks import Best, best_in_block, threads_for
from obligor_kernels.cuda.runtime import cuda, device_function, kernel, wide_kernel
from obligor_kernels.formulas.primitives import precise
from obligor_kernels.formulas.smo import (
    Dual,
    can_matter,
    candidate,
    curvature,
    move_pair,
    stopping_gap,
)
from obligor_kernels.svm.exact import WORKING_SET, Survey

STATE = (5, WORKING_SET)


def survey(backend: CudaBackend, dual: Dual) -> Survey:
    sides, found = backend.xp.empty((2, len(dual.beta))), backend.xp.empty(3)
    backend.launch(_survey, 1, dual, sides, found, threads=threads_for(len(dual.beta)))
    least, most, active = backend.to_host(found).tolist()
    return Survey(sides[0], sides[1], least, most, int(active))


@wide_kernel
def _survey(dual: Dual, sides: Array, found: Array) -> None:
    active = cuda.shared.array(1, np.int32)
    thread, least_rising, least_falling = cuda.threadIdx.x, math.inf, math.inf
    if thread == 0:
        active[0] = 0
    for k in range(thread, len(dual.beta), cuda.blockDim.x):
        rising, falling = candidate(dual.beta[k], dual.gradient[k], dual.lower[k], dual.upper[k])
        sides[0, k], sides[1, k] = rising, falling
        least_rising, least_falling = min(least_rising, rising), min(least_falling, falling)
    best, count = best_in_block(Best(-least_rising, 0, -least_falling), 0), 0
    for k in range(thread, len(dual.beta), cuda.blockDim.x):
        if can_matter(sides[0, k], sides[1, k], -best.value, best.other):
            count += 1
    cuda.atomic.add(active, 0, count)
    cuda.syncthreads()
    if thread == 0:
        found[0], found[1], found[2] = -best.value, best.other, active[0]


def working_set(
    backend: CudaBackend, found: Survey, size: int, recent: Array, rising_share: float
) -> tuple[Array, Array]:
    members = backend.xp.empty((4, size // 4), np.int64)
    backend.launch_rows(_choose, size // 4, found, float(rising_share), recent, members)
    return members.reshape(-1), members[2:].reshape(-1)


@kernel
def _choose(found: Survey, rising_share: float, recent: Array, members: Array) -> None:
    """Choose the members. Each thread takes four from its own rows, so none is taken twice."""
    lanes = members.shape[1]
    for lane in range(cuda.grid(1), lanes, cuda.gridsize(1)):
        for place in range(4):
            if place < 2 and len(recent):
                row = recent[place * lanes + lane]
            else:
                row = _newcomer(found, rising_share, place % 2 == 0, lane, lanes)
            members[place, lane] = row
            found.rising[row] = found.falling[row] = math.nan


@device_function
def _newcomer(found: Survey, rising_share: float, rises: bool, lane: int, lanes: int) -> int:
    """Return a thread's worst violator of one side, or of the other if that needs the place.

    Each side owns half of the places. Threads beyond the side's share give theirs away, but not
    the one that has the worst violator of all.
    """
    own, other = (found.rising, found.falling) if rises else (found.falling, found.rising)
    share, worst = (rising_share, found.least) if rises else (1 - rising_share, -found.most)
    row = _least_of(own, lane, lanes)
    if lane < 2 * share * lanes or own[row] == worst:
        return row
    return _least_of(other, lane, lanes)


@device_function
def _least_of(side: Array, first: int, stride: int) -> int:
    """Return the row with the least value among the thread's rows, ignoring NaN."""
    least, found = math.inf, first
    for row in range(first, len(side), stride):
        if side[row] <= least:
            least, found = side[row], row
    return found


def optimise_pairs(
    backend: CudaBackend, matrix: Array, dual: Dual, tolerance: float, most_steps: int
) -> Array:
    steps = backend.xp.empty(1, np.int64)
    backend.launch(
        _optimise,
        1,
        matrix,
        dual,
        float(tolerance),
        most_steps,
        steps,
        threads=threads_for(len(matrix)),
    )
    return steps


@wide_kernel
def _optimise(matrix: Array, given: Dual, tolerance: float, most_steps: int, taken: Array) -> None:
    state = cuda.shared.array(STATE, np.float64)
    moved = cuda.shared.array(1, np.float64)
    dual, diagonal = Dual(state[0], state[1], state[2], state[3]), state[4]
    thread, size = cuda.threadIdx.x, len(matrix)
    for k in range(thread, size, cuda.blockDim.x):
        dual.beta[k], dual.gradient[k], diagonal[k] = given.beta[k], given.gradient[k], matrix[k, k]
        dual.lower[k], dual.upper[k] = given.lower[k], given.upper[k]
    steps, enough = 0, 0.0
    while steps < most_steps:  # all threads hold the same i, j and gap, so they leave together
        i = best_in_block(_riser(dual, size), 0).position
        if i < 0:
            break
        _, j, gap = best_in_block(_partner(dual, diagonal, matrix[i], i), 1)
        if steps == 0:
            enough = stopping_gap(gap, tolerance)
        if j < 0 or not gap > enough:
            break
        if thread == 0:
            bend = curvature(diagonal[i], diagonal[j], precise(matrix[i, j]))
            moved[0] = move_pair(dual, i, j, bend)
        cuda.syncthreads()
        for k in range(thread, size, cuda.blockDim.x):
            dual.gradient[k] += moved[0] * (precise(matrix[i, k]) - precise(matrix[j, k]))
        steps += 1
    for k in range(thread, size, cuda.blockDim.x):
        given.beta[k], given.gradient[k] = dual.beta[k], dual.gradient[k]
    if thread == 0:
        taken[0] = steps


@device_function
def _riser(dual: Dual, size: int) -> Best:
    best, found = -math.inf, -1
    for k in range(cuda.threadIdx.x, size, cuda.blockDim.x):
        if dual.beta[k] < dual.upper[k] and -dual.gradient[k] > best:
            best, found = -dual.gradient[k], k
    return Best(best, found, 0.0)


@device_function
def _partner(dual: Dual, diagonal: Array, row_i: Array, i: int) -> Best:
    """Return the best partner for member `i`, with the gap in optimality."""
    best, found, gap = 0.0, -1, 0.0
    for k in range(cuda.threadIdx.x, len(row_i), cuda.blockDim.x):
        slope = dual.gradient[k] - dual.gradient[i]
        if dual.beta[k] > dual.lower[k] and slope > 0.0:
            gap = max(gap, slope)
            gain = slope * slope / curvature(diagonal[i], diagonal[k], precise(row_i[k]))
            if gain > best:
                best, found = gain, k
    return Best(best, found, gap)
