"""The features that the primal solver can work on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve, curve_table, each_curve
from obligor_kernels.formulas.similarity import Similarity
from obligor_kernels.grids import features_of_rows, grids_of, sum_over_columns, weights_at_knots
from obligor_kernels.pairs import kernel_matrix, weighted_sums
from obligor_kernels.svm.primal import Design
from obligor_kernels.svm.space import inverse_root

# By bytes in a float. Weaker directions would only magnify the rounding of kernel values.
EIGENVALUE_CUTOFF = {4: 1e-6, 8: 1e-11}


@dataclass
class PlainDesign(Design):
    """The columns as they are: a linear SVM."""

    backend: Backend
    rows: Array

    def __post_init__(self) -> None:
        self.size = self.rows.shape[1]

    def scores(self, theta: np.ndarray) -> Array:
        return self.rows @ self.backend.asarray(theta)

    def weighted_sum(self, rows: Array, weights: Array) -> np.ndarray:
        return self.backend.to_host(weights @ self.rows[rows])

    def features(self, rows: Array) -> Array:
        return self.rows[rows]

    def thinned(self, stride: int) -> Design:
        return replace(self, rows=self.backend.asarray(self.rows[::stride]))


@dataclass
class NystromDesign(Design):
    """Nyström features φ(x) = Wᵀ k(landmarks, x), where W whitens the landmarks' kernel matrix."""

    backend: Backend
    kernel: Similarity
    points: Array
    landmarks: Array
    whitening: np.ndarray

    @classmethod
    def of(
        cls, backend: Backend, kernel: Similarity, points: Array, landmarks: Array
    ) -> "NystromDesign":
        matrix = backend.to_host(kernel_matrix(backend, kernel, landmarks, landmarks))
        cutoff = EIGENVALUE_CUTOFF[matrix.itemsize]
        return cls(backend, kernel, points, landmarks, inverse_root(matrix.astype(float), cutoff))

    def __post_init__(self) -> None:
        self.size = self.whitening.shape[1]
        self._device_whitening = self.backend.asarray(self.whitening, self.points.dtype)

    def scores(self, theta: np.ndarray) -> Array:
        weights = self.whitening @ theta
        return weighted_sums(self.backend, self.kernel, self.points, self.landmarks, weights)

    def weighted_sum(self, rows: Array, weights: Array) -> np.ndarray:
        sums = weighted_sums(self.backend, self.kernel, self.landmarks, self.points[rows], weights)
        return self.backend.to_host(sums) @ self.whitening

    def features(self, rows: Array) -> Array:
        matrix = kernel_matrix(self.backend, self.kernel, self.points[rows], self.landmarks)
        return matrix @ self._device_whitening

    def thinned(self, stride: int) -> Design:
        return replace(self, points=self.backend.asarray(self.points[::stride], self.points.dtype))


@dataclass
class CurveDesign(Design):
    """Each feature is a fixed curve over one column, so that any fit is a curve for each column.

    A column comes as positions on its grid of knots: 2.5 is halfway from the third knot to the
    fourth. A missing value has the position after the last knot.
    """

    backend: Backend
    positions: Array  # a row for each column
    bases: list[np.ndarray]  # for each column: its features (columns) at each position (rows)

    def __post_init__(self) -> None:
        self._ends = np.cumsum([basis.shape[1] for basis in self.bases])
        self.size, self._grids = int(self._ends[-1]), grids_of(self.backend, self.bases)

    def values(self, theta: np.ndarray) -> list[np.ndarray]:
        """Return each column's curve under `theta`, at each of the column's positions."""
        parts = np.split(theta, self._ends[:-1])
        return [basis @ part for basis, part in zip(self.bases, parts, strict=True)]

    def scores(self, theta: np.ndarray) -> Array:
        return sum_over_columns(self.backend, self.values(theta), self.positions)

    def weighted_sum(self, rows: Array, weights: Array) -> np.ndarray:
        most = max(map(len, self.bases))
        totals = weights_at_knots(self.backend, most, self.positions, rows, weights)
        pairs = zip(totals, self.bases, strict=True)
        return np.concatenate([at_knots[: len(basis)] @ basis for at_knots, basis in pairs])

    def features(self, rows: Array) -> Array:
        return features_of_rows(self.backend, self._grids, self.size, self.positions, rows)

    def thinned(self, stride: int) -> Design:
        return replace(self, positions=self.backend.asarray(self.positions[:, ::stride]))


def positions_on(backend: Backend, grids: Sequence[np.ndarray], columns: Array) -> Array:
    """Return the positions of each row of `columns` on its own grid, for a `CurveDesign`."""
    places = [Curve(knots, np.arange(len(knots)), len(knots)) for knots in grids]
    return each_curve(backend, curve_table(backend, places), columns)
