"""Agreeing on something within a block of whole warps, at the cost of one barrier."""

import math
from typing import NamedTuple

import numpy as np

from obligor_kernels.cuda.runtime import SIMULATED, WIDE, cuda, device_function

WARP = 1 if SIMULATED else 32  # the simulator has no shuffles, and so never reaches one
WARPS = WIDE // WARP
BY_WARP = (2, WARPS)
EVERY_LANE = 0xFFFFFFFF


def threads_for(rows: int) -> int:
    """Return the threads of a block for `rows` rows: whole warps, and at most `WIDE`."""
    return min(-(-rows // WARP) * WARP, WIDE)


class Best(NamedTuple):
    value: float
    position: int  # the lowest that has the value
    other: float  # the largest, wherever it is


@device_function
def sum_in_warp(value: float) -> float:
    distance = WARP // 2
    while distance:
        value, distance = value + cuda.shfl_xor_sync(EVERY_LANE, value, distance), distance // 2
    return value


@device_function
def _better(a: Best, b: Best) -> Best:
    if b.value > a.value or (b.value == a.value and b.position < a.position):
        return Best(b.value, b.position, max(a.other, b.other))
    return Best(a.value, a.position, max(a.other, b.other))


@device_function
def _best_in_warp(best: Best) -> Best:
    distance = WARP // 2
    while distance:
        theirs = Best(
            cuda.shfl_xor_sync(EVERY_LANE, best.value, distance),
            cuda.shfl_xor_sync(EVERY_LANE, best.position, distance),
            cuda.shfl_xor_sync(EVERY_LANE, best.other, distance),
        )
        best, distance = _better(best, theirs), distance // 2
    return best


@device_function
def best_in_block(own: Best, turn: int) -> Best:
    """Return the block's best candidate to every thread.

    `turn` alternates between 0 and 1, because the last answer may still be being read.
    """
    values = cuda.shared.array(BY_WARP, np.float64)
    others = cuda.shared.array(BY_WARP, np.float64)
    positions = cuda.shared.array(BY_WARP, np.int64)
    warp, lane = cuda.threadIdx.x // WARP, cuda.threadIdx.x % WARP
    best = _best_in_warp(own)
    if lane == 0:
        values[turn, warp], positions[turn, warp], others[turn, warp] = best
    cuda.syncthreads()
    best = Best(-math.inf, -1, -math.inf)
    for k in range(lane, cuda.blockDim.x // WARP, WARP):
        best = _better(best, Best(values[turn, k], positions[turn, k], others[turn, k]))
    return _best_in_warp(best)
