"""An `Expansion` with fewer centres and nearly the same scores.

Pivoted Cholesky chooses landmarks among the centres, and least squares fits their weights to the
scores of the whole expansion. Their number grows until the error on other rows is small enough.
The backend does the work on rows, and the host factorises the landmarks' square matrices.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg

from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.similarity import SIGMOID
from obligor_kernels.pairs import kernel_matrix
from obligor_kernels.svm.expansion import BLOCK_BYTES, Expansion, Scorer

# The number of landmarks in the first attempt, and its factor from one attempt to the next.
FIRST_COUNT, GROWTH = 32, 1.5
CANDIDATES_PER_LANDMARK, ROWS_PER_LANDMARK = 2, 12
MATRICES = 6  # this many square matrices over the landmarks must fit into memory
# The ridges are shares of the normal equations' trace. The least fits best, but a larger one keeps
# the weights small enough for float32, which scores twice as fast.
RIDGES = (1e-14, 1e-12, 1e-10)
STANDARD_ERRORS = 2  # the margin by which the measured error must stay below the tolerance


class Rows(NamedTuple):
    """Rows of features, each set in no particular order. No checking row is in another set."""

    candidates: np.ndarray  # the centres that may become landmarks
    fitting: np.ndarray
    checking: np.ndarray


class Approximation(NamedTuple):
    """A smaller expansion, and how its scores differ from the whole one's on the checking rows."""

    expansion: Expansion
    error: float  # the root mean square
    error_bound: float  # the same, with a margin for sampling error
    largest_error: float
    cost: int  # the cost of scoring a row, in bytes of kernel values


def most_landmarks(memory: int) -> int:
    """Return how many landmarks `memory` bytes allow."""
    return max(1, math.isqrt(memory // (8 * MATRICES)))


def approximate(
    backend: Backend, whole: Expansion, rows: Rows, tolerance: float, dtype: DTypeLike, memory: int
) -> Approximation:
    """Return a cheap approximation whose `error_bound` is within `tolerance`, or else the closest.

    Errors are those of scoring in `dtype`, so they include its rounding. There must be a candidate,
    and at least two centres.
    """
    most = min(most_landmarks(memory), len(rows.candidates), len(whole.centres) - 1)
    fitter = _Fitter(backend, whole, rows, most, dtype, memory)
    tried = []
    for count in _growing_counts(most):
        landmarks = fitter.landmarks(count)
        gram, moments = fitter.normal_equations(landmarks, count)
        found = [
            fitter.fewest_within(tolerance, landmarks, *_factorised(gram, moments, ridge))
            for ridge in RIDGES
        ]
        if good := [each for each in found if each.error_bound <= tolerance]:
            return min(good, key=lambda each: each.cost)
        tried += found
    return min(tried, key=lambda each: each.error_bound)


def _growing_counts(most: int) -> Iterator[int]:
    count = FIRST_COUNT
    while count < most:
        yield count
        count = math.ceil(GROWTH * count)
    yield most


def _factorised(gram: np.ndarray, moments: np.ndarray, ridge: float) -> tuple[np.ndarray, ...]:
    """Return R and b such that R w = b gives the weights, also for the first few landmarks."""
    shifted = gram.copy()
    shifted[np.diag_indices(len(gram))] += max(ridge * gram.trace(), np.finfo(float).tiny)
    root = linalg.cholesky(shifted.T, overwrite_a=True)
    return root, linalg.solve_triangular(root, moments, trans="T")


class _Fitter:
    """Fits landmarks to the exact scores of some rows, which are computed once for all attempts."""

    def __init__(
        self,
        backend: Backend,
        whole: Expansion,
        rows: Rows,
        most: int,
        dtype: DTypeLike,
        memory: int,
    ) -> None:
        self.backend, self.whole, self.dtype, self.memory = backend, whole, dtype, memory
        self.candidates = rows.candidates[: CANDIDATES_PER_LANDMARK * most]
        self.checking = backend.asarray(rows.checking)
        # The candidates are fitted too, so that no landmark's weight is left undetermined.
        fitted = np.concatenate([self.candidates, rows.fitting[: ROWS_PER_LANDMARK * most]])
        exact = Scorer(backend, whole, np.float64, memory)
        self.points = self._points(fitted)
        self.kernel = whole.space.similarity(self.points)
        # The intercept is not refitted, so that scores far from all centres are unchanged.
        self.sums = exact(fitted) - whole.intercept
        self.expected = backend.to_host(exact(self.checking))

    def landmarks(self, count: int) -> np.ndarray:
        """Return up to `count` candidates, each the one that those before it explain least."""
        pool = self.points[: min(CANDIDATES_PER_LANDMARK * count, len(self.candidates))]
        matrix = kernel_matrix(self.backend, self.kernel, pool, pool)
        if self.kernel.shape == SIGMOID:  # it is not positive definite, but its square is
            matrix = matrix @ matrix.T
        _, pivots, rank, _ = linalg.lapack.dpstrf(self._finite(matrix).T, overwrite_a=True)
        return self.candidates[pivots[: max(1, min(rank, count))] - 1]

    def normal_equations(self, landmarks: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return K Kᵀ and K f, for the kernel K at the landmarks and the exact sums f."""
        backend, size, centres = self.backend, len(landmarks), self._points(landmarks)
        others = len(self.candidates)
        stretches = (
            (0, min(CANDIDATES_PER_LANDMARK * count, others)),
            (others, min(others + ROWS_PER_LANDMARK * count, len(self.points))),
        )
        gram, moments = backend.xp.zeros((size, size)), backend.xp.zeros(size)
        step = max(1, min(self.memory, 2 * BLOCK_BYTES) // (8 * size))
        for start, stop in stretches:
            for first in range(start, stop, step):
                block = slice(first, min(first + step, stop))
                values = kernel_matrix(backend, self.kernel, centres, self.points[block])
                gram += values @ values.T
                moments += values @ self.sums[block]
        return self._finite(gram), self._finite(moments)

    def fewest_within(
        self, tolerance: float, landmarks: np.ndarray, root: np.ndarray, target: np.ndarray
    ) -> Approximation:
        """Bisect for the first few landmarks that are enough. If all are not, return their fit."""

        def fit(count: int) -> Approximation:
            weights = linalg.solve_triangular(root[:count, :count], target[:count])
            return self._checked(replace(self.whole, centres=landmarks[:count], weights=weights))

        too_few, enough = 0, len(landmarks)
        best = fit(enough)
        while best.error_bound <= tolerance and enough - too_few > 1:
            middle = (too_few + enough) // 2
            if (smaller := fit(middle)).error_bound <= tolerance:
                best, enough = smaller, middle
            else:
                too_few = middle
        return best

    def _checked(self, expansion: Expansion) -> Approximation:
        scorer = Scorer(self.backend, expansion, self.dtype, self.memory)
        squares = (self.backend.to_host(scorer(self.checking)) - self.expected) ** 2
        bound = squares.mean() + STANDARD_ERRORS * squares.std() / math.sqrt(len(squares))
        if not math.isfinite(bound):
            raise OverflowError
        errors = (math.sqrt(square) for square in (squares.mean(), bound, squares.max()))
        error, error_bound, largest = errors
        cost = len(expansion.centres) * scorer.dtype.itemsize
        return Approximation(expansion, error, error_bound, largest, cost)

    def _points(self, rows: np.ndarray) -> Array:
        return self.whole.space.points(self.backend, rows, np.float64)

    def _finite(self, array: Array) -> np.ndarray:
        """Return `array` on the host, or raise `OverflowError` if any value is not finite."""
        values = self.backend.to_host(array)
        if not np.isfinite(values).all():
            raise OverflowError
        return values
