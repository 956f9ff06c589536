"""A logit with a quadratic penalty, and a lower bound on each weight."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from obligor.training.logit import softplus
from obligor_kernels.svm.primal import WARM_START_STRIDE, Design, gram, quasi_random_draws

MOST_ROWS = 200_000
ROUNDS, CLOSE_ENOUGH = 40, 1e-4  # the tolerance is a gain in log-likelihood
# Progress is quick if a step leaves at most this share of the gain that was expected before it.
QUICK = 0.1
WARM_START_ABOVE = HESSIAN_ROWS = 10_000
BLOCK_ROWS = 1 << 10


class Prior(NamedTuple):
    """A quadratic penalty on the weights w, with a lower bound (`least`) for each weight.

    The penalty is half of (w − centre)ᵀ precision (w − centre).
    """

    centre: np.ndarray
    precision: np.ndarray
    least: np.ndarray


def ridge(count: int, spread: float) -> Prior:
    """Return the prior of `count` unbounded weights with mean 0 and standard deviation `spread`."""
    return Prior(np.zeros(count), np.eye(count) / spread**2, np.full(count, -np.inf))


def joined(priors: Sequence[Prior]) -> Prior:
    centres, precisions, least = zip(*priors, strict=True)
    return Prior(np.concatenate(centres), linalg.block_diag(*precisions), np.concatenate(least))


class Rises(NamedTuple):
    """Pairs of rows, of which the second should score higher by `least`.

    The penalty is `weight` times the square of each shortfall.
    """

    lower: Design
    higher: Design
    least: np.ndarray
    weight: float

    def shortfalls(self, theta: np.ndarray) -> np.ndarray:
        rises = self.higher.scores(theta) - self.lower.scores(theta)
        return np.maximum(self.least - self.lower.backend.to_host(rises), 0)

    def penalty(self, theta: np.ndarray) -> float:
        return self.weight * float(np.square(self.shortfalls(theta)).sum())

    def derivatives(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the penalty's gradient and its Hessian, with the intercept's zeros last."""
        backend, shortfalls = self.lower.backend, self.shortfalls(theta)
        lower, higher, short = (
            self.lower.at(theta),
            self.higher.at(theta),
            np.flatnonzero(shortfalls),
        )
        gradient, hessian = np.zeros(len(theta) + 1), np.zeros((len(theta) + 1,) * 2)
        for start in range(0, len(short), BLOCK_ROWS):
            rows = backend.asarray(block := short[start : start + BLOCK_ROWS], np.int64)
            changes = higher.features(rows) - lower.features(rows)
            gradient[:-1] -= backend.to_host(backend.asarray(shortfalls[block]) @ changes)
            hessian[:-1, :-1] += backend.to_host(changes.T @ changes)
        return 2 * self.weight * gradient, 2 * self.weight * hessian


def thinned(y: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a sample of at most about `MOST_ROWS` rows, and the weight of each sampled row.

    Every row of a rare class is kept.
    """
    if len(y) <= MOST_ROWS:
        return np.arange(len(y)), np.ones(len(y))
    chance = np.minimum(1, (y / max(y.mean(), 1e-12) + 1) * MOST_ROWS / (2 * len(y)))
    rows = np.flatnonzero(np.random.default_rng(seed).random(len(y)) < chance)
    return rows, 1 / chance[rows]


def fit_bounded_logit(
    design: Design, y: np.ndarray, counts: np.ndarray, prior: Prior, rises: Rises | None = None
) -> tuple[np.ndarray, float]:
    """Fit the logit by Newton's method, and return its weights and its intercept.

    `y` may hold probabilities, and `counts` holds the weight of each row.
    """
    centre, precision = np.r_[prior.centre, 0], linalg.block_diag(prior.precision, 0)
    least, backend = np.r_[prior.least, -np.inf], design.backend
    beta = np.maximum(centre, least)
    # With only one class, count half a row of the other class.
    if not 0 < (rate := np.average(y, weights=counts)) < 1:
        return beta[:-1], float(special.logit(abs(rate - 0.5 / (counts.sum() + 1))))
    beta[-1], thin = special.logit(rate), slice(None, None, WARM_START_STRIDE)
    if len(y) > WARM_START_ABOVE and np.ptp(y[thin]) > 0:
        warm_start = design.thinned(WARM_START_STRIDE), y[thin], counts[thin] * WARM_START_STRIDE
        beta = np.r_[fit_bounded_logit(*warm_start, prior, rises)]

    def loss_at(beta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the penalised loss and the fitted PDs at `beta`."""
        log_odds, gap = backend.to_host(design.scores(beta[:-1])) + beta[-1], beta - centre
        surprise = softplus(log_odds)
        loss = counts @ (surprise - y * log_odds) + gap @ precision @ gap / 2
        loss += rises.penalty(beta[:-1]) if rises else 0
        return float(loss), np.exp(log_odds - surprise)

    (loss, p), every_row = loss_at(beta), backend.xp.arange(len(y))
    hessian, hessian_rows, fall = None, HESSIAN_ROWS, np.inf
    for _ in range(ROUNDS):
        errors, tangent = counts * (p - y), design.at(beta[:-1])
        of_rises, bend = rises.derivatives(beta[:-1]) if rises else (0.0, 0.0)
        gradient = np.r_[tangent.weighted_sum(every_row, backend.asarray(errors)), errors.sum()]
        gradient += precision @ (beta - centre) + of_rises
        # The Hessian is the costliest step, so reuse the last one while progress is quick.
        step = None if hessian is None else _step(hessian + bend, gradient, least - beta)
        if step is None or -gradient @ step > QUICK * fall:
            hessian = _information(tangent, counts * p * (1 - p), hessian_rows) + precision
            hessian_rows += hessian_rows // 2  # slow progress ends up using all rows
            step = _step(hessian + bend, gradient, least - beta)
        while (fall := -gradient @ step) > CLOSE_ENOUGH:
            trial = loss_at(beta + step)
            if trial[0] <= loss:
                break
            step /= 2
        beta = np.maximum(beta + step, least)
        if fall <= CLOSE_ENOUGH:
            break
        loss, p = trial
    return beta[:-1], float(beta[-1])


def _information(design: Design, variances: np.ndarray, rows: int) -> np.ndarray:
    weights, draws = (
        design.backend.asarray(variances),
        quasi_random_draws(design.backend, len(variances)),
    )
    return gram(design, weights, draws, rows, BLOCK_ROWS) + 1e-9 * np.eye(design.size + 1)


def _step(hessian: np.ndarray, gradient: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Return the step that minimises the quadratic model, with no element below `least`."""
    order = np.argsort(np.isfinite(least), kind="stable")  # the free weights first
    free, step = int(np.isinf(least).sum()), least[order]
    root = linalg.cholesky(hessian[np.ix_(order, order)])
    target = -linalg.solve_triangular(root, gradient[order], trans="T")
    if free < len(step):  # the triangular factor's last rows involve only the bounded weights
        corner = root[free:, free:]
        rest = target[free:] - corner @ step[free:]
        step[free:] += optimize.nnls(corner, rest, maxiter=50 * len(corner))[0]
    rest = target[:free] - root[:free, free:] @ step[free:]
    step[:free] = linalg.solve_triangular(root[:free, :free], rest)
    return step[np.argsort(order)]
