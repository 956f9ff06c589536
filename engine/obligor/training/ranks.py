"""Fitting the curves that turn features into ranks."""

import math

import numpy as np

from obligor.models.ranks import Ranks
from obligor_kernels.curves import Curve

KNOTS = 128
SPREAD = math.sqrt(12)  # gives a uniform rank a variance of 1
FEWEST_MISSING = 10  # missing values that a feature needs to get a missing-value flag


def fit_ranks(features: np.ndarray, flags: bool = True) -> Ranks:
    missing = np.isnan(features)
    patterns: dict[bytes, int] = {}  # features that are missing together share one flag
    for k in np.flatnonzero(missing.sum(axis=1) >= FEWEST_MISSING) if flags else ():
        patterns.setdefault(np.packbits(missing[k]).tobytes(), int(k))
    return Ranks([_rank_curve(values) for values in features], list(patterns.values()))


def _rank_curve(values: np.ndarray) -> Curve:
    values = np.sort(values[np.isfinite(values)])
    if not values.size:
        return Curve(np.zeros(1), np.zeros(1), 0.0)
    knots = np.unique(values[np.linspace(0, len(values) - 1, KNOTS).astype(int)])
    middles = (np.searchsorted(values, knots, "left") + np.searchsorted(values, knots, "right")) / 2
    return Curve(knots, (middles / len(values) - 0.5) * SPREAD, 0.0)
