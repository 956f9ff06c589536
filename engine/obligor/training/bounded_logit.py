"""A logit with a quadratic penalty, and a lower bound on each weight."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

MOST_ROWS = 200_000
ROUNDS, CLOSE_ENOUGH = 40, 1e-4  # of the log-likelihood
BLOCK_ROWS = 1 << 13


class Prior(NamedTuple):
    """The penalty is half of (w − centre)ᵀ precision (w − centre)."""

    centre: np.ndarray
    precision: np.ndarray
    least: np.ndarray


def thinned(y: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """About `MOST_ROWS` of the rows at most, with weights. A rare class is kept whole."""
    if len(y) <= MOST_ROWS:
        return np.arange(len(y)), np.ones(len(y))
    chance = np.minimum(1, (y / max(y.mean(), 1e-12) + 1) * MOST_ROWS / (2 * len(y)))
    rows = np.flatnonzero(np.random.default_rng(seed).random(len(y)) < chance)
    return rows, 1 / chance[rows]


def fit_bounded_logit(
    x: np.ndarray, y: np.ndarray, counts: np.ndarray, prior: Prior
) -> tuple[np.ndarray, float]:
    """The weights and the intercept, by Newton's method. `y` may hold probabilities."""
    centre, precision = np.r_[prior.centre, 0], linalg.block_diag(prior.precision, 0)
    least = np.r_[prior.least, -np.inf]
    beta = np.maximum(centre, least)
    if not 0 < (rate := np.average(y, weights=counts)) < 1:  # then half a row is of the other class
        return beta[:-1], float(special.logit(abs(rate - 0.5 / (counts.sum() + 1))))
    beta[-1] = special.logit(rate)

    def loss_at(beta: np.ndarray) -> float:
        log_odds, gap = x @ beta[:-1] + beta[-1], beta - centre
        return float(
            counts @ (np.logaddexp(0, log_odds) - y * log_odds) + gap @ precision @ gap / 2
        )

    loss = loss_at(beta)
    for _ in range(ROUNDS):
        p = special.expit(x @ beta[:-1] + beta[-1])
        errors = counts * (p - y)
        gradient = np.r_[errors @ x, errors.sum()] + precision @ (beta - centre)
        step = _step(_information(x, counts * p * (1 - p)) + precision, gradient, least - beta)
        while -gradient @ step > CLOSE_ENOUGH and (trial := loss_at(beta + step)) > loss:
            step /= 2
        beta = np.maximum(beta + step, least)
        if -gradient @ step <= CLOSE_ENOUGH:
            break
        loss = trial
    return beta[:-1], float(beta[-1])


def _information(x: np.ndarray, variances: np.ndarray) -> np.ndarray:
    total = 1e-9 * np.eye(x.shape[1] + 1)
    for start in range(0, len(x), BLOCK_ROWS):
        roots = np.sqrt(variances[start : start + BLOCK_ROWS, None])
        block = np.hstack([x[start : start + BLOCK_ROWS] * roots, roots])
        total += block.T @ block
    return total


def _step(hessian: np.ndarray, gradient: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The lowest point of the quadratic, within the bounds."""
    order = np.argsort(np.isfinite(least), kind="stable")  # the free weights first
    free, step = int(np.isinf(least).sum()), least[order]
    root = linalg.cholesky(hessian[np.ix_(order, order)])
    target = -linalg.solve_triangular(root, gradient[order], trans="T")
    if free < len(step):  # the triangle's last rows have the bounded weights alone
        corner = root[free:, free:]
        rest = target[free:] - corner @ step[free:]
        step[free:] += optimize.nnls(corner, rest, maxiter=50 * len(corner))[0]
    rest = target[:free] - root[:free, free:] @ step[free:]
    step[:free] = linalg.solve_triangular(root[:free, :free], rest)
    return step[np.argsort(order)]
