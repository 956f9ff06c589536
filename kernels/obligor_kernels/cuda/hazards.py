"""Cohorts and cumulative PDs, a thread a firm."""

import math
from collections.abc import Sequence

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, device_function, kernel
from obligor_kernels.formulas.curves import CurveTable, curve_at
from obligor_kernels.formulas.hazards import MOST_HAZARDS, MOST_YEARS, Hazards, a_year_on
from obligor_kernels.hazards import Cohort

USUAL_SLOTS, MOST_PROBES, FREE = 1 << 14, 64, -1
_MULTIPLIER, _MODULUS = 1_000_003, 2**31 - 1


def find_cohorts(
    backend: CudaBackend, features: Array, parts: Array, watched: Sequence[Sequence[int]]
) -> tuple[list[Cohort], Array]:
    """In a hash table, whose slots each belong to the first firm that claims them."""
    xp, rows, features = backend.xp, len(parts), backend.asarray(features)
    counts = backend.asarray([np.isin(range(len(features)), some) for some in watched], bool)
    size, slots = min(2 * rows + 1, USUAL_SLOTS), xp.empty(rows, np.int32)
    while True:
        holders = backend.asarray(np.full(size + 1, FREE), np.int64)  # the last says "full"
        kinds = xp.empty((size, 1 + len(features)), np.uint8)  # the part, and each gap
        backend.launch_rows(_claim_slots, rows, features, parts, counts, holders, kinds, slots)
        holders, kinds = backend.download(holders, kinds)()
        if holders[-1] == FREE:
            break
        size *= 8
    is_taken = holders[:-1] != FREE
    cohorts = [Cohort(int(k[0]), tuple(np.flatnonzero(k[1:]).tolist())) for k in kinds[is_taken]]
    numbers = backend.asarray(np.cumsum(is_taken) - 1, np.int32)
    return cohorts, backend.fused(np.take, numbers, slots)


@device_function
def _are_alike(features: Array, parts: Array, counts: Array, firm: int, other: int) -> bool:
    if parts[firm] != parts[other]:
        return False
    for k in range(len(features)):
        if counts[k] and math.isnan(features[k, firm]) != math.isnan(features[k, other]):
            return False
    return True


@kernel
def _claim_slots(
    features: Array, parts: Array, watched: Array, holders: Array, kinds: Array, slots: Array
) -> None:
    for firm in range(cuda.grid(1), len(parts), cuda.gridsize(1)):
        counts, key = watched[parts[firm]], np.int64(parts[firm])
        for k in range(len(features)):
            if counts[k] and math.isnan(features[k, firm]):
                key = (key + k + 1) * _MULTIPLIER % _MODULUS
        for probe in range(MOST_PROBES):
            slots[firm] = slot = (key + probe) % len(kinds)
            holder = cuda.atomic.cas(holders, slot, FREE, firm)
            if holder == FREE:
                kinds[slot, 0] = parts[firm]
                for k in range(len(features)):
                    kinds[slot, 1 + k] = counts[k] and math.isnan(features[k, firm])
            if holder == FREE or _are_alike(features, parts, counts, firm, holder):
                break
        else:
            cuda.atomic.max(holders, len(kinds), firm)


def fill_cumulative_pds(
    backend: CudaBackend,
    curves: CurveTable,
    hazards: Hazards,
    features: Array,
    cohorts: Array,
    results: Array,
) -> None:
    backend.launch_rows(_cumulative_pds, len(cohorts), curves, hazards, features, cohorts, results)


@kernel
def _cumulative_pds(
    curves: CurveTable, hazards: Hazards, features: Array, cohorts: Array, results: Array
) -> None:
    # Loops of a fixed length can be unrolled, which lets this array live in registers.
    log_odds, count = cuda.local.array(MOST_HAZARDS, features.dtype), hazards.intercepts.shape[1]
    for firm in range(cuda.grid(1), len(cohorts), cuda.gridsize(1)):
        cohort = cohorts[firm]
        first, weights = hazards.spans[cohort, 0], hazards.weights[cohort]
        for k in range(MOST_HAZARDS):
            log_odds[k] = hazards.intercepts[cohort, min(k, count - 1)]
        for curve in range(first, hazards.spans[cohort, 1]):
            value = curve_at(curves, curve, features[hazards.features[curve], firm])
            for k in range(MOST_HAZARDS):
                if k < count:
                    log_odds[k] += weights[curve - first, k] * value
        results[0, firm] = log_odds[0]
        pd, present = 0.0, 1.0
        for year in range(MOST_YEARS):
            if 2 * year < count:
                pd, present = a_year_on(pd, present, log_odds[2 * year], log_odds[2 * year + 1])
                results[1 + year, firm] = pd
