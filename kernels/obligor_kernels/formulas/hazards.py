"""Default over several years, with other exits as a competing risk (Duan, Sun and Wang 2012).

The log-odds of each hazard are a weighted sum of curves. The weights depend on a firm's pattern,
which is the set of features that the firm lacks. A pattern's key is the exclusive or of the marks
of those features.

A firm's size may set the slope, which multiplies all curves except that of size. A model may also
have a second layer of curves, which ignores size and is a floor under small firms' PDs.
"""

import math
from typing import Any, NamedTuple

from obligor_kernels.formulas.curves import CurveTable, curve_at
from obligor_kernels.formulas.features import sound
from obligor_kernels.formulas.primitives import Mask, Real, Whole, at_least, exp, formula, where

MOST_YEARS = 10
MOST_HAZARDS = 2 * MOST_YEARS
NO_PART = 3  # the sub-model of a firm that none of the model's sub-models can score
NO_REMARK = 0x7FFF  # above every code of an outcome
UNKNOWN = 0  # the pattern of a firm whose key is not yet in the table
MOST_LAYERS = 2
NO_CURVE = -1
SLOPE, FLOOR_SHARE, FLOOR_GAP, SIZING = range(4)  # the rows of `Forecasts.sizing`


class Inputs(NamedTuple):
    """How each input column is scaled and checked."""

    scales: Any  # factors that convert to the money unit of training
    leasts: Any  # a market item must be above this to count; NaN for any other input
    faults: Any  # the outcome of a firm for which the input is infinite


class Gaps(NamedTuple):
    """The tables that turn a firm's missing features into its pattern's key and its outcome.

    Each table has one entry for each feature.
    """

    marks: Any
    roles: Any  # bits of the key that are set if the firm has any feature with that bit
    remarks: Any  # the outcome if the feature is missing and the firm's sub-model reads it


class Hazards(NamedTuple):
    """The tables of a model's hazards.

    The hazards are default in year 1, leaving in year 1, default in year 2, and so on.
    """

    features: Any  # the feature that each curve reads
    spans: Any  # for each layer and sub-model, its first curve and one past its last
    keys: Any  # each pattern's key, in rising order from the second on
    parts: Any  # each pattern's sub-model
    weights: Any  # by layer, pattern, curve of its sub-model, and hazard
    intercepts: Any  # by layer, pattern and hazard
    nothing: int  # the outcome of a firm that has no sub-model
    size: int  # the feature that the slopes and the floor's share are curves of
    slopes: Any  # for each layer and sub-model, a curve or `NO_CURVE`
    floor: int  # the curve of the share by which the floor counts, or `NO_CURVE`


class Forecasts(NamedTuple):
    figures: Any  # a row of the first year's log-odds, and a row of cumulative PDs for each year
    outcomes: Any
    parts: Any
    patterns: Any
    sample: Any  # a row for each feature, and a column for every `stride`-th firm
    stride: int
    unknown: Any  # one number, which is set if any firm's pattern is `UNKNOWN`
    sizing: Any  # the figures that a stress test needs for each firm; it has no columns if unwanted


@formula
def as_in_training(values: Real, inputs: Inputs, column: int) -> Real:
    values, least = values * inputs.scales[column], inputs.leasts[column]
    return sound(values, least) if least == least else values


@formula
def first_of(code: Whole, applies: Mask, other: int) -> Whole:
    """Return the outcome that takes precedence, which is the lower one."""
    return where(applies & (code > other), other, code)


@formula
def with_fault(fault: Whole, values: Real, inputs: Inputs, column: int) -> Whole:
    return first_of(fault, abs(values) == math.inf, inputs.faults[column])


@formula
def with_gap(key: Whole, values: Real, gaps: Gaps, feature: int) -> Whole:
    """Return the pattern key with a feature's mark if it is missing, or else with its role.

    Marks and roles have no bit in common, so the order of the features does not matter.
    """
    return where(values != values, key ^ gaps.marks[feature], key | gaps.roles[feature])


@formula
def pattern_of(keys: Any, key: Whole) -> int:
    low, high = 1, len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low if low < len(keys) and keys[low] == key else UNKNOWN


@formula
def outcome_of(fault: Whole, remark: Whole, part: Whole, hazards: Hazards) -> tuple[Whole, Whole]:
    """Return a firm's outcome and its sub-model. A firm with a fault gets `NO_PART`."""
    outcome = where(fault < NO_REMARK, fault, first_of(remark, part == NO_PART, hazards.nothing))
    return where(outcome == NO_REMARK, 0, outcome), where(fault < NO_REMARK, NO_PART, part)


@formula
def curve_or(curves: CurveTable, curve: int, size: Real, otherwise: Real) -> Real:
    return otherwise if curve == NO_CURVE else curve_at(curves, curve, size)


@formula
def floored(sized: Real, size_free: Real, share: Real, is_leaving: bool) -> Real:
    """Return the log-odds moved towards the floor by `share`, which is NaN for an unknown size.

    The hazard of leaving moves to the floor's even if that is lower, so that no later PD falls
    below the floor's.
    """
    floor = size_free if is_leaving else at_least(sized, size_free)
    mixed = where(share == 0.0, sized, share * floor + (1.0 - share) * sized)
    return where(share == share, mixed, size_free)


@formula
def a_year_on(pd: Real, present: Real, default: Real, leaving: Real) -> tuple[Real, Real]:
    """Return the cumulative PD and the chance of still being there, after one more year.

    `default` and `leaving` are that year's log-odds. Only a firm that has not defaulted can leave,
    so that the chances never add up to more than 1.
    """
    defaulting = present / (1.0 + exp(-default))
    return pd + defaulting, (present - defaulting) / (1.0 + exp(leaving))
