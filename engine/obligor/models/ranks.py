"""The rule for outliers and missing values: a feature becomes its rank among the training rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve, curve_table, each_curve

KNOTS = 128
SPREAD = math.sqrt(12)  # gives a uniform rank a variance of 1
FEWEST_MISSING = 10  # for missingness to get an input of its own


@dataclass(frozen=True)
class Ranks:
    """Ranks are centred on zero. A missing value takes the middle rank, and raises a flag."""

    curves: Sequence[Curve]
    flagged: Sequence[int]  # the features that have a flag

    @classmethod
    def fit(cls, features: np.ndarray, flags: bool = True) -> "Ranks":
        missing = np.isnan(features)
        patterns: dict[bytes, int] = {}  # features that are missing together share one flag
        for k in np.flatnonzero(missing.sum(axis=1) >= FEWEST_MISSING) if flags else ():
            patterns.setdefault(np.packbits(missing[k]).tobytes(), int(k))
        return cls([_rank_curve(values) for values in features], list(patterns.values()))

    @property
    def sources(self) -> list[list[int]]:
        return [[k] for k in (*range(len(self.curves)), *self.flagged)]

    def names(self, features: Sequence[str]) -> list[str]:
        return [*features, *(f"{features[k]} is missing" for k in self.flagged)]

    def apply(self, backend: Backend, features: Array) -> Array:
        ranks = each_curve(backend, curve_table(backend, self.curves), features)
        flags = [backend.xp.isnan(features[k])[None].astype(np.float64) for k in self.flagged]
        return backend.xp.concatenate([ranks, *flags]) if flags else ranks


def _rank_curve(values: np.ndarray) -> Curve:
    values = np.sort(values[np.isfinite(values)])
    if not values.size:
        return Curve(np.zeros(1), np.zeros(1), 0.0)
    knots = np.unique(values[np.linspace(0, len(values) - 1, KNOTS).astype(int)])
    middles = (np.searchsorted(values, knots, "left") + np.searchsorted(values, knots, "right")) / 2
    return Curve(knots, (middles / len(values) - 0.5) * SPREAD, 0.0)
