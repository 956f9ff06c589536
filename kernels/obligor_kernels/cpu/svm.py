"""Sequential minimal optimisation on a working set, with both searches of a step in SIMD."""

import math

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import DOUBLES, first_set, lane_max
from obligor_kernels.cpu.memory import lane, load, repeat, store
from obligor_kernels.formulas.primitives import Real, precise, where
from obligor_kernels.formulas.smo import (
    Dual,
    can_matter,
    candidate,
    curvature,
    move_pair,
    stopping_gap,
)
from obligor_kernels.svm.exact import Survey


def survey(backend: CpuBackend, dual: Dual) -> Survey:
    rising, falling = candidate(*dual)
    least, most = float(rising.min()), -float(falling.min())
    active = np.count_nonzero(can_matter(rising, falling, least, most))
    return Survey(rising, falling, least, most, int(active))


def working_set(
    backend: CpuBackend, found: Survey, size: int, recent: Array, rising_share: float
) -> tuple[Array, Array]:
    recent = recent[: size // 2]
    found.rising[recent] = found.falling[recent] = math.inf
    places = size - len(recent)
    rises = min(max(round(rising_share * places), 1), places - 1)
    sides = (found.rising, rises), (found.falling, places - rises)
    fresh = np.concatenate([np.argpartition(side, count)[:count] for side, count in sides])
    return np.unique(np.concatenate([recent, fresh])), fresh


def optimise_pairs(
    backend: CpuBackend, matrix: Array, dual: Dual, tolerance: float, most_steps: int
) -> Array:
    size = len(matrix)
    # The padding has no room between its bounds, so it is never chosen.
    padded = backend.scratch(5 * -(-size // DOUBLES) * DOUBLES, np.float64).reshape(5, -1)
    padded[:, :size] = *dual, matrix.diagonal()
    steps = _optimise(matrix, Dual(*padded[:4]), padded[4], float(tolerance), most_steps)
    dual.beta[:], dual.gradient[:] = padded[:2, :size]
    return np.array([steps])


@cpu_loop
def _optimise(matrix: Array, dual: Dual, diagonal: Array, tolerance: float, most_steps: int) -> int:
    i, enough = _step_and_find_riser(dual, matrix[0], matrix[0], 0.0), 0.0
    for steps in range(most_steps):
        if i < 0:
            return steps
        j, gap = _find_partner(dual, diagonal, matrix[i], i)
        if steps == 0:
            enough = stopping_gap(gap, tolerance)
        if j < 0 or not gap > enough:
            return steps
        step = move_pair(dual, i, j, curvature(diagonal[i], diagonal[j], matrix[i, j]))
        i = _step_and_find_riser(dual, matrix[i], matrix[j], step)
    return most_steps


@inlined
def _step_and_find_riser(dual: Dual, row_i: Array, row_j: Array, step: float) -> int:
    """Apply a step to the gradient, and return the β with the least gradient that can rise.

    The result is an index, or -1 if no β can rise.
    """
    least, found = repeat(math.inf, DOUBLES), repeat(-1, DOUBLES)
    for at in range(0, len(dual.beta), DOUBLES):
        change = precise(read_rows(row_i, at)) - precise(read_rows(row_j, at))
        gradient = load(dual.gradient, at, DOUBLES) + step * change
        store(dual.gradient, at, gradient)
        better = (load(dual.beta, at, DOUBLES) < load(dual.upper, at, DOUBLES)) & (gradient < least)
        least, found = where(better, gradient, least), where(better, at, found)
    return _position_of_most(-least, found)


@inlined
def _find_partner(dual: Dual, diagonal: Array, row_i: Array, i: int) -> tuple[int, float]:
    """Return the index of the β whose fall gains most as β[i] rises, and the optimality gap.

    The index is -1 if no fall gains anything.
    """
    gap = best_square = repeat(0.0, DOUBLES)
    best_bend, found = repeat(1.0, DOUBLES), repeat(-1, DOUBLES)
    gradient_i, own_i = dual.gradient[i], diagonal[i]
    for at in range(0, len(dual.beta), DOUBLES):
        slope = load(dual.gradient, at, DOUBLES) - gradient_i
        can_fall = load(dual.beta, at, DOUBLES) > load(dual.lower, at, DOUBLES)
        slope = where(can_fall & (slope > 0.0), slope, 0.0)
        gap = where(slope > gap, slope, gap)
        square = slope * slope
        bend = curvature(own_i, load(diagonal, at, DOUBLES), precise(read_rows(row_i, at)))
        better = square * best_bend > best_square * bend  # compares the gains with no division
        best_square, best_bend = where(better, square, best_square), where(better, bend, best_bend)
        found = where(better, at, found)
    return _position_of_most(best_square / best_bend, found), lane_max(gap)


@inlined
def _position_of_most(values: Real, starts: Real) -> int:
    """Return the position of the largest value that a search found, or -1 if it found none.

    Each lane of `values` holds that lane's best value. The same lane of `starts` holds the start of
    the vector that had the value, or else -1.
    """
    winner = first_set(values == lane_max(values))
    if winner == DOUBLES or lane(starts, winner) < 0:
        return -1
    return lane(starts, winner) + winner
