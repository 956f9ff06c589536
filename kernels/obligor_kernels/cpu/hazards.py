"""Scoring with a hybrid model on a CPU, a vector of firms at a time.

All intermediate values stay in the nearest cache.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows, write_rows
from obligor_kernels.cpu.compiler import cpu_loop, inlined
from obligor_kernels.cpu.lanes import DOUBLES, any_set, first_set
from obligor_kernels.cpu.memory import array_at, lane, load, repeat, store
from obligor_kernels.formulas.curves import curve_at
from obligor_kernels.formulas.features import feature_of
from obligor_kernels.formulas.hazards import (
    FLOOR_GAP,
    FLOOR_SHARE,
    MOST_HAZARDS,
    MOST_LAYERS,
    NO_PART,
    NO_REMARK,
    SLOPE,
    UNKNOWN,
    Forecasts,
    Hazards,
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
from obligor_kernels.formulas.primitives import Mask, Real, Whole, formula, where
from obligor_kernels.hazards import HybridTables


class _Vectors(NamedTuple):
    """Scratch memory: one vector for each input, feature, curve, and hazard of each layer."""

    inputs: Array
    features: Array
    terms: Array
    log_odds: Array


def fill_forecasts(
    backend: CpuBackend, tables: HybridTables, columns: Sequence[Array], found: Forecasts
) -> None:
    # Passing addresses lets one compiled loop read any number of columns without a copy.
    columns = [backend.asarray(column) for column in columns]
    addresses = np.array([column.ctypes.data for column in columns], np.int64)
    counts = (
        len(columns),
        len(found.sample),
        len(tables.hazards.features),
        MOST_LAYERS * MOST_HAZARDS,
    )

    def task(start: int, stop: int) -> None:
        room = _Vectors(*(backend.scratch(count * DOUBLES, np.float64) for count in counts))
        _forecast(start, stop, tables, addresses, columns[0], found, room)

    backend.run_rows(task, len(found.parts))


@formula
def _vector(vectors: Array, position: int) -> Real:
    return load(vectors, position * DOUBLES, DOUBLES)


@cpu_loop
def _forecast(
    start: int,
    stop: int,
    tables: HybridTables,
    addresses: Array,
    first_column: Array,
    found: Forecasts,
    room: _Vectors,
) -> None:
    hazards, zero = tables.hazards, repeat(0.0, DOUBLES)
    for row in range(start, stop, DOUBLES):
        fault, key = repeat(NO_REMARK, DOUBLES), repeat(0, DOUBLES)
        for column in range(len(addresses)):
            values = read_rows(array_at(addresses[column], first_column), row)
            values = as_in_training(values, tables.inputs, column)
            fault = with_fault(fault, values, tables.inputs, column)
            store(room.inputs, column * DOUBLES, values)
        for feature in range(len(found.sample)):
            values = feature_of(_vector, room.inputs, zero, tables.recipes, feature)
            key = with_gap(key, values, tables.gaps, feature)
            store(room.features, feature * DOUBLES, values)
        for place in range(-(-row // found.stride), -(-min(row + DOUBLES, stop) // found.stride)):
            at = place * found.stride - row
            for feature in range(len(found.sample)):
                found.sample[feature, place] = room.features[feature * DOUBLES + at]
        pattern, part = _patterns(key, hazards, found)
        size, remark, slope = _vector(room.features, hazards.size), repeat(NO_REMARK, DOUBLES), zero
        share = curve_or(tables.curves, hazards.floor, size, zero)
        layers = MOST_LAYERS if any_set(share != 0.0) else 1
        # Layer 0 comes last, so that its remark and slope are kept.
        for layer in range(layers - 1, -1, -1):
            remark, slope = _read_curves(layer, part, size, tables, room)
            _add_up(layer, pattern, (part != NO_PART) & (fault == NO_REMARK), hazards, room)
        outcome, part = outcome_of(fault, remark, part, hazards)
        if found.sizing.size:
            gap = _vector(room.log_odds, MOST_HAZARDS) - _vector(room.log_odds, 0)
            write_rows(found.sizing[SLOPE], row, slope)
            write_rows(found.sizing[FLOOR_SHARE], row, share)
            write_rows(found.sizing[FLOOR_GAP], row, where((share != 0.0) & (gap == gap), gap, 0.0))
        for hazard in range(hazards.intercepts.shape[2] if layers > 1 else 0):
            sized = _vector(room.log_odds, hazard)
            size_free = _vector(room.log_odds, MOST_HAZARDS + hazard)
            store(
                room.log_odds, hazard * DOUBLES, floored(sized, size_free, share, hazard % 2 == 1)
            )
        write_rows(found.outcomes, row, outcome)
        write_rows(found.parts, row, part)
        write_rows(found.patterns, row, pattern)
        write_rows(found.figures[0], row, _vector(room.log_odds, 0))
        pd, present = zero, zero + 1.0
        for year in range(len(found.figures) - 1):
            default, leaving = (
                _vector(room.log_odds, 2 * year),
                _vector(room.log_odds, 2 * year + 1),
            )
            pd, present = a_year_on(pd, present, default, leaving)
            write_rows(found.figures[1 + year], row, pd)


@inlined
def _patterns(key: Whole, hazards: Hazards, found: Forecasts) -> tuple[Whole, Whole]:
    """Return each firm's pattern and sub-model, looking up each distinct pattern once."""
    pattern, part, is_left = key, key, key == key
    while any_set(is_left):
        wanted = lane(key, first_set(is_left))
        own, is_member = pattern_of(hazards.keys, wanted), key == wanted
        if own == UNKNOWN:
            found.unknown[0] = 1
        pattern, part = where(is_member, own, pattern), where(is_member, hazards.parts[own], part)
        is_left = is_left & ~is_member
    return pattern, part


@inlined
def _read_curves(
    layer: int, part: Whole, size: Real, tables: HybridTables, room: _Vectors
) -> tuple[Whole, Real]:
    """Evaluate the curves of each sub-model that a firm uses, into `room.terms`.

    Return each firm's remark on its first missing feature, and its slope.
    """
    hazards, remark, one = tables.hazards, repeat(NO_REMARK, DOUBLES), repeat(1.0, DOUBLES)
    own_slope = one
    for code in range(NO_PART):
        if not any_set(part == code):
            continue
        slope = curve_or(tables.curves, hazards.slopes[layer, code], size, one)
        own_slope = where(part == code, slope, own_slope)
        for curve in range(hazards.spans[layer, code, 0], hazards.spans[layer, code, 1]):
            feature = hazards.features[curve]
            values = _vector(room.features, feature)
            term = curve_at(tables.curves, curve, values)
            store(room.terms, curve * DOUBLES, term if feature == hazards.size else slope * term)
            if any_set(values != values):
                is_gap = (values != values) & (part == code)
                remark = first_of(remark, is_gap, tables.gaps.remarks[feature])
    return remark, own_slope


@inlined
def _add_up(layer: int, pattern: Whole, is_left: Mask, hazards: Hazards, room: _Vectors) -> None:
    """Sum the weighted curves into `room.log_odds`, one pattern after another.

    A firm outside the mask `is_left` gets NaN.
    """
    count, start = hazards.intercepts.shape[2], layer * MOST_HAZARDS
    for place in range(start, start + count):
        store(room.log_odds, place * DOUBLES, repeat(math.nan, DOUBLES))
    while any_set(is_left):
        own = lane(pattern, first_set(is_left))
        is_member, weights = is_left & (pattern == own), hazards.weights[layer, own]
        span = hazards.spans[layer, hazards.parts[own]]
        for hazard in range(0, count, 2):
            default = repeat(hazards.intercepts[layer, own, hazard], DOUBLES)
            leaving = repeat(hazards.intercepts[layer, own, hazard + 1], DOUBLES)
            at, place = hazard, start + hazard
            for curve in range(span[0], span[1]):
                term, pair = _vector(room.terms, curve), load(weights, at, 2)
                default, leaving = default + lane(pair, 0) * term, leaving + lane(pair, 1) * term
                at += count
            default = where(is_member, default, _vector(room.log_odds, place))
            leaving = where(is_member, leaving, _vector(room.log_odds, place + 1))
            store(room.log_odds, place * DOUBLES, default)
            store(room.log_odds, (place + 1) * DOUBLES, leaving)
        is_left = is_left & ~is_member
