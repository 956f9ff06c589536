"""Stress on a GPU: a block of threads takes a block of firms under one scenario at a time.

Sums go through atomic additions, so their last digits can differ from run to run.
"""

import math

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import THREADS, cuda, device_function, kernel
from obligor_kernels.formulas import rescoring, stress
from obligor_kernels.formulas.primitives import Real, formula
from obligor_kernels.formulas.rescoring import Rescoring
from obligor_kernels.formulas.stress import (
    StressSettings,
    Sums,
    Work,
    distance_of,
    loss_and_capital,
    stressed,
)

MOST_GRADES = 64
HARDEST = stress.SUMS  # the row of the shared table that takes a maximum, not a sum
TABLE = (stress.SUMS + 1, THREADS)


def fill_stress_sums(
    backend: CudaBackend, work: Work, settings: StressSettings, sums: Sums
) -> None:
    backend.launch(_sum_blocks, min(sums.hardest.size, backend.most_blocks), work, settings, sums)


def fill_block_pds(
    backend: CudaBackend, work: Work, settings: StressSettings, pairs: Array, pd: Array
) -> None:
    backend.launch(_block_pds, min(len(pairs), backend.most_blocks), work, settings, pairs, pd)


def fill_reached_terms(backend: CudaBackend, model: Rescoring) -> None:
    backend.launch_rows(_todays_terms, model.firms.shape[1], model)


def fill_distances(backend: CudaBackend, pd: Array, distance: Array) -> None:
    backend.launch_rows(_distances, pd.size, pd, distance)


@formula
def _read(book: Array, column: int, row: int) -> Real:
    return book[column, row]


@kernel
def _sum_blocks(work: Work, settings: StressSettings, sums: Sums) -> None:
    table = cuda.shared.array(TABLE, np.float64)
    above = cuda.shared.array(MOST_GRADES, np.int32)
    thread, book, scenarios = cuda.threadIdx.x, work.book, len(work.shocks)
    # Neighbouring blocks of threads share their firms, which the cache then serves.
    for item in range(cuda.blockIdx.x, sums.hardest.size, cuda.gridDim.x):
        scenario, block = item % scenarios, item // scenarios
        sector, grade = work.blocks[block, 2], work.blocks[block, 3]
        for position in range(stress.SUMS):
            table[position, thread] = 0.0
        table[HARDEST, thread] = -math.inf
        for ceiling in range(thread, len(work.ceilings), THREADS):
            above[ceiling] = 0
        cuda.syncthreads()
        for row in range(work.blocks[block, 0] + thread, work.blocks[block, 1], THREADS):
            shock = work.shocks[scenario, sector]
            pd, distance, failed = stressed(_read, work, row, shock, settings)
            loss_on_default, capital = loss_and_capital(
                _read, work, row, pd, distance, shock, settings
            )
            table[stress.SUM_PD, thread] += pd
            table[stress.SUM_WEIGHTED_PD, thread] += pd * book[stress.EAD, row]
            table[stress.SUM_LOSS, thread] += pd * loss_on_default
            table[stress.SUM_CAPITAL, thread] += capital
            table[stress.SUM_UNSOLVED, thread] += failed
            hit = stress.rise_in_loss(_read, book, row, pd, loss_on_default)
            table[HARDEST, thread] = max(table[HARDEST, thread], hit)
            for ceiling in range(len(work.ceilings)):
                if pd > work.ceilings[ceiling]:
                    cuda.atomic.add(above, ceiling, 1)
        _fold(table)
        part = block % len(sums.by_grade)
        if thread < stress.SUMS:
            cuda.atomic.add(sums.by_sector, (part, scenario, sector, thread), table[thread, 0])
            cuda.atomic.add(sums.by_grade, (part, scenario, grade, thread), table[thread, 0])
        for ceiling in range(thread, len(work.ceilings), THREADS):
            cuda.atomic.add(
                sums.by_grade, (part, scenario, grade, stress.SUMS + ceiling), above[ceiling]
            )
        if thread == 0:
            sums.hardest[scenario, block] = table[HARDEST, 0]
        cuda.syncthreads()


@device_function
def _fold(table: Array) -> None:
    """Bring each row's total into its first column. All threads of the block must call it."""
    thread, half = cuda.threadIdx.x, THREADS // 2
    while half:
        cuda.syncthreads()
        if thread < half:
            for position in range(stress.SUMS):
                table[position, thread] += table[position, thread + half]
            table[HARDEST, thread] = max(table[HARDEST, thread], table[HARDEST, thread + half])
        half //= 2
    cuda.syncthreads()


@kernel
def _block_pds(work: Work, settings: StressSettings, pairs: Array, pd: Array) -> None:
    for pair in range(cuda.blockIdx.x, len(pairs), cuda.gridDim.x):
        place = work.blocks[pairs[pair, 1]]
        shock = work.shocks[pairs[pair, 0], place[2]]
        for row in range(place[0] + cuda.threadIdx.x, place[1], THREADS):
            at = pairs[pair, 2] + row - place[0]
            pd[0, at], pd[1, at], pd[2, at] = stress.pd_and_rise(_read, work, row, shock, settings)


@kernel
def _todays_terms(model: Rescoring) -> None:
    firms = model.firms
    for row in range(cuda.grid(1), firms.shape[1], cuda.gridsize(1)):
        part, pattern = firms[rescoring.PART, row], firms[rescoring.PATTERN, row]
        inputs = _read, model, row
        terms, floor_terms, gaps = rescoring.reached_terms(
            stress.todays_input, inputs, part, pattern, model, True
        )
        firms[rescoring.FLOOR_TERMS, row] = floor_terms
        firms[rescoring.TERMS, row], firms[rescoring.GAPS, row] = terms, gaps


@kernel
def _distances(pd: Array, distance: Array) -> None:
    for row in range(cuda.grid(1), pd.size, cuda.gridsize(1)):
        distance[row] = distance_of(pd[row])
