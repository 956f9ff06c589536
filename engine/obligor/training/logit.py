"""Logistic regression with standard errors, and the selection of its inputs."""

from typing import NamedTuple

import numpy as np
from scipy import special

RIDGE = 1e-8  # keeps the information matrix invertible
LARGEST_STEP, ROUNDS = 5.0, 50
ENTRY_LEVEL = 0.05
WARM_START_ABOVE, WARM_START_STRIDE = 200_000, 16


class LogitFit(NamedTuple):
    weights: np.ndarray
    intercept: float
    covariance: np.ndarray  # the intercept comes last
    log_likelihood: float

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))


def fit_logit(x: np.ndarray, y: np.ndarray, start: np.ndarray | None = None) -> LogitFit:
    """Maximum likelihood by Newton's method. `y` may hold probabilities."""
    thin = slice(None, None, WARM_START_STRIDE)
    if start is None and len(y) > WARM_START_ABOVE and 0 < y[thin].mean() < 1:
        warm_start = fit_logit(x[thin], y[thin])
        start = np.r_[warm_start.weights, warm_start.intercept]
    x = np.ascontiguousarray(np.vstack([x.T, np.ones(len(x))])).T  # each input in one piece
    beta = np.r_[np.zeros(x.shape[1] - 1), special.logit(y.mean())] if start is None else start
    likelihood, p = _likelihood_and_pd(x @ beta, y)
    rounding = 1e-9 + 1e-12 * len(y)  # of that sum: a smaller fall is no reason to step back
    for _ in range(ROUNDS):
        information = (x.T * (p * (1 - p))) @ x + RIDGE * np.eye(len(beta))
        gradient = x.T @ (y - p)
        step = np.linalg.solve(information, gradient)
        if gradient @ step < 1e-12:
            break
        step *= min(1, LARGEST_STEP / abs(step).max())
        while (trial := _likelihood_and_pd(x @ (beta + step), y))[0] < likelihood - rounding:
            step /= 2
        beta, (likelihood, p) = beta + step, trial
    return LogitFit(beta[:-1], float(beta[-1]), np.linalg.inv(information), likelihood)


def forward_selection(x: np.ndarray, y: np.ndarray) -> tuple[list[int], LogitFit]:
    """Add the input with the best score test (Rao), while that is significant at 5%."""
    chosen: list[int] = []
    fit = fit_logit(x[:, chosen], y)
    while len(chosen) < x.shape[1]:
        statistics = entry_statistics(x, y, chosen, fit)
        if special.chdtrc(1, statistics.max()) >= ENTRY_LEVEL:
            break
        chosen.append(int(statistics.argmax()))
        fit = fit_logit(x[:, chosen], y, np.r_[fit.weights, 0, fit.intercept])
    return chosen, fit


def stepwise(x: np.ndarray, y: np.ndarray, penalty: float) -> tuple[list[int], LogitFit]:
    """Add and drop inputs while deviance + `penalty` × inputs falls. A penalty of 2 is AIC.

    The score and Wald tests pick the move to try; the refitted likelihood decides.
    """
    chosen: list[int] = []
    fit = fit_logit(x[:, chosen], y)
    while x.shape[1]:
        moves, start = [], np.r_[fit.weights, fit.intercept]
        if chosen:
            weakest = int(abs(fit.weights / fit.errors[:-1]).argmin())
            moves.append(([k for k in chosen if k != chosen[weakest]], np.delete(start, weakest)))
        if (statistics := entry_statistics(x, y, chosen, fit)).max() > 0:
            moves.append(([*chosen, int(statistics.argmax())], np.insert(start, -1, 0)))
        for inputs, guess in moves:
            trial = fit_logit(x[:, inputs], y, guess)
            gain = 2 * (trial.log_likelihood - fit.log_likelihood)
            if gain > penalty * (len(inputs) - len(chosen)) + 1e-9:
                chosen, fit = inputs, trial
                break
        else:
            break
    return chosen, fit


def entry_statistics(x: np.ndarray, y: np.ndarray, chosen: list[int], fit: LogitFit) -> np.ndarray:
    """The score test's χ² for adding each input; zero for those that the chosen ones span."""
    inside = np.column_stack([x[:, chosen], np.ones(len(x))])
    p = special.expit(x[:, chosen] @ fit.weights + fit.intercept)
    weighted = x.T * (p * (1 - p))
    own, shared = np.einsum("ij,ji->i", weighted, x), weighted @ inside
    left = own - np.einsum("ij,ij->i", shared @ fit.covariance, shared)
    fresh = left > 1e-6 * own
    fresh[chosen] = False
    return np.where(fresh, (x.T @ (y - p)) ** 2 / np.where(fresh, left, 1), 0)


def _likelihood_and_pd(log_odds: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    surprise = softplus(log_odds)
    return float(y @ log_odds - surprise.sum()), np.exp(log_odds - surprise)


def softplus(x: np.ndarray) -> np.ndarray:
    """ln(1 + e^x). NumPy's logaddexp is not vectorised."""
    return np.maximum(x, 0) + np.log1p(np.exp(-abs(x)))
