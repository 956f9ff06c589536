"""A logit with a quadratic penalty, and a lower bound on each weight."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from obligor.training.logit import softplus
from obligor_kernels.svm.primal import WARM_START_STRIDE, Design, gram, quasi_random_draws

MOST_ROWS = 200_000
ROUNDS, CLOSE_ENOUGH = 40, 1e-4  # of the log-likelihood
QUICK = 0.1  # what is left to gain after a step, as a share of that before it
WARM_START_ABOVE = HESSIAN_ROWS = 10_000
BLOCK_ROWS = 1 << 10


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
    design: Design, y: np.ndarray, counts: np.ndarray, prior: Prior
) -> tuple[np.ndarray, float]:
    """The weights and the intercept, by Newton's method. `y` may hold probabilities."""
    centre, precision = np.r_[prior.centre, 0], linalg.block_diag(prior.precision, 0)
    least, backend = np.r_[prior.least, -np.inf], design.backend
    beta = np.maximum(centre, least)
    if not 0 < (rate := np.average(y, weights=counts)) < 1:  # then half a row is of the other class
        return beta[:-1], float(special.logit(abs(rate - 0.5 / (counts.sum() + 1))))
    beta[-1], thin = special.logit(rate), slice(None, None, WARM_START_STRIDE)
    if len(y) > WARM_START_ABOVE and np.ptp(y[thin]) > 0:
        warm_start = design.thinned(WARM_START_STRIDE), y[thin], counts[thin] * WARM_START_STRIDE
        beta = np.r_[fit_bounded_logit(*warm_start, prior)]

    def loss_at(beta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the penalised loss and the fitted PDs at `beta`."""
        log_odds, gap = backend.to_host(design.scores(beta[:-1])) + beta[-1], beta - centre
        surprise = softplus(log_odds)
        loss = counts @ (surprise - y * log_odds) + gap @ precision @ gap / 2
        return float(loss), np.exp(log_odds - surprise)

    (loss, p), every_row = loss_at(beta), backend.xp.arange(len(y))
    hessian, hessian_rows, fall = None, HESSIAN_ROWS, np.inf
    for _ in range(ROUNDS):
        errors = counts * (p - y)
        gradient = np.r_[design.weighted_sum(every_row, backend.asarray(errors)), errors.sum()]
        gradient += precision @ (beta - centre)
        # The Hessian costs most, so an old one serves while it brings quick progress.
        step = None if hessian is None else _step(hessian, gradient, least - beta)
        if step is None or -gradient @ step > QUICK * fall:
            hessian = _information(design, counts * p * (1 - p), hessian_rows) + precision
            hessian_rows += hessian_rows // 2  # in the end all, if progress stays slow
            step = _step(hessian, gradient, least - beta)
        while (fall := -gradient @ step) > CLOSE_ENOUGH:
            trial = loss_at(beta + step)
            if not trial[0] > loss:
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
