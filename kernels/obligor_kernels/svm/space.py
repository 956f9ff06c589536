"""Scaling features so that a kernel takes the plain form of `formulas.similarity`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.similarity import GAUSSIAN, LAPLACE, POLYNOMIAL, SIGMOID, Similarity

LOG2_E = 1 / math.log(2)
# The largest offset at which x·z + offsets still gives a Gaussian kernel 5 digits in float32 and 11
# in float64. The keys are the bytes in a float.
SAFE_OFFSET = {4: 64.0, 8: 1e4}
EMBEDDING_ROWS = 1 << 14


@dataclass(frozen=True)
class KernelSpace:
    """A kernel with its parameters, as a map from rows of features to points."""

    shape: int
    origin: NDArray[np.float64]
    scale: NDArray[np.float64]  # one number, or a matrix
    degree: int = 1
    constant: float = 0.0

    @classmethod
    def gaussian(cls, origin: Any, gamma: float, whitening: Any = 1.0) -> "KernelSpace":
        return cls(GAUSSIAN, origin, np.asarray(math.sqrt(2 * gamma * LOG2_E) * whitening))

    @classmethod
    def laplace(cls, origin: Any, gamma: float) -> "KernelSpace":
        return cls(LAPLACE, origin, np.asarray(gamma * LOG2_E))

    @classmethod
    def polynomial(cls, origin: Any, gamma: float, constant: float, degree: int) -> "KernelSpace":
        return cls(POLYNOMIAL, origin, np.asarray(math.sqrt(gamma)), degree, constant)

    @classmethod
    def sigmoid(cls, origin: Any, gamma: float, constant: float) -> "KernelSpace":
        return cls(SIGMOID, origin, np.asarray(math.sqrt(gamma)), 1, constant)

    def points(self, backend: Backend, rows: Any, dtype: DTypeLike) -> Array:
        """Return the points of `rows`, which may be on any device, with their offsets last."""
        xp, origin = backend.xp, backend.asarray(self.origin)
        scale = backend.asarray(self.scale)
        width = self.scale.shape[1] if self.scale.ndim else len(origin)
        points = xp.empty((len(rows), width + 1), dtype)
        with np.errstate(over="ignore", invalid="ignore"):  # callers look for what is not finite
            for start in range(0, len(rows), EMBEDDING_ROWS):
                block = slice(start, start + EMBEDDING_ROWS)
                centred = backend.asarray(rows[block]) - origin
                points[block, :-1] = centred @ scale if self.scale.ndim else centred * scale
                if self.shape in (GAUSSIAN, LAPLACE):
                    rounded = points[block, :-1].astype(np.float64)
                    points[block, -1] = -0.5 * xp.einsum("ij,ij->i", rounded, rounded)
                else:
                    points[block, -1] = 0.5 * self.constant
        return points

    def similarity(self, centres: Array) -> Similarity:
        """Return the quickest form of the kernel that is accurate near these points."""
        by_distance = self.shape == LAPLACE
        if self.shape == GAUSSIAN and len(centres):
            by_distance = not -float(centres[:, -1].min()) <= SAFE_OFFSET[centres.dtype.itemsize]
        return Similarity(self.shape, self.degree, by_distance)

    def rounding(self, rows: NDArray[Any], weights: NDArray[Any], dtype: Any) -> float:
        """Estimate how far rounding moves a weighted sum of the kernel over `rows`.

        The result is infinite if the kernel overflows.
        """
        limits = np.finfo(dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            centred = rows - self.origin
            scaled = centred @ self.scale if self.scale.ndim else centred * self.scale
            reach = np.max(np.einsum("ij,ij->i", scaled, scaled), initial=0) + abs(self.constant)
            largest = reach**self.degree if self.shape == POLYNOMIAL else 1.0
            fits = 4 * max(reach, largest * np.abs(weights).sum()) < limits.max
            return float(limits.eps * largest * np.linalg.norm(weights)) if fits else math.inf


def whitening(rows: NDArray[Any], weights: NDArray[Any]) -> NDArray[np.float64]:
    """Return W such that W Wᵀ is the inverse of the rows' weighted covariance.

    Directions in which nothing varies are left out.
    """
    covariance = np.atleast_2d(np.cov(rows, rowvar=False, aweights=weights, ddof=0))
    covariance *= max(weights.sum(), 2) / (max(weights.sum(), 2) - 1)
    if not np.isfinite(covariance).all():
        raise OverflowError
    varies = np.ptp(rows, axis=0) > 0
    per_spread = np.where(varies, 1 / np.sqrt(np.where(varies, np.diag(covariance), 1)), 0)
    return per_spread[:, None] * inverse_root(covariance * np.outer(per_spread, per_spread), 1e-10)


def inverse_root(matrix: NDArray[Any], cutoff: float) -> NDArray[np.float64]:
    """Return W such that Wᵀ M W = I, over the eigenvalues above `cutoff` times the largest."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > max(cutoff * values[-1], 0)
    return vectors[:, kept] / np.sqrt(values[kept])
