"""An SVM's kernel function for one pair of points, in float32 or float64.

Points come scaled (see `svm.space`), so that every kernel is a fixed function of one number u:
either x·z plus an offset that each point carries as its last coordinate, or -‖x - z‖²/2. For the
Gaussian kernel the two are equal; the first is quicker, the second safe from cancellation.
"""

from typing import NamedTuple

import numpy as np

from obligor_kernels.formulas.primitives import Real, at_least, at_most, exp2, expm1, formula, sqrt

GAUSSIAN, LAPLACE, POLYNOMIAL, SIGMOID = range(4)

# As float32 these are exact, and do not drag a GPU's float32 arithmetic into float64.
_NEGLIGIBLE, _SATURATED = np.float32(-80), np.float32(40)
_HALF, _TWO = np.float32(0.5), np.float32(2)


class Similarity(NamedTuple):
    shape: int
    degree: int = 1
    by_distance: bool = False


@formula
def add_product(total: Real, x: Real, z: Real) -> Real:
    return total + x * z


@formula
def add_squared_gap(total: Real, x: Real, z: Real) -> Real:
    return total + (x - z) * (x - z)


@formula
def similarity_from(total: Real, kernel: Similarity) -> Real:
    """Return the kernel's value, from the sum of products or squared gaps over the coordinates."""
    u = -_HALF * total if kernel.by_distance else total
    if kernel.shape == GAUSSIAN:
        return exp2(at_least(u, _NEGLIGIBLE))
    if kernel.shape == LAPLACE:
        return exp2(at_least(-sqrt(total), _NEGLIGIBLE))
    if kernel.shape == SIGMOID:
        grown = expm1(at_most(_TWO * u, _SATURATED))
        return grown / (grown + _TWO)
    power = u
    for _ in range(kernel.degree - 1):
        power = power * u
    return power
