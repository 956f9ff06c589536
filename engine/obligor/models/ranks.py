"""The rule for outliers and missing values: a feature becomes its rank among the training rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve, curve_table, each_curve


@dataclass(frozen=True)
class Ranks:
    """The transform from features to their ranks, which are centred on zero.

    A missing value takes the middle rank, and sets the feature's flag if it has one.
    """

    curves: Sequence[Curve]
    flagged: Sequence[int]  # the features that have a flag

    @property
    def sources(self) -> list[list[int]]:
        return [[k] for k in (*range(len(self.curves)), *self.flagged)]

    def names(self, features: Sequence[str]) -> list[str]:
        return [*features, *(f"{features[k]} is missing" for k in self.flagged)]

    def apply(self, backend: Backend, features: Array) -> Array:
        ranks = each_curve(backend, curve_table(backend, self.curves), features)
        flags = [backend.xp.isnan(features[k])[None].astype(np.float64) for k in self.flagged]
        return backend.xp.concatenate([ranks, *flags]) if flags else ranks
