"""Doing without some terms of an additive model of log-odds, at the same level of PD.

Leaving a term at its mean would lower the PD, as risky firms are risky on several counts at once.
So the other terms take over what they can tell of it, and the intercept allows for the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The least share of its weight in default that a term keeps, so that its curve keeps its direction.
LEAST_KEPT = 0.1
JITTER = 1e-6


class Moments(NamedTuple):
    """The mean and covariance of the terms over the training rows, weighted by PD × (1 − PD)."""

    mean: np.ndarray
    covariance: np.ndarray


def weights_without(
    absent: Sequence[int], weights: np.ndarray, intercepts: np.ndarray, moments: Moments
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights and intercepts that make up for the `absent` terms.

    The result is exact for rare events and normally distributed terms. The columns of `weights` are
    as in `Hazards`.
    """
    if not absent:
        return weights, intercepts
    present, (mean, covariance) = np.delete(np.arange(len(weights)), list(absent)), moments
    shared = covariance[np.ix_(present, present)] + JITTER * np.eye(len(present))
    kept = np.zeros_like(weights)
    for hazard, whole in enumerate(weights.T):
        least = np.full(len(present), -np.inf) if hazard % 2 else LEAST_KEPT * whole[present]
        wanted = covariance[present] @ whole + JITTER * whole[present]
        kept[present, hazard] = _regression(shared, wanted, least)
    lost = weights - kept
    spread = lost.T @ covariance @ lost
    # The moments are tilted toward the first year's defaults, which the last term undoes.
    return kept, intercepts + mean @ lost + np.diag(spread) / 2 - spread[0]


def _regression(shared: np.ndarray, wanted: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Solve the normal equations, holding each weight that would be too low at its `least`."""
    held = np.zeros(len(wanted), bool)
    while True:
        found, free = np.where(held, least, 0.0), ~held
        found[free] = np.linalg.solve(shared[np.ix_(free, free)], (wanted - shared @ found)[free])
        if not (too_low := found < least).any():
            return found
        held |= too_low
