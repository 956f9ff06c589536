"""A logit whose slope depends on a firm's size.

Accounts tell little about tiny firms and much about large ones. With one slope for all, the tiny
firms flatten the large ones' PDs. So the log-odds are a + b z + c z² + exp(g z) s, where z is the
number of powers of ten by which a firm is larger than the median one, and s is the curves' sum.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from obligor.training.splines import KNOTS, Basis
from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve
from obligor_kernels.svm.primal import Design

_DECADES = np.linspace(-2, 2, KNOTS - 1)  # beyond this range of z, size has no further effect


def level_basis(log_sizes: np.ndarray) -> Basis:
    known = log_sizes[~np.isnan(log_sizes)]
    knots = np.median(known) + math.log(10) * _DECADES
    return Basis(knots, np.column_stack([_DECADES, _DECADES**2])).centred(known)


def decades_of(log_sizes: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return z, the powers of ten by which each firm is larger than the median firm.

    A firm of unknown size counts as the median firm.
    """
    return np.nan_to_num(np.interp(log_sizes, knots, _DECADES))


def slope_curve(knots: np.ndarray, growth: float) -> Curve:
    return Curve(knots, np.exp(growth * _DECADES), 1.0)


@dataclass
class SizedDesign(Design):
    """The design of a logit whose slope depends on size.

    The weights are those of `curves`, then those of `level`, and last g. The scores are not linear
    in g, so the features are the scores' derivatives at the weights that were given to `at`.
    """

    backend: Backend
    curves: Design
    level: Design
    decades: Array
    slopes: Array = None
    by_growth: Array = None

    def __post_init__(self) -> None:
        self.size = self.curves.size + self.level.size + 1

    def at(self, theta: np.ndarray) -> "SizedDesign":
        slopes, sums = self._slopes_and_sums(theta)
        return replace(self, slopes=slopes, by_growth=self.decades * slopes * sums)

    def scores(self, theta: np.ndarray) -> Array:
        slopes, sums = self._slopes_and_sums(theta)
        return self.level.scores(theta[self.curves.size : -1]) + slopes * sums

    def weighted_sum(self, rows: Array, weights: Array) -> np.ndarray:
        return np.r_[
            self.curves.weighted_sum(rows, weights * self.slopes[rows]),
            self.level.weighted_sum(rows, weights),
            float((weights * self.by_growth[rows]).sum()),
        ]

    def features(self, rows: Array) -> Array:
        curves = self.curves.features(rows) * self.slopes[rows][:, None]
        others = self.level.features(rows), self.by_growth[rows][:, None]
        return self.backend.xp.concatenate([curves, *others], axis=1)

    def thinned(self, stride: int) -> Design:
        curves, level = self.curves.thinned(stride), self.level.thinned(stride)
        return SizedDesign(
            self.backend, curves, level, self.backend.asarray(self.decades[::stride])
        )

    def _slopes_and_sums(self, theta: np.ndarray) -> tuple[Array, Array]:
        slopes = self.backend.xp.exp(float(theta[-1]) * self.decades)
        return slopes, self.curves.scores(theta[: self.curves.size])
