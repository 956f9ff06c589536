"""Logistic regression with standard errors, and the selection of its inputs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

RIDGE = 1e-8  # keeps the information matrix invertible
LARGEST_STEP, ROUNDS = 5.0, 50
ENTRY_LEVEL = 0.05
WARM_START_ABOVE, WARM_START_STRIDE = 200_000, 16
BLOCK_ROWS = 1 << 14  # so that a block's arrays stay in the cache, and no input is copied whole


class LogitFit(NamedTuple):
    weights: np.ndarray
    intercept: float
    covariance: np.ndarray  # the intercept comes last
    log_likelihood: float

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))


class _Slopes(NamedTuple):
    """The log-likelihood at some coefficients, with its first two derivatives."""

    likelihood: float
    gradient: np.ndarray
    information: np.ndarray


def fit_logit(
    x: np.ndarray,
    y: np.ndarray,
    start: np.ndarray | None = None,
    inputs: Sequence[int] | None = None,
) -> LogitFit:
    """Fit a logit to the columns `inputs` of `x`, or to all columns if None.

    The fit is by maximum likelihood, with Newton's method. `y` may hold probabilities.
    """
    inputs = range(x.shape[1]) if inputs is None else inputs
    thin = slice(None, None, WARM_START_STRIDE)
    if start is None and len(y) > WARM_START_ABOVE and 0 < y[thin].mean() < 1:
        warm_start = fit_logit(x[thin], y[thin], None, inputs)
        start = np.r_[warm_start.weights, warm_start.intercept]
    beta = np.r_[np.zeros(len(inputs)), special.logit(y.mean())] if start is None else start
    here = _slopes(x, y, inputs, beta)
    # A fall in the log-likelihood within its rounding error is no reason to step back.
    rounding = 1e-9 + 1e-12 * len(y)
    for _ in range(ROUNDS):
        information = here.information + RIDGE * np.eye(len(beta))
        step = np.linalg.solve(information, here.gradient)
        if here.gradient @ step < 1e-12:
            break
        step *= min(1, LARGEST_STEP / abs(step).max())
        while (trial := _slopes(x, y, inputs, beta + step)).likelihood < here.likelihood - rounding:
            step /= 2
        beta, here = beta + step, trial
    return LogitFit(beta[:-1], float(beta[-1]), np.linalg.inv(information), here.likelihood)


def forward_selection(x: np.ndarray, y: np.ndarray) -> tuple[list[int], LogitFit]:
    """Select inputs one at a time, and return them with their fit.

    Each step adds the input with the best score test (Rao), as long as that test is significant at
    5%.
    """
    chosen: list[int] = []
    fit = fit_logit(x, y, None, chosen)
    while len(chosen) < x.shape[1]:
        statistics = entry_statistics(x, y, chosen, fit)
        if special.chdtrc(1, statistics.max()) >= ENTRY_LEVEL:
            break
        chosen.append(int(statistics.argmax()))
        fit = fit_logit(x, y, np.r_[fit.weights, 0, fit.intercept], chosen)
    return chosen, fit


def stepwise(x: np.ndarray, y: np.ndarray, penalty: float) -> tuple[list[int], LogitFit]:
    """Add and drop inputs while deviance + `penalty` × inputs falls. A penalty of 2 is AIC.

    The score and Wald tests pick the move to try; the refitted likelihood decides.
    """
    chosen: list[int] = []
    fit = fit_logit(x, y, None, chosen)
    while x.shape[1]:
        moves, start = [], np.r_[fit.weights, fit.intercept]
        if chosen:
            weakest = int(abs(fit.weights / fit.errors[:-1]).argmin())
            moves.append(([k for k in chosen if k != chosen[weakest]], np.delete(start, weakest)))
        if (statistics := entry_statistics(x, y, chosen, fit)).max() > 0:
            moves.append(([*chosen, int(statistics.argmax())], np.insert(start, -1, 0)))
        for inputs, guess in moves:
            trial = fit_logit(x, y, guess, inputs)
            gain = 2 * (trial.log_likelihood - fit.log_likelihood)
            if gain > penalty * (len(inputs) - len(chosen)) + 1e-9:
                chosen, fit = inputs, trial
                break
        else:
            break
    return chosen, fit


def entry_statistics(x: np.ndarray, y: np.ndarray, chosen: list[int], fit: LogitFit) -> np.ndarray:
    """Return the score test's χ² for adding each input, or 0 if the chosen inputs span it."""
    own, gradient = np.zeros((2, x.shape[1]))
    shared, beta = np.zeros((x.shape[1], len(chosen) + 1)), np.r_[fit.weights, fit.intercept]
    for rows, inside in _designs(x, chosen):
        p, every = special.expit(beta @ inside), x[rows].T
        weighted = every * (p * (1 - p))
        own += np.einsum("ij,ij->i", weighted, every)
        shared += weighted @ inside.T
        gradient += every @ (y[rows] - p)
    left = own - np.einsum("ij,ij->i", shared @ fit.covariance, shared)
    fresh = left > 1e-6 * own
    fresh[chosen] = False
    return np.where(fresh, gradient**2 / np.where(fresh, left, 1), 0)


def _designs(x: np.ndarray, inputs: Sequence[int]) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield each block's slice of rows and its design: a row for each input, then a row of ones."""
    design = np.ones((len(inputs) + 1, min(len(x), BLOCK_ROWS)))
    for start in range(0, len(x), BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        block = design[:, : len(x) - start]
        block[:-1] = x[rows].T[list(inputs)]
        yield rows, block


def _slopes(x: np.ndarray, y: np.ndarray, inputs: Sequence[int], beta: np.ndarray) -> _Slopes:
    likelihood, gradient, information = 0.0, np.zeros(len(beta)), np.zeros((len(beta), len(beta)))
    for rows, design in _designs(x, inputs):
        log_odds = beta @ design
        surprise = softplus(log_odds)
        p = np.exp(log_odds - surprise)
        likelihood += float(y[rows] @ log_odds - surprise.sum())
        gradient += design @ (y[rows] - p)
        information += (design * (p * (1 - p))) @ design.T
    return _Slopes(likelihood, gradient, information)


def softplus(x: np.ndarray) -> np.ndarray:
    """Return ln(1 + e^x). NumPy's `logaddexp` is avoided because it is not vectorised."""
    return np.maximum(x, 0) + np.log1p(np.exp(-abs(x)))
