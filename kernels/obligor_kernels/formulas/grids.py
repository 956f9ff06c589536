"""Linear interpolation between the rows of tables, at positions that were computed beforehand."""

from typing import Any, NamedTuple

from obligor_kernels.formulas.primitives import Real, Whole, floor, formula, precise


class Grids(NamedTuple):
    """A table for each column of positions, row by row and end to end.

    Each has a spare last row, so that any position has a row beyond it.
    """

    values: Any
    starts: Any  # where each table starts in `values`
    widths: Any


@formula
def cell_of(position: Real) -> tuple[Whole, Real]:
    """Return the row at or before a position, and how far the position lies beyond that row."""
    cell = floor(position)
    return cell, position - precise(cell)


@formula
def between(low: Real, high: Real, beyond: Real) -> Real:
    return low + beyond * (high - low)
