"""The asset correlation that yearly counts of defaults by grade imply, by maximum likelihood."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from obligor.economy.series import Counts
from obligor.errors import InputError
from obligor.metrics.confidence import Z_95

FEWEST_YEARS, HIGHEST = 5, 0.9
# A year's likelihood is a narrow peak in its factor, which Gauss-Hermite nodes would step over.
_FACTORS = np.linspace(-7, 7, 2801)
_LOG_DENSITY = special.log_softmax(-(_FACTORS**2) / 2)


class Correlation(NamedTuple):
    value: float
    interval: tuple[float, float]  # the 95% profile-likelihood interval
    pds: np.ndarray


def fit_correlation(counts: Counts, label: str) -> Correlation:
    rates = counts.defaults.sum(axis=0) / np.maximum(counts.firms.sum(axis=0), 1)
    # A grade where none or all default says nothing of correlation.
    telling = (rates > 0) & (rates < 1)
    if len(counts.years) < FEWEST_YEARS or not telling.any():
        raise InputError(
            f"{label} needs {FEWEST_YEARS} years or more, with defaults, to show a correlation."
        )
    defaults, sound = counts.defaults[:, telling], (counts.firms - counts.defaults)[:, telling]

    def best_at(correlation: float) -> optimize.OptimizeResult:
        start = special.ndtri(rates[telling])
        return optimize.minimize(_surprise, start, (correlation, defaults, sound), jac=True)

    def profile(correlation: float) -> float:
        return float(best_at(correlation).fun)

    best = optimize.minimize_scalar(profile, bounds=(0, HIGHEST), options={"xatol": 1e-7})

    def limit(end: float) -> float:
        def excess(correlation: float) -> float:
            return profile(correlation) - best.fun - Z_95**2 / 2

        return end if excess(end) <= 0 else float(optimize.brentq(excess, best.x, end, xtol=1e-6))

    rates[telling] = special.ndtr(best_at(best.x).x)
    return Correlation(float(best.x), (limit(0.0), limit(HIGHEST)), rates)


def _surprise(
    thresholds: np.ndarray, correlation: float, defaults: np.ndarray, sound: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the negative log-likelihood and its gradient with respect to `thresholds`."""
    own = np.sqrt(1 - correlation)
    cuts = (thresholds[:, None] - np.sqrt(correlation) * _FACTORS) / own
    log_pd, log_rest = special.log_ndtr(cuts), special.log_ndtr(-cuts)
    joint = defaults @ log_pd + sound @ log_rest + _LOG_DENSITY
    by_year = special.logsumexp(joint, axis=1)
    chances, log_density = np.exp(joint - by_year[:, None]), -(cuts**2 + np.log(2 * np.pi)) / 2
    pulls = (defaults.T @ chances) * np.exp(log_density - log_pd)
    pulls -= (sound.T @ chances) * np.exp(log_density - log_rest)
    return -by_year.sum(), -pulls.sum(axis=1) / own
