"""Tables that are read between their rows, at positions that were found once."""

from typing import Any, NamedTuple

from obligor_kernels.formulas.primitives import Real, Whole, floor, formula, precise


class Grids(NamedTuple):
    """A table for each column of positions, row by row and end to end.

    Each has a spare last row, so that any position has a row beyond it.
    """

    values: Any
    starts: Any  # of each table in `values`
    widths: Any


@formula
def cell_of(position: Real) -> tuple[Whole, Real]:
    """The row before a position, and how far beyond it that lies."""
    cell = floor(position)
    return cell, position - precise(cell)


@formula
def between(low: Real, high: Real, beyond: Real) -> Real:
    return low + beyond * (high - low)
