"""Whether one figure of a row lies within the bounds that a check holds it to."""

import math
from typing import NamedTuple

from obligor_kernels.formulas.primitives import Mask, Real, formula

# What a row can be counted as. A row must be COUNTED to be anything else.
COUNTED, UNTYPICAL, UNUSUAL, EXTREME, UNBELIEVABLE = range(5)
VERDICTS = 5


class Limits(NamedTuple):
    """The bounds of one check.

    The figure is `top / (first + second)`. Each pair of bounds has the lower one first.
    """

    typical: tuple[float, float]
    usual: tuple[float, float]
    utmost: tuple[float, float]
    believable: tuple[float, float]
    floor: float  # a figure counts only if it is above this, and finite
    ignored: float  # a figure that does not count, or NaN
    drops_sign: bool  # whether the absolute value of `top` is taken


@formula
def figure_of(top: Real, first: Real, second: Real, limits: Limits) -> Real:
    return (abs(top) if limits.drops_sign else top) / (first + second)


@formula
def _outside(figure: Real, bounds: tuple[float, float]) -> Mask:
    return (figure < bounds[0]) | (figure > bounds[1])


@formula
def verdicts_on(figure: Real, limits: Limits) -> tuple[Mask, Mask, Mask, Mask, Mask]:
    """Return whether the row is `COUNTED`, `UNTYPICAL` and so on, in the order of those names."""
    counts = (figure > limits.floor) & (figure < math.inf) & (figure != limits.ignored)
    return (
        counts,
        counts & _outside(figure, limits.typical),
        counts & _outside(figure, limits.usual),
        counts & _outside(figure, limits.utmost),
        counts & _outside(figure, limits.believable),
    )
