"""One step of sequential minimal optimisation with second-order selection (Fan, Chen, Lin 2005).

The dual is written in signed coefficients β = y α: minimise β·Kβ/2 - y·β, with Σβ = 0 and each β
between its bounds. Its gradient is Kβ - y. A step raises one β and lowers another by as much.
"""

import math
from typing import Any, NamedTuple

from obligor_kernels.formulas.primitives import Mask, Real, at_least, formula, where

LEAST_CURVATURE = 1e-12  # for duplicate rows, and kernels that are not positive definite
# Work on a working set ends once its gap has shrunk to this share. Going on would move rows that
# later rounds move again, and each move costs a kernel value for every row.
PROGRESS = 0.25


class Dual(NamedTuple):
    """The dual problem and its state, as arrays."""

    beta: Any
    gradient: Any
    lower: Any
    upper: Any


@formula
def candidate(beta: Real, gradient: Real, lower: Real, upper: Real) -> tuple[Real, Real]:
    """Return the gradient where β can rise, and minus the gradient where β can fall.

    Each result is infinite where β cannot move that way.
    """
    return where(beta < upper, gradient, math.inf), where(beta > lower, -gradient, math.inf)


@formula
def can_matter(rising: Real, falling: Real, least: float, most: float) -> Mask:
    """Return whether a row can be in a pair that violates optimality.

    A row at a bound cannot, if its gradient lies beyond `least` or `most`.
    """
    return (rising <= most) | (falling <= -least)


@formula
def curvature(own_i: Real, own_j: Real, shared: Real) -> Real:
    return at_least(own_i + own_j - 2.0 * shared, LEAST_CURVATURE)


@formula
def stopping_gap(first_gap: float, tolerance: float) -> float:
    return max(PROGRESS * first_gap, 0.5 * tolerance)


@formula
def move_pair(dual: Dual, i: int, j: int, bend: float) -> float:
    """Raise β[i] and lower β[j] by the best step that the bounds allow, and return that step."""
    room_i, room_j = dual.upper[i] - dual.beta[i], dual.beta[j] - dual.lower[j]
    step = min((dual.gradient[j] - dual.gradient[i]) / bend, room_i, room_j)
    dual.beta[i] = dual.upper[i] if step == room_i else dual.beta[i] + step
    dual.beta[j] = dual.lower[j] if step == room_j else dual.beta[j] - step
    return step
