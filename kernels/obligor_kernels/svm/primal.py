"""SVMs that are linear in a few hundred features, for millions of rows (Chapelle 2007).

Newton's method minimises ‖θ‖²/2 + Σ cost · loss(1 - y (φ·θ + b)). The hinge is rounded over a
narrow zone, which narrows further as the fit goes on. A round takes one pass over all rows for the
scores, one over the rows whose pull changed for the gradient, and a sample for the Hessian.
The features φ are never held whole: a `Design` computes what is asked of them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from obligor_kernels.backend import Array, Backend

HESSIAN_ROWS_PER_FEATURE, FEWEST_HESSIAN_ROWS = 40, 10_000
REHEARSE_ABOVE, REHEARSAL_STRIDE = 100_000, 8  # a large fit starts from one on every 8th row
BLOCK_ROWS = 1 << 20
LINE_SEARCH_STEPS = 60


class Design(ABC):
    """The features of the training rows."""

    size: int

    @abstractmethod
    def scores(self, theta: np.ndarray) -> Array:
        """φ·θ for every row."""

    @abstractmethod
    def weighted_sum(self, rows: Array, weights: Array) -> np.ndarray:
        """Σ weight · φ over some rows."""

    @abstractmethod
    def features(self, rows: Array) -> Array:
        """φ for a few rows, one a row."""

    @abstractmethod
    def thinned(self, stride: int) -> "Design":
        """The same features for every `stride`-th row."""


@dataclass(frozen=True)
class PrimalSettings:
    squared: bool
    tolerance: float
    most_rounds: int
    memory: int


class PrimalSolution(NamedTuple):
    theta: np.ndarray
    intercept: float
    rounds: int
    converged: bool


class _Loss(NamedTuple):
    """A loss by its derivative, which rises from 0 to `cap` at a rate of 1 / `width`."""

    width: float
    cap: float
    at_zero: float

    def pull(self, slack: Array) -> Array:
        return (slack / self.width + self.at_zero).clip(0.0, self.cap)


_SQUARED_HINGE = _Loss(0.5, math.inf, 0.0)


def solve_primal(
    backend: Backend,
    design: Design,
    signs: np.ndarray,
    costs: np.ndarray,
    settings: PrimalSettings,
    directions: np.ndarray | None = None,
) -> PrimalSolution:
    """Fit labels of ±1. Where `directions` is 1 or -1, θ keeps that sign."""
    widths = [w for w in (2.0, 0.3, 0.05, 0.01, 1e-3, 1e-4) if w > 10 * settings.tolerance]
    hinges = [_Loss(width, 1.0, 0.5) for width in (*widths, 10 * settings.tolerance)]
    losses = [_SQUARED_HINGE] if settings.squared else hinges
    start, rounds = np.zeros(design.size + 1), 0
    thin = slice(None, None, REHEARSAL_STRIDE)
    if len(signs) > REHEARSE_ABOVE and np.ptp(signs[thin]) > 0:
        thin_costs = costs[thin] * REHEARSAL_STRIDE
        rough = PrimalSettings(settings.squared, 0.01, settings.most_rounds, settings.memory)
        theta, intercept, rounds, _ = solve_primal(
            backend, design.thinned(REHEARSAL_STRIDE), signs[thin], thin_costs, rough, directions
        )
        start, losses = np.append(theta, intercept), losses[-2:]
    newton = _Newton(backend, design, signs, costs, start, directions, settings)
    for loss in losses[:-1]:
        newton.minimise(loss, max(settings.tolerance, 0.01))
    converged = newton.minimise(losses[-1], settings.tolerance)
    theta = newton.theta
    return PrimalSolution(theta[:-1], float(theta[-1]), rounds + newton.rounds, converged)


class _Newton:
    """The state of a fit. Here θ ends with the intercept, which has no penalty."""

    def __init__(
        self,
        backend: Backend,
        design: Design,
        signs: np.ndarray,
        costs: np.ndarray,
        theta: np.ndarray,
        directions: np.ndarray | None,
        settings: PrimalSettings,
    ) -> None:
        self.backend, self.design, self.settings = backend, design, settings
        self.signs, self.costs = backend.asarray(signs), backend.asarray(costs)
        self.theta, self.rounds = theta, 0
        self.directions = np.zeros(len(theta)) if directions is None else np.append(directions, 0)
        self.penalised = np.append(np.ones(design.size), 0.0)
        self.slack = 1.0 - self._margins(theta)
        self.pull = backend.xp.zeros(len(signs))
        self.force = np.zeros(len(theta))  # Σ cost · pull · y · φ

    def minimise(self, loss: _Loss, tolerance: float) -> bool:
        while self.rounds < self.settings.most_rounds:
            self._set_pull(loss.pull(self.slack))
            gradient = self.penalised * self.theta - self.force
            step = self._newton_step(self._hessian(loss), gradient)
            slope = float(gradient @ step)
            scale = self.theta[:-1] @ self.theta[:-1] / 2 + float(self.costs @ self.pull)
            if not math.isfinite(slope):
                raise OverflowError
            if -slope <= tolerance**2 * scale:
                return True
            self.rounds += 1
            self._move_along(step, slope, loss)
        return False

    def _margins(self, theta: np.ndarray) -> Array:
        margins = self.design.scores(theta[:-1])
        margins += theta[-1]
        margins *= self.signs
        return margins

    def _set_pull(self, pull: Array) -> None:
        for start in range(0, len(pull), BLOCK_ROWS):
            block = slice(start, start + BLOCK_ROWS)
            rows = start + self.backend.xp.flatnonzero(pull[block] != self.pull[block])
            if len(rows):
                change = (pull[rows] - self.pull[rows]) * self.costs[rows] * self.signs[rows]
                self.force += np.append(self.design.weighted_sum(rows, change), float(change.sum()))
        self.pull = pull

    def _hessian(self, loss: _Loss) -> np.ndarray:
        xp, size = self.backend.xp, self.design.size
        curved = xp.flatnonzero((self.pull > 0.0) & (self.pull < loss.cap))
        stride = 1 + len(curved) // max(HESSIAN_ROWS_PER_FEATURE * size, FEWEST_HESSIAN_ROWS)
        sample = curved[self.rounds % stride :: stride]
        hessian = np.diag(self.penalised)
        hessian[-1, -1] = 0.0 if len(sample) else 1.0
        block_rows = max(1, min(4096, self.settings.memory // (32 * (size + 1))))
        for start in range(0, len(sample), block_rows):
            rows = sample[start : start + block_rows]
            weighted = xp.empty((len(rows), size + 1))
            weighted[:, -1] = roots = xp.sqrt(self.costs[rows] * (stride / loss.width))
            xp.multiply(self.design.features(rows), roots[:, None], out=weighted[:, :-1])
            hessian += self.backend.to_host(weighted.T @ weighted)
        return hessian

    def _newton_step(self, hessian: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        if not (np.isfinite(hessian).all() and np.isfinite(gradient).all()):
            raise OverflowError
        unit = 1 / np.sqrt(np.diag(hessian))  # features in any units give the same step
        root = linalg.cholesky(hessian * np.outer(unit, unit) + 1e-12 * np.eye(len(unit)))
        target = linalg.solve_triangular(root, -gradient * unit, trans="T")
        if not self.directions.any():
            return unit * linalg.solve_triangular(root, target)
        to_zero = -self.theta / unit
        bounds = (
            np.where(self.directions > 0, to_zero, -np.inf),
            np.where(self.directions < 0, to_zero, np.inf),
        )
        return unit * optimize.lsq_linear(root, target, bounds, method="bvls").x

    def _move_along(self, step: np.ndarray, slope: float, loss: _Loss) -> None:
        change = self._margins(step)
        weighted, own = change * self.costs, self.penalised * step

        def slope_at(length: float) -> float:
            pull = loss.pull(self.slack - length * change)
            return float(own @ (self.theta + length * step)) - float(weighted @ pull)

        length = _line_search(slope_at, slope, 1.0 if self.directions.any() else math.inf)
        self.slack -= length * change
        self.theta = self.theta + length * step
        self.theta[self.theta * self.directions < 0] = 0.0  # rounding can cross a bound


def _line_search(slope_at: Callable[[float], float], first_slope: float, longest: float) -> float:
    """A length at which the slope of a convex function has nearly vanished."""
    low, low_slope, high, high_slope, length = 0.0, first_slope, math.inf, math.inf, 1.0
    for _ in range(LINE_SEARCH_STEPS):
        slope = slope_at(length)
        if abs(slope) <= -0.1 * first_slope or (slope < 0 and length == longest):
            return length
        if slope < 0:
            low, low_slope = length, slope
        else:
            high, high_slope = length, slope
        if high == math.inf:
            length = min(2 * length, longest)
        else:
            length = low + (high - low) * min(max(low_slope / (low_slope - high_slope), 0.2), 0.8)
    return low
