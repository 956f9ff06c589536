"""A fitted SVM as a function: Σ weight · k(x, centre) + intercept."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from obligor_kernels.backend import Array, Backend
from obligor_kernels.pairs import weighted_sums
from obligor_kernels.svm.space import KernelSpace

FLOAT32_ERROR = 2e-4  # a model that float32 would move by more is scored in float64
BLOCK_BYTES = 16 << 20
GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples spread evenly between whole numbers


@dataclass(frozen=True)
class Expansion:
    space: KernelSpace
    centres: np.ndarray  # rows of features
    weights: np.ndarray
    intercept: float

    @classmethod
    def linear(cls, slope: np.ndarray, intercept: float) -> "Expansion":
        space = KernelSpace.polynomial(np.zeros(len(slope)), 1.0, 0.0, 1)
        return cls(space, slope[None], np.ones(1), float(intercept))

    def collapsed(self) -> "Expansion":
        """Return the same function with a single centre. The kernel must be linear."""
        slope = self.weights @ (self.centres - self.space.origin)
        return self.linear(slope, self.intercept - slope @ self.space.origin)


class Scorer:
    """An `Expansion` on a device, ready for one block of rows after another."""

    def __init__(
        self,
        backend: Backend,
        expansion: Expansion,
        dtype: DTypeLike = np.float32,
        memory: int = BLOCK_BYTES,
    ) -> None:
        self._backend, self._memory = backend, min(memory, BLOCK_BYTES)
        self._expansion = expansion
        error = expansion.space.rounding(expansion.centres, expansion.weights, dtype)
        # One centre, as a linear model has, costs nothing in float64.
        self.dtype = np.dtype(
            dtype if error <= FLOAT32_ERROR and len(expansion.centres) > 1 else float
        )
        self._centres = expansion.space.points(backend, expansion.centres, self.dtype)
        self._weights = backend.asarray(_dithered(expansion.weights, self.dtype), self.dtype)
        self._kernel = expansion.space.similarity(self._centres)

    def __call__(self, rows: Any) -> Array:
        """Return the scores of `rows`, which may be on any device.

        A score that overflows even float64 is not finite.
        """
        backend, xp = self._backend, self._backend.xp
        scores = xp.empty(len(rows))
        step = max(1, self._memory // (8 * (rows.shape[1] + 2)))
        for start in range(0, len(rows), step):
            points = self._expansion.space.points(backend, rows[start : start + step], self.dtype)
            sums = weighted_sums(backend, self._kernel, points, self._centres, self._weights)
            scores[start : start + step] = sums + self._expansion.intercept
        if self.dtype != np.float64 and not bool(xp.isfinite(scores).all()):
            again = xp.flatnonzero(~xp.isfinite(scores))
            precise = Scorer(backend, self._expansion, np.float64, self._memory)
            scores[again] = precise(backend.asarray(rows)[again])
        return scores


def _dithered(weights: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return the weights with offsets that make their rounding to `dtype` unbiased.

    Most weights equal their bound, so plain rounding would err the same way for all of them.
    """
    if dtype == np.float64:
        return weights
    offsets = np.arange(len(weights)) * GOLDEN_RATIO % 1 - 0.5
    return weights + offsets * np.spacing(weights.astype(dtype))
