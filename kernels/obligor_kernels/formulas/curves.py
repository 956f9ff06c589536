"""Piecewise-linear curves, read from a table by binary search."""

from typing import Any, NamedTuple

from obligor_kernels.formulas.primitives import Real, at_least, at_most, formula, take, where

_HUGE = 1e300


class CurveTable(NamedTuple):
    """Curves end to end, each padded with infinite knots to the same power of two."""

    knots: Any
    values: Any
    slopes: Any
    missing: Any  # each curve's value at NaN


@formula
def curve_at(table: CurveTable, curve: int, x: Real) -> Real:
    """One curve's value at x. Beyond its first and last knot it is flat."""
    width = len(table.knots) // len(table.missing)
    first, stride = curve * width, width // 2
    held = at_most(at_least(x, table.knots[first]), _HUGE)
    cell = where(held >= table.knots[first + stride], first + stride, first)
    while stride > 1:
        stride //= 2
        cell = where(held >= take(table.knots, cell + stride), cell + stride, cell)
    value = take(table.values, cell) + take(table.slopes, cell) * (held - take(table.knots, cell))
    return where(x == x, value, table.missing[curve])
