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

HESSIAN_ROWS_PER_FEATURE, FEWEST_HESSIAN_ROWS, HESSIAN_SHARE = 40, 10_000, 1 / 16
QUICK = 0.1  # an old Hessian serves while a round cuts the promised gain to this share
WARM_START_ABOVE, WARM_START_STRIDE = 100_000, 8  # a large fit starts from one on every 8th row
GOLDEN = (math.sqrt(5) - 1) / 2
BLOCK_ROWS = 1 << 20
LINE_SEARCH_STEPS = 60


class Design(ABC):
    """The features of the training rows."""

    backend: Backend
    size: int

    @abstractmethod
    def scores(self, theta: np.ndarray) -> Array:
        """Return φ·θ for every row."""

    @abstractmethod
    def weighted_sum(self, rows: Array, weights: Array) -> np.ndarray:
        """Return Σ weight · φ over these rows."""

    @abstractmethod
    def features(self, rows: Array) -> Array:
        """Return the features φ of a few rows, as a matrix with a row for each."""

    def at(self, theta: np.ndarray) -> "Design":
        """Return the design whose features are the derivatives of the scores at θ."""
        return self

    @abstractmethod
    def thinned(self, stride: int) -> "Design":
        """Return the same design for every `stride`-th row."""


def quasi_random_draws(backend: Backend, rows: int) -> Array:
    """Return a number between 0 and 1 for each row, spread evenly over any stretch of rows."""
    turns = backend.xp.arange(1, rows + 1) * GOLDEN
    return turns - backend.xp.floor(turns)


def gram(design: Design, weights: Array, draws: Array, wanted: int, block_rows: int) -> np.ndarray:
    """Return an estimate of Σ weight · φ φᵀ from at most about `wanted` rows.

    A 1 is appended to each row's features. A row is drawn in proportion to its weight, as a rare
    class may weigh as much as the rest.
    """
    xp = design.backend.xp
    least = float(weights.sum()) / wanted if int(xp.count_nonzero(weights > 0)) > wanted else 0.0
    rows = xp.flatnonzero(weights > least * draws)
    total, roots = xp.zeros((design.size + 1,) * 2), xp.sqrt(xp.maximum(weights[rows], least))
    for start in range(0, len(rows), block_rows):
        block = slice(start, start + block_rows)
        weighted = xp.empty((len(roots[block]), design.size + 1))
        weighted[:, -1] = roots[block]
        xp.multiply(design.features(rows[block]), roots[block, None], out=weighted[:, :-1])
        total += weighted.T @ weighted
    return design.backend.to_host(total)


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
    """A loss, given by its derivative, which is called the pull.

    The pull rises from 0 to `cap` at a rate of 1 / `width`.
    """

    width: float
    cap: float
    at_zero: float

    def pull(self, slack: Array) -> Array:
        pull = slack * (1 / self.width)
        if self.at_zero:
            pull += self.at_zero
        return pull.clip(0.0, self.cap, out=pull)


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
    thin = slice(None, None, WARM_START_STRIDE)
    if len(signs) > WARM_START_ABOVE and np.ptp(signs[thin]) > 0:
        thin_costs = costs[thin] * WARM_START_STRIDE
        rough = PrimalSettings(settings.squared, 0.01, settings.most_rounds, settings.memory)
        theta, intercept, rounds, _ = solve_primal(
            backend, design.thinned(WARM_START_STRIDE), signs[thin], thin_costs, rough, directions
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
        self.signed_costs = self.signs * self.costs
        self.draws = quasi_random_draws(backend, len(signs))
        self.theta, self.rounds = theta, 0
        self.directions = np.zeros(len(theta)) if directions is None else np.append(directions, 0)
        self.penalised = np.append(np.ones(design.size), 0.0)
        self.slack = 1.0 - self._margins(theta)
        self.pull = backend.xp.zeros(len(signs))
        self.force = np.zeros(len(theta))  # Σ cost · pull · y · φ

    def minimise(self, loss: _Loss, tolerance: float) -> bool:
        hessian, last_slope = None, 0.0
        while self.rounds < self.settings.most_rounds:
            self._set_pull(loss.pull(self.slack))
            gradient = self.penalised * self.theta - self.force
            step = None if hessian is None else self._newton_step(hessian, gradient)
            if step is None or gradient @ step < QUICK * last_slope:
                hessian = self._hessian(loss)
                step = self._newton_step(hessian, gradient)
            slope = last_slope = float(gradient @ step)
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
            change = pull[block] - self.pull[block]
            if len(rows := self.backend.xp.flatnonzero(change != 0)):
                change *= self.signed_costs[block]
                sums = self.design.weighted_sum(start + rows if start else rows, change.take(rows))
                self.force += np.append(sums, float(change.sum()))
        self.pull = pull

    def _hessian(self, loss: _Loss) -> np.ndarray:
        size, curved = self.design.size, self.pull > 0.0
        if loss.cap < math.inf:
            curved &= self.pull < loss.cap
        hessian = np.diag(self.penalised)
        hessian[-1, -1] = 0.0 if bool(curved.any()) else 1.0
        share = int(HESSIAN_SHARE * len(curved))  # too few rows miss the rare features
        wanted = max(HESSIAN_ROWS_PER_FEATURE * size, FEWEST_HESSIAN_ROWS, share)
        block_rows = max(1, min(1024, self.settings.memory // (32 * (size + 1))))
        weights = self.backend.xp.where(curved, self.costs, 0.0)
        return hessian + gram(self.design, weights, self.draws, wanted, block_rows) / loss.width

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
            pull = loss.pull(self.slack - (change if length == 1 else length * change))
            return float(own @ (self.theta + length * step)) - float(weighted @ pull)

        length = _line_search(slope_at, slope, 1.0 if self.directions.any() else math.inf)
        self.slack -= change if length == 1 else length * change
        self.theta = self.theta + length * step
        self.theta[self.theta * self.directions < 0] = 0.0  # rounding can cross a bound


def _line_search(slope_at: Callable[[float], float], first_slope: float, longest: float) -> float:
    """Return a step length at which the slope of a convex function has nearly vanished."""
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
