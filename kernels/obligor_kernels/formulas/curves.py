"""Piecewise-linear curves, read from a table by binary search."""

from typing import Any, NamedTuple

from obligor_kernels.formulas.primitives import (
    NEAR,
    Real,
    Whole,
    at_least,
    at_most,
    formula,
    take,
    take_near,
    where,
)

_HUGE = 1e300


class CurveTable(NamedTuple):
    """Curves end to end, each padded with infinite knots to the same power of two."""

    knots: Any
    values: Any
    slopes: Any
    missing: Any  # each curve's value at NaN


@formula
def curve_at(table: CurveTable, curve: int, x: Real) -> Real:
    """Return one curve's value at x. The curve is flat beyond its first and last knots."""
    if len(table.knots) == NEAR * len(table.missing):
        return _searched(take_near, NEAR, table, curve, x)
    return _searched(_take_far, len(table.knots) // len(table.missing), table, curve, x)


@formula
def _take_far(table: Any, first: int, index: Whole) -> Real:
    return take(table, first + index)


@formula
def _searched(look_up: Any, width: int, table: CurveTable, curve: int, x: Real) -> Real:
    first, stride = curve * width, width // 2
    lowest, middle = table.knots[first], table.knots[first + stride]
    held = at_most(at_least(x, lowest), _HUGE)
    cell, knot = where(held >= middle, stride, 0), where(held >= middle, middle, lowest)
    while stride > 1:
        stride //= 2
        further = look_up(table.knots, first, cell + stride)
        is_beyond = held >= further
        cell, knot = where(is_beyond, cell + stride, cell), where(is_beyond, further, knot)
    value = look_up(table.values, first, cell) + look_up(table.slopes, first, cell) * (held - knot)
    return where(x == x, value, table.missing[curve])
