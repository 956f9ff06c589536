"""The calibration slope: how steeply defaults rise with the log-odds of their PDs (Cox 1958)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from obligor.metrics.confidence import Z_95
from obligor.metrics.discrimination import Discrimination

SUREST = 1e-12  # PDs are clipped to at least this far from 0 and 1
MOST_POINTS = 100_000  # for each class; with more rows, runs of sorted PDs share a point
ROUNDS, CLOSE_ENOUGH = 100, 1e-10


class Slope(NamedTuple):
    """A calibration slope: 1 is right, above 1 the PDs are too flat, and below 1 too steep."""

    value: float
    interval: tuple[float, float]  # the 95% Wald interval


def calibration_slope(pds: Discrimination) -> Slope | None:
    """Return the slope of a logit of defaults on the log-odds of their PDs.

    Return None unless the PDs of the two classes overlap.
    """
    if not (pds.defined and pds.bad[0] < pds.good[-1] and pds.good[0] < pds.bad[-1]):
        return None
    (good, good_counts), (bad, bad_counts) = _points(pds.good), _points(pds.bad)
    x, counts = np.r_[good, bad], np.r_[good_counts, bad_counts]
    if not np.ptp(x):
        return None
    y = np.arange(len(x)) >= len(good)
    design = np.array([np.ones(len(x)), x - np.average(x, weights=counts)])

    def loss_at(beta: np.ndarray) -> float:
        return -float(counts @ special.log_expit(np.where(y, 1, -1) * (beta @ design)))

    beta = np.array([special.logit(np.average(y, weights=counts)), 0.0])
    for _ in range(ROUNDS):
        p = special.expit(beta @ design)
        covariance = np.linalg.pinv(design * (counts * p * (1 - p)) @ design.T)
        gradient = design @ (counts * (y - p))
        step, loss = covariance @ gradient, loss_at(beta)
        while step @ gradient > CLOSE_ENOUGH and loss_at(beta + step) > loss:
            step /= 2
        beta += step
        if step @ gradient <= CLOSE_ENOUGH:
            break
    slope, margin = float(beta[1]), Z_95 * float(np.sqrt(covariance[1, 1]))
    return Slope(slope, (slope - margin, slope + margin))


def _points(sorted_pds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log-odds in the middle of each run of PDs, and the length of each run."""
    starts = np.arange(0, len(sorted_pds), 1 + len(sorted_pds) // MOST_POINTS)
    counts = np.diff(starts, append=len(sorted_pds))
    return special.logit(sorted_pds[starts + counts // 2].clip(SUREST, 1 - SUREST)), counts
