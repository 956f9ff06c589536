"""A hybrid model, a thread a firm.

A thread has no room for a firm's features, so it works them out twice: once to find the pattern,
and once to read the curves. That costs less than a trip of the features through memory.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cuda.addresses import address_of, item_at
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, kernel
from obligor_kernels.formulas.curves import curve_at
from obligor_kernels.formulas.features import feature_of
from obligor_kernels.formulas.hazards import (
    FLOOR_GAP,
    FLOOR_SHARE,
    MOST_HAZARDS,
    MOST_LAYERS,
    MOST_YEARS,
    NO_PART,
    NO_REMARK,
    SLOPE,
    UNKNOWN,
    Forecasts,
    a_year_on,
    as_in_training,
    curve_or,
    first_of,
    floored,
    outcome_of,
    pattern_of,
    with_fault,
    with_gap,
)
from obligor_kernels.formulas.primitives import Real, formula
from obligor_kernels.hazards import HybridTables


def fill_forecasts(
    backend: CudaBackend, tables: HybridTables, columns: Sequence[Array], found: Forecasts
) -> None:
    columns = [backend.asarray(column) for column in columns]
    addresses = backend.asarray(list(map(address_of, columns)), np.int64)
    backend.launch_rows(_forecast, len(found.parts), tables, addresses, found)


@formula
def _input(firm: Any, column: int) -> Real:
    columns, inputs, row = firm
    return as_in_training(item_at(columns[column], row, np.float64), inputs, column)


@kernel
def _forecast(tables: HybridTables, columns: Array, found: Forecasts) -> None:
    """Score each firm. `columns` has the address of each input."""
    hazards, recipes, gaps = tables.hazards, tables.recipes, tables.gaps
    # Loops of a fixed length can be unrolled, which lets these arrays live in registers.
    log_odds = cuda.local.array(MOST_HAZARDS, np.float64)
    size_free, count = cuda.local.array(MOST_HAZARDS, np.float64), hazards.intercepts.shape[2]
    for row in range(cuda.grid(1), len(found.parts), cuda.gridsize(1)):
        firm = columns, tables.inputs, row
        fault, remark, key = np.int64(NO_REMARK), np.int64(NO_REMARK), np.int64(0)
        for column in range(len(columns)):
            fault = with_fault(fault, _input(firm, column), tables.inputs, column)
        is_sampled = row % found.stride == 0
        for feature in range(len(found.sample)):
            value = feature_of(_input, firm, 0.0, recipes, feature)
            key = with_gap(key, value, gaps, feature)
            if is_sampled:
                found.sample[feature, row // found.stride] = value
        found.patterns[row] = pattern = pattern_of(hazards.keys, key)
        if pattern == UNKNOWN:
            cuda.atomic.max(found.unknown, 0, 1)
        part, size = hazards.parts[pattern], feature_of(_input, firm, 0.0, recipes, hazards.size)
        share, slope = curve_or(tables.curves, hazards.floor, size, 0.0), 1.0
        for layer in range(MOST_LAYERS - 1 if share != 0.0 else 0, -1, -1):
            first, weights = hazards.spans[layer, part, 0], hazards.weights[layer, pattern]
            slope = curve_or(tables.curves, hazards.slopes[layer, part], size, 1.0)
            remark = np.int64(NO_REMARK)  # the first layer's remark and slope stand
            for k in range(MOST_HAZARDS):
                log_odds[k] = hazards.intercepts[layer, pattern, min(k, count - 1)]
            for curve in range(first, hazards.spans[layer, part, 1]):
                feature = hazards.features[curve]
                value = feature_of(_input, firm, 0.0, recipes, feature)
                remark = first_of(remark, value != value, gaps.remarks[feature])
                term = curve_at(tables.curves, curve, value)
                term = term if feature == hazards.size else slope * term
                for k in range(MOST_HAZARDS):
                    if k < count:
                        log_odds[k] += weights[curve - first, k] * term
            if layer:
                for k in range(MOST_HAZARDS):
                    size_free[k] = log_odds[k]
        gap = 0.0
        if share != 0.0:
            gap = size_free[0] - log_odds[0]
            for k in range(MOST_HAZARDS):
                log_odds[k] = floored(log_odds[k], size_free[k], share, k % 2 == 1)
        if found.sizing.shape[1]:
            found.sizing[SLOPE, row], found.sizing[FLOOR_SHARE, row] = slope, share
            found.sizing[FLOOR_GAP, row] = gap if gap == gap else 0.0
        found.outcomes[row], part = outcome_of(fault, remark, part, hazards)
        found.parts[row] = part
        pd, present = (math.nan if part == NO_PART else 0.0), 1.0
        found.figures[0, row] = log_odds[0] + pd
        for year in range(MOST_YEARS):
            if 2 * year < count:
                pd, present = a_year_on(pd, present, log_odds[2 * year], log_odds[2 * year + 1])
                found.figures[1 + year, row] = pd
