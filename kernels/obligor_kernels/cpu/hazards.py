"""Cumulative PDs, a vector of firms at a time. Their log-odds stay in the nearest cache."""

import functools
import itertools
import operator
from collections.abc import Sequence

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES
from obligor_kernels.cpu.memory import gather, load, repeat, store
from obligor_kernels.formulas.curves import CurveTable, curve_at
from obligor_kernels.formulas.hazards import MOST_HAZARDS, Hazards, a_year_on
from obligor_kernels.hazards import Cohort


def find_cohorts(
    backend: CpuBackend, features: Array, parts: Array, watched: Sequence[Sequence[int]]
) -> tuple[list[Cohort], Array]:
    cohorts, found = [Cohort(part, ()) for part in range(len(watched))], parts.astype(np.int32)
    for part, some in enumerate(watched):
        if not (len(some) and (inside := parts == part).any()):
            continue
        gaps = [np.isnan(features[k]) for k in some]
        if len(firms := np.flatnonzero(inside & functools.reduce(operator.or_, gaps))):
            theirs = np.array([row[firms] for row in gaps])
            for members in _alike(theirs):
                found[firms[members]] = len(cohorts)
                cohorts.append(Cohort(part, tuple(itertools.compress(some, theirs[:, members[0]]))))
    return cohorts, found


def _alike(gaps: np.ndarray) -> list[np.ndarray]:
    """The positions of each set of equal columns."""
    telling = gaps[gaps.any(axis=1) & ~gaps.all(axis=1)]
    if not len(telling):
        return [np.arange(gaps.shape[1])]
    keys = np.packbits(telling, axis=0)
    order = np.lexsort(keys)
    return np.split(order, 1 + np.flatnonzero(np.diff(keys[:, order]).any(axis=0)))


def fill_cumulative_pds(
    backend: CpuBackend,
    curves: CurveTable,
    hazards: Hazards,
    features: Array,
    cohorts: Array,
    results: Array,
) -> None:
    def task(start: int, stop: int, cohort: int, firms: Array, found: Array) -> None:
        log_odds = backend.scratch(MOST_HAZARDS * DOUBLES, np.float64)
        _cumulative_pds(start, stop, curves, hazards, cohort, features, firms, found, log_odds)

    narrow = cohorts.astype(np.min_scalar_type(len(hazards.spans)))  # for a radix sort
    members = np.split(np.argsort(narrow, kind="stable"), np.cumsum(np.bincount(narrow))[:-1])
    for cohort, firms in enumerate(members):
        backend.run_rows(
            task, len(firms), cohort, firms, found := np.empty((len(results), len(firms)))
        )
        for result, values in zip(results, found, strict=True):
            result[firms] = values


@cpu_loop
def _cumulative_pds(
    start: int,
    stop: int,
    curves: CurveTable,
    hazards: Hazards,
    cohort: int,
    features: Array,
    firms: Array,
    results: Array,
    log_odds: Array,
) -> None:
    first, weights = hazards.spans[cohort, 0], hazards.weights[cohort]
    count = hazards.intercepts.shape[1]
    for row in range(start, stop, DOUBLES):
        firm = read_rows(firms, row)
        for k in range(count):
            store(log_odds, k * DOUBLES, repeat(hazards.intercepts[cohort, k], DOUBLES))
        for curve in range(first, hazards.spans[cohort, 1]):
            value = curve_at(curves, curve, gather(features[hazards.features[curve]], firm))
            for k in range(count):
                total = load(log_odds, k * DOUBLES, DOUBLES) + weights[curve - first, k] * value
                store(log_odds, k * DOUBLES, total)
        write_rows(results[0], row, load(log_odds, 0, DOUBLES))
        pd, present = repeat(0.0, DOUBLES), repeat(1.0, DOUBLES)
        for year in range(count // 2):
            default = load(log_odds, 2 * year * DOUBLES, DOUBLES)
            leaving = load(log_odds, (2 * year + 1) * DOUBLES, DOUBLES)
            pd, present = a_year_on(pd, present, default, leaving)
            write_rows(results[1 + year], row, pd)
