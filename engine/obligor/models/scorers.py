"""Fitted classifiers as plain arrays. Scoring needs none of the libraries that fitted them.

Each takes its inputs with a row for each input and a column for each firm. Higher is riskier.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve, curve_table, each_curve, sum_of_curves
from obligor_kernels.formulas.trees import Forest
from obligor_kernels.svm.expansion import Expansion, Scorer
from obligor_kernels.trees import sum_of_trees


class Classifier(Protocol):
    def scores(self, backend: Backend, inputs: Array) -> Array: ...


class Transform(Protocol):
    @property
    def sources(self) -> list[list[int]]:
        """Return, for each output, the positions of the features behind it."""

    def names(self, features: Sequence[str]) -> list[str]: ...
    def apply(self, backend: Backend, features: Array) -> Array: ...


@dataclass(frozen=True)
class Linear:
    weights: np.ndarray
    intercept: float

    def scores(self, backend: Backend, inputs: Array) -> Array:
        # Term by term: BLAS would round a row differently according to its place in the batch.
        total = backend.xp.full(inputs.shape[1], self.intercept)
        for row, weight in enumerate(self.weights.tolist()):
            total += inputs[row] * weight
        return total

    def contributions(self, backend: Backend, inputs: Array) -> Array:
        return inputs * backend.asarray(self.weights)[:, None]


@dataclass(frozen=True)
class Additive:
    curves: Sequence[Curve]
    intercept: float

    def scores(self, backend: Backend, inputs: Array) -> Array:
        return sum_of_curves(backend, curve_table(backend, self.curves), inputs) + self.intercept

    def contributions(self, backend: Backend, inputs: Array) -> Array:
        return each_curve(backend, curve_table(backend, self.curves), inputs)


@dataclass(frozen=True)
class Kernel:
    expansion: Expansion

    def scores(self, backend: Backend, inputs: Array) -> Array:
        return Scorer(backend, self.expansion)(inputs.T)


@dataclass(frozen=True)
class Trees:
    forest: Forest
    intercept: float

    def scores(self, backend: Backend, inputs: Array) -> Array:
        return sum_of_trees(backend, self.forest, inputs) + self.intercept


@dataclass(frozen=True)
class Pipeline:
    """An optional transform and a classifier, which together turn features into a score."""

    transform: Transform | None
    classifier: Classifier

    def inputs(self, backend: Backend, features: Array) -> Array:
        features = backend.asarray(features)
        return self.transform.apply(backend, features) if self.transform else features

    def scores(self, backend: Backend, features: Array) -> Array:
        return self.classifier.scores(backend, self.inputs(backend, features))

    def host_scores(self, backend: Backend, features: Array) -> np.ndarray:
        return backend.to_host(self.scores(backend, features))
