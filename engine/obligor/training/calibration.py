"""Fitting the map from a score to a PD."""

import functools
import math
from typing import Literal

import numpy as np
from scipy import optimize, special

from obligor.models.calibration import Calibration
from obligor.training.logit import fit_logit
from obligor_kernels.curves import Curve

Shape = Literal["sigmoid", "isotonic", "grade", "none"]


GRADES = 10
FINEST_BLOCKS = 200  # isotonic regression starts from this many blocks of equal size
SUREST = 16.0  # log-odds: a model's PD stays between 1e-7 and 1 - 1e-7
CERTAIN = 700.0  # log-odds whose exponential is still finite


def fit_calibration(
    scores: np.ndarray, outcomes: np.ndarray, shape: Shape, shift: float = 0.0
) -> Calibration:
    """Fit the map from `scores` to `outcomes`, and then add `shift` to its log-odds.

    The outcomes are defaults or market PDs. Every row counts once, so the classifier's weights or
    sampling do not affect the PDs.
    """
    if shape == "none":
        return Calibration(None)
    knots, values = (
        _sigmoid(scores, outcomes) if shape == "sigmoid" else _pooled(scores, outcomes, shape)
    )
    values = values + shift_to_mean(np.interp(scores, knots, values), float(outcomes.mean()))
    return Calibration(Curve(knots, values + shift))


def shift_to_mean(log_odds: np.ndarray, mean: float) -> float:
    """Return the constant to add to all `log_odds` so that the PDs have this `mean`."""
    odds = np.exp(np.minimum(log_odds, CERTAIN))

    @functools.cache
    def excess(shift: float) -> float:
        return float((odds / (odds + math.exp(-shift))).mean() - mean)

    # The shift is usually tiny, so try narrow brackets first.
    reach = next((r for r in (1e-3, 1.0) if excess(-r) < 0 < excess(r)), 60)
    return optimize.brentq(excess, -reach, reach)


def _sigmoid(scores: np.ndarray, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre, spread = scores.mean(), scores.std() or 1.0
    # Platt's targets, which keep the slope finite when the classes do not overlap.
    bad = outcomes.sum()
    targets = outcomes * (bad + 1) / (bad + 2) + (1 - outcomes) / (len(outcomes) - bad + 2)
    fit = fit_logit((scores[:, None] - centre) / spread, targets)
    if not fit.weights[0] > 1e-9:  # an uninformative score gives every firm the mean PD
        return np.zeros(1), np.zeros(1)
    ends = np.array([-SUREST, SUREST])
    return centre + spread * (ends - fit.intercept) / fit.weights[0], ends


def _pooled(
    scores: np.ndarray, outcomes: np.ndarray, shape: Shape
) -> tuple[np.ndarray, np.ndarray]:
    """Return the knots and log-odds of an isotonic or graded calibration curve.

    Neighbouring blocks of scores are pooled until the default rate rises from each block to the
    next.
    """
    shares = np.linspace(0, 1, (GRADES if shape == "grade" else FINEST_BLOCKS) + 1)[:-1]
    floors = np.unique(np.quantile(scores, shares, method="inverted_cdf"))
    block = np.searchsorted(floors, scores, side="right") - 1
    rows, bad, total = (np.bincount(block, weights) for weights in (None, outcomes, scores))
    starts = optimize.isotonic_regression(bad / rows, weights=rows).blocks[:-1]
    rows, bad, total = (np.add.reduceat(counts, starts) for counts in (rows, bad, total))
    # A block without defaults counts half a default. A block of only defaults counts half a
    # survivor.
    rates = np.where(bad > 0, np.minimum(bad, rows - 0.5), 0.5) / rows
    log_odds = special.logit(optimize.isotonic_regression(rates, weights=rows).x)
    # Interpolating between the blocks' centres keeps the ranking within each block.
    if shape == "isotonic":
        return total / rows, log_odds
    steps = floors[starts]
    knots, first = np.unique(np.r_[steps, np.nextafter(steps[1:], -np.inf)], return_index=True)
    return knots, np.r_[log_odds, log_odds[:-1]][first]
