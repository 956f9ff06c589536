"""Cumulative PDs, a vector of firms at a time. Their log-odds stay in the nearest cache."""

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES
from obligor_kernels.cpu.memory import gather, load, repeat, store
from obligor_kernels.formulas.curves import CurveTable, curve_at
from obligor_kernels.formulas.hazards import MOST_HAZARDS, Hazards, a_year_on


def fill_cumulative_pds(
    backend: CpuBackend,
    curves: CurveTable,
    hazards: Hazards,
    features: Array,
    firms: Array,
    results: Array,
) -> None:
    def task(start: int, stop: int) -> None:
        log_odds = backend.scratch(MOST_HAZARDS * DOUBLES, np.float64)
        _cumulative_pds(start, stop, curves, hazards, features, firms, results, log_odds)

    backend.run_rows(task, len(firms))


@cpu_loop
def _cumulative_pds(
    start: int,
    stop: int,
    curves: CurveTable,
    hazards: Hazards,
    features: Array,
    firms: Array,
    results: Array,
    log_odds: Array,
) -> None:
    count = len(hazards.intercepts)
    for row in range(start, stop, DOUBLES):
        firm = read_rows(firms, row)
        for k in range(count):
            store(log_odds, k * DOUBLES, repeat(hazards.intercepts[k], DOUBLES))
        for curve in range(len(hazards.features)):
            value = curve_at(curves, curve, gather(features[hazards.features[curve]], firm))
            for k in range(count):
                total = load(log_odds, k * DOUBLES, DOUBLES) + hazards.weights[curve, k] * value
                store(log_odds, k * DOUBLES, total)
        write_rows(results[0], row, load(log_odds, 0, DOUBLES))
        pd, present = repeat(0.0, DOUBLES), repeat(1.0, DOUBLES)
        for year in range(count // 2):
            default = load(log_odds, 2 * year * DOUBLES, DOUBLES)
            leaving = load(log_odds, (2 * year + 1) * DOUBLES, DOUBLES)
            pd, present = a_year_on(pd, present, default, leaving)
            write_rows(results[1 + year], row, pd)
