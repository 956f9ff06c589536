"""`obligor.AdditiveSVM`: an SVM whose score is a sum of one curve for each feature."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from obligor.errors import InputError
from obligor.models.svm.base import BinarySVM, Training, check_positive
from obligor.system.devices import Device
from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve, curve_table, each_curve, sum_of_curves
from obligor_kernels.svm.designs import CurveDesign, positions_on

# The knots of every curve. The outermost stop short of the extremes, where outliers live.
QUANTILES = np.linspace(0, 1, 61).clip(0.005, 0.995)
QUANTILE_ROWS = 200_000
BLOCK_BYTES = 4 << 20


class AdditiveSVM(BinarySVM):
    """An SVM whose score is a sum of one curve for each feature (Niklis, Doumpos, Zopounidis 2012).

    A feature's range is cut at quantiles, and a linear SVM is fitted to the rise over each
    interval. The fits for several partitions are averaged into smooth curves. A missing value
    (NaN) gets a score of its own, which is that of the median if training had none.

    After `fit`, `curves_` has each feature's `knots`, `values` and `missing`, with a mean of zero
    over the training rows. `feature_importances_` has their standard deviations, as shares.

    Args:
        C: The cost of a unit of slack.
        class_weight: None, "balanced", or a weight for each class.
        monotone: For each feature 1 (the score may only rise with it), -1 or 0; as a sequence, or
            as a mapping from column name or position.
        partitions: The number of intervals in each partition.
        loss: "hinge" or "squared_hinge".
        tol: The relative accuracy of a fit.
        max_iter: A limit on the Newton rounds of each partition.
        memory_mb: A bound on each buffer that does not grow in step with the rows.
        device: "auto", "cpu" or "cuda".
        threads: CPU threads; all cores if None.

    Examples:
        >>> rows = [[ratio, 1] for ratio in range(20)]
        >>> svm = obligor.AdditiveSVM(monotone=[1, 0]).fit(rows, [0] * 15 + [1] * 5)
        >>> svm.feature_importances_.round(2).tolist()
        [1.0, 0.0]
    """

    def __init__(
        self,
        C: float = 1.0,
        class_weight: Any = None,
        monotone: Sequence[int] | Mapping[Any, int] | None = None,
        *,
        partitions: Sequence[int] = (6, 10, 15),
        loss: str = "hinge",
        tol: float = 1e-3,
        max_iter: int | None = None,
        memory_mb: float = 256,
        device: Device = "auto",
        threads: int | None = None,
    ) -> None:
        self.C, self.class_weight, self.monotone = C, class_weight, monotone
        self.partitions, self.loss, self.tol, self.max_iter = partitions, loss, tol, max_iter
        self.memory_mb, self.device, self.threads = memory_mb, device, threads

    def contributions(self, X: Any) -> np.ndarray:
        """Split scores by feature.

        Args:
            X: The rows to score, with the same features as in training.

        Returns:
            Each feature's contribution to each row's score. A row's contributions and `intercept_`
            add up to its score.
        """
        check_is_fitted(self)
        backend = self._backend_for(X)
        columns = backend.asarray(self._checked_rows(X, backend).T)
        return backend.to_host(each_curve(backend, curve_table(backend, self.curves_), columns)).T

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if np.ndim(self.partitions) != 1 or not len(self.partitions):
            raise InputError(f"partitions must be like (6, 10, 15), not {self.partitions!r}.")
        for intervals in self.partitions:
            check_positive("Each of partitions", intervals, whole=True)

    def _fit(self, backend: Backend, training: Training) -> None:
        directions = self._directions()
        sample = slice(None, None, 1 + len(training.rows) // QUANTILE_ROWS)
        grids = [_knots(column, training.weights[sample]) for column in training.rows[sample].T]
        positions = positions_on(backend, grids, training.rows.T)
        values = [np.zeros(len(knots) + 1) for knots in grids]
        intercept, share, self.n_iter_ = 0.0, 1 / len(self.partitions), 0
        for intervals in self.partitions:
            bases = [_ramps(len(knots), intervals) for knots in grids]
            # The last feature of each column is its missing value, which may go either way.
            signs = [
                np.r_[[d] * (b.shape[1] - 1), 0] for d, b in zip(directions, bases, strict=True)
            ]
            design = CurveDesign(backend, positions, bases)
            solution = self._solve_primal(backend, design, training, np.concatenate(signs))
            for total, part in zip(values, design.values(solution.theta), strict=True):
                total += share * part
            intercept += share * solution.intercept
            self.n_iter_ += solution.rounds
        curves = [
            Curve(knots, _held(curve[:-1], direction), curve[-1])
            for knots, curve, direction in zip(grids, values, directions, strict=True)
        ]
        self._adopt(backend, curves, intercept, training.rows[sample], training.weights[sample])

    def _adopt(
        self, backend: Backend, curves: list[Curve], intercept: float, rows: Any, weights: Any
    ) -> None:
        parts = backend.to_host(each_curve(backend, curve_table(backend, curves), rows.T))
        means = np.average(parts, axis=1, weights=weights)
        spreads = np.sqrt(np.average((parts.T - means) ** 2, axis=0, weights=weights))
        self.curves_ = [
            Curve(curve.knots, curve.values - mean, float(curve.missing - mean))
            for curve, mean in zip(curves, means, strict=True)
        ]
        self.intercept_ = np.array([intercept + means.sum()])
        self.feature_importances_ = spreads / (spreads.sum() or 1)

    def _scorer(self, backend: Backend) -> Callable[[Any], Array]:
        table = curve_table(backend, self.curves_)
        step = max(1, min(self._memory, BLOCK_BYTES) // (8 * self.n_features_in_))

        def score(rows: Any) -> Array:
            scores = backend.xp.empty(len(rows))
            for start in range(0, len(rows), step):
                block = slice(start, start + step)
                scores[block] = sum_of_curves(backend, table, rows[block].T) + self.intercept_[0]
            return scores

        return score

    def _directions(self) -> np.ndarray:
        count, given = self.n_features_in_, self.monotone
        if given is None:
            return np.zeros(count)
        if isinstance(given, Mapping):
            names = list(getattr(self, "feature_names_in_", [None] * count))
            if unknown := [key for key in given if key not in names and key not in range(count)]:
                raise InputError(f"monotone names {unknown[0]!r}, which is not a feature.")
            given = [given.get(name, given.get(k, 0)) for k, name in enumerate(names)]
        if np.shape(given) != (count,) or not set(given) <= {-1, 0, 1}:
            raise InputError(f"monotone must give -1, 0 or 1 for each of the {count} features.")
        return np.array(given, float)


def _knots(column: np.ndarray, weights: np.ndarray) -> np.ndarray:
    present = ~np.isnan(column)
    if not present.any():
        return np.zeros(1)
    values = column[present]
    knots = np.unique(
        np.quantile(values, QUANTILES, weights=weights[present], method="inverted_cdf")
    )
    # Keep both values of a rare flag.
    return knots if len(knots) > 1 else np.unique([values.min(), values.max()])


def _ramps(knots: int, intervals: int) -> np.ndarray:
    """Return features that each rise by 1 over one interval, and are 0 at the middle knot.

    The last row and the last feature stand for a missing value.
    """
    cuts = np.unique(np.linspace(0, knots - 1, intervals + 1).round())
    ramps = ((np.arange(knots)[:, None] - cuts[:-1]) / np.diff(cuts)).clip(0, 1)
    basis = np.zeros((knots + 1, len(cuts)))
    basis[:-1, :-1], basis[-1, -1] = ramps - ramps[knots // 2], 1
    return basis


def _held(values: np.ndarray, direction: float) -> np.ndarray:
    """Return `values` made exactly monotone in `direction`, or unchanged if that is 0.

    A sum of rounded ramps need not be monotone to the last bit.
    """
    return direction * np.maximum.accumulate(direction * values) if direction else values
