"""Sequential minimal optimisation on a working set, in one block of threads."""

import math

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import THREADS, cuda, device_function, kernel
from obligor_kernels.formulas.primitives import precise
from obligor_kernels.formulas.smo import Dual, curvature, move_pair, stopping_gap
from obligor_kernels.svm.exact import WORKING_SET


def optimise_pairs(
    backend: CudaBackend, matrix: Array, dual: Dual, tolerance: float, most_steps: int
) -> int:
    steps = backend.xp.zeros(1, np.int64)
    backend.launch(_optimise, 1, matrix, dual, float(tolerance), most_steps, steps)
    return int(steps[0])


@device_function
def _best_in_block(value: float, position: int, other: float) -> tuple[int, float]:
    """The position that has the largest `value`, and the largest `other`, for every thread."""
    values = cuda.shared.array(THREADS, np.float64)
    others = cuda.shared.array(THREADS, np.float64)
    positions = cuda.shared.array(THREADS, np.int32)
    thread = cuda.threadIdx.x
    cuda.syncthreads()  # the last call's answer has been read
    values[thread], positions[thread], others[thread] = value, position, other
    half = THREADS // 2
    while half:
        cuda.syncthreads()
        if thread < half:
            others[thread] = max(others[thread], others[thread + half])
            if values[thread + half] > values[thread]:
                values[thread], positions[thread] = values[thread + half], positions[thread + half]
        half //= 2
    cuda.syncthreads()
    return positions[0], others[0]


@kernel
def _optimise(matrix: Array, dual: Dual, tolerance: float, most_steps: int, taken: Array) -> None:
    diagonal = cuda.shared.array(WORKING_SET, np.float64)
    moved = cuda.shared.array(1, np.float64)
    thread, size = cuda.threadIdx.x, len(matrix)
    for k in range(thread, size, THREADS):
        diagonal[k] = matrix[k, k]
    steps, enough = 0, 0.0
    while steps < most_steps:  # all threads hold the same i, j and gap, so they leave together
        best, found = -math.inf, -1
        for k in range(thread, size, THREADS):
            if dual.beta[k] < dual.upper[k] and -dual.gradient[k] > best:
                best, found = -dual.gradient[k], k
        i, _ = _best_in_block(best, found, 0.0)
        if i < 0:
            break
        best, found, gap = 0.0, -1, 0.0
        for k in range(thread, size, THREADS):
            slope = dual.gradient[k] - dual.gradient[i]
            if dual.beta[k] > dual.lower[k] and slope > 0.0:
                gap = max(gap, slope)
                gain = slope * slope / curvature(diagonal[i], diagonal[k], precise(matrix[i, k]))
                if gain > best:
                    best, found = gain, k
        j, gap = _best_in_block(best, found, gap)
        if steps == 0:
            enough = stopping_gap(gap, tolerance)
        if j < 0 or not gap > enough:
            break
        if thread == 0:
            bend = curvature(diagonal[i], diagonal[j], precise(matrix[i, j]))
            moved[0] = move_pair(dual, i, j, bend)
        cuda.syncthreads()
        for k in range(thread, size, THREADS):
            dual.gradient[k] += moved[0] * (precise(matrix[i, k]) - precise(matrix[j, k]))
        steps += 1
    if thread == 0:
        taken[0] = steps
