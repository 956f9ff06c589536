"""Stress on a CPU: a block of firms stays in the cache while several scenarios pass over it."""

import math

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import DOUBLES, count_set, lane_max, lane_numbers, lane_sum
from obligor_kernels.cpu.memory import load, repeat
from obligor_kernels.formulas import rescoring, stress
from obligor_kernels.formulas.primitives import Real, formula, where
from obligor_kernels.formulas.rescoring import Rescoring
from obligor_kernels.formulas.stress import (
    StressSettings,
    Sums,
    Work,
    distance_of,
    loss_and_capital,
    stressed,
)
from obligor_kernels.stress import SPARE_COLUMNS

SCENARIOS_PER_TASK = 8


def fill_stress_sums(backend: CpuBackend, work: Work, settings: StressSettings, sums: Sums) -> None:
    parts, scenarios = sums.by_grade.shape[:2]
    backend.run(_sum_blocks, parts * -(-scenarios // SCENARIOS_PER_TASK), 1, work, settings, sums)


def fill_block_pds(
    backend: CpuBackend, work: Work, settings: StressSettings, pairs: Array, pd: Array
) -> None:
    backend.run(_block_pds, len(pairs), 64, work, settings, pairs, pd)


def fill_reached_terms(backend: CpuBackend, model: Rescoring) -> None:
    backend.run_rows(_todays_terms, model.firms.shape[1] - SPARE_COLUMNS, model)


def fill_distances(backend: CpuBackend, pd: Array, distance: Array) -> None:
    backend.run_rows(_distances, pd.size, pd, distance)


@formula
def _read(book: Array, column: int, row: int) -> Real:
    return load(book, column * book.shape[1] + row, DOUBLES)


@cpu_loop
def _sum_blocks(start: int, stop: int, work: Work, settings: StressSettings, sums: Sums) -> None:
    parts, scenarios = sums.by_grade.shape[:2]
    for task in range(start, stop):
        part, first = task % parts, task // parts * SCENARIOS_PER_TASK
        for block in range(part, len(work.blocks), parts):
            for scenario in range(first, min(first + SCENARIOS_PER_TASK, scenarios)):
                _sum_block(work, settings, sums, part, scenario, block)


@inlined
def _sum_block(
    work: Work, settings: StressSettings, sums: Sums, part: int, scenario: int, block: int
) -> None:
    book, place = work.book, work.blocks[block]
    start, stop, shock = place[0], place[1], work.shocks[scenario, place[2]]
    by_sector = sums.by_sector[part, scenario, place[2]]
    by_grade = sums.by_grade[part, scenario, place[3]]
    total_pd = weighted = loss = needed = unsolved = repeat(0.0, DOUBLES)
    hardest = repeat(-math.inf, DOUBLES)
    for row in range(start, stop, DOUBLES):
        inside = lane_numbers(hardest) < stop - row
        pd, distance, failed = stressed(_read, work, row, shock, settings)
        pd = where(inside, pd, 0.0)
        loss_on_default, capital = loss_and_capital(_read, work, row, pd, distance, shock, settings)
        total_pd, weighted = total_pd + pd, weighted + pd * _read(book, stress.EAD, row)
        loss, unsolved = loss + pd * loss_on_default, unsolved + where(inside, failed, 0.0)
        needed += where(inside, capital, 0.0)
        hit = stress.rise_in_loss(_read, book, row, pd, loss_on_default)
        hardest = where(inside & (hit > hardest), hit, hardest)
        for grade in range(len(work.ceilings)):
            above = count_set(pd > work.ceilings[grade])
            if not above:
                break
            by_grade[stress.SUMS + grade] += above
    sums.hardest[scenario, block] = lane_max(hardest)
    lanes = total_pd, weighted, loss, needed, unsolved
    for position in range(len(lanes)):
        total = lane_sum(lanes[position])
        by_sector[position] += total
        by_grade[position] += total


@cpu_loop
def _block_pds(
    start: int, stop: int, work: Work, settings: StressSettings, pairs: Array, pd: Array
) -> None:
    for pair in range(start, stop):
        place = work.blocks[pairs[pair, 1]]
        shock, first = work.shocks[pairs[pair, 0], place[2]], pairs[pair, 2]
        end = first + place[1] - place[0]
        for row in range(place[0], place[1], DOUBLES):
            after, rise, distance = stress.pd_and_rise(_read, work, row, shock, settings)
            write_rows(pd[0][:end], first + row - place[0], after)
            write_rows(pd[1][:end], first + row - place[0], rise)
            write_rows(pd[2][:end], first + row - place[0], distance)


@cpu_loop
def _todays_terms(start: int, stop: int, model: Rescoring) -> None:
    firms = model.firms
    for row in range(start, stop, DOUBLES):
        part, pattern = _read(firms, rescoring.PART, row), _read(firms, rescoring.PATTERN, row)
        inputs = _read, model, row
        terms, floor_terms, gaps = rescoring.reached_terms(
            stress.todays_input, inputs, part, pattern, model, True
        )
        write_rows(firms[rescoring.TERMS], row, terms)
        write_rows(firms[rescoring.FLOOR_TERMS], row, floor_terms)
        write_rows(firms[rescoring.GAPS], row, gaps)


@cpu_loop
def _distances(start: int, stop: int, pd: Array, distance: Array) -> None:
    for row in range(start, stop, DOUBLES):
        write_rows(distance, row, distance_of(read_rows(pd, row)))
