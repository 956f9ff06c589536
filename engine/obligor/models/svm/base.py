"""The base of Obligor's SVMs: input checks, weights, and results on the input's device."""

import contextlib
import functools
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags, check_array
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data
from threadpoolctl import ThreadpoolController

from obligor.errors import InputError, check_choice
from obligor.system.devices import Device, choose_backend
from obligor.tables.frames import library_of
from obligor_kernels.backend import Array, Backend, is_device_array, on_host
from obligor_kernels.svm.primal import Design, PrimalSettings, PrimalSolution, solve_primal

MERGE_UP_TO = 200_000  # rows
MEMORY_MB = 256
RESCALE = "Standardise or rank-transform the features (sklearn.preprocessing), or lower C."


class Training(NamedTuple):
    """The distinct rows that have any weight."""

    rows: np.ndarray
    signs: np.ndarray
    weights: np.ndarray  # the sample weights, which count as repeats
    costs: np.ndarray  # the weights times C and the class weights
    given: np.ndarray  # all rows, as they were given
    # The positions in `given` of the rows with weight; None if all rows are used unmerged.
    kept: np.ndarray | None
    merged_into: np.ndarray | None  # each kept row's position in `rows`
    shares: np.ndarray | None  # each kept row's share of its merged row's weight


class BinarySVM(ClassifierMixin, BaseEstimator, ABC):
    C: float
    class_weight: Any
    loss: str
    tol: float
    max_iter: int | None
    memory_mb: float
    device: Device
    threads: int | None

    @abstractmethod
    def _fit(self, backend: Backend, training: Training) -> None: ...

    @abstractmethod
    def _scorer(self, backend: Backend) -> Callable[[Any], Array]:
        """Return a function that maps rows on any device to scores on `backend`."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Args:
            X: The features, with a row for each firm, as NumPy, pandas, CuPy or cuDF data.
            y: Each row's class. There must be two classes.
            sample_weight: Each row's weight. A row of weight w counts as w rows.

        Returns:
            This estimator.
        """
        self._check_parameters()
        backend = self._backend_for(X)
        X, y, sample_weight = map(_to_host, (X, y, sample_weight))
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_all_finite=self._finiteness())
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if len(self.classes_) > 2:
            raise InputError(
                f"Only binary classification is supported, and y has {len(self.classes_)} classes. "
                "Wrap the estimator in sklearn.multiclass.OneVsRestClassifier."
            )
        weights = _checked_weights(sample_weight, len(y))
        with np.errstate(divide="ignore", invalid="ignore"):  # `_training` refuses a zero total
            totals = np.array([weights[y == each].sum() for each in self.classes_])
            self.class_weight_ = compute_class_weight(
                self.class_weight, classes=self.classes_, y=self.classes_, sample_weight=totals
            )
            training = self._training(X, y == self.classes_[-1], weights)
        with fitting():
            self._fit(backend, training)
        return self

    def decision_function(self, X: Any) -> Any:
        """Score rows.

        Args:
            X: The rows to score, with the same features as in training.

        Returns:
            Each row's score, which is higher for `classes_[1]`. Input on a GPU gives a CuPy array,
            unless `device` is "cpu".
        """
        check_is_fitted(self)
        backend = self._backend_for(X)
        scores = self._scorer(backend)(self._checked_rows(X, backend))
        if not bool(backend.xp.isfinite(scores).all()):
            raise InputError("Some scores overflow. Scale the features as they were in training.")
        return scores if _is_on_device(X) else backend.to_host(scores)

    def predict(self, X: Any) -> Any:
        """Classify rows.

        Args:
            X: The rows to classify, with the same features as in training.

        Returns:
            `classes_[1]` where the score is above zero, and else `classes_[0]`.
        """
        positive = (self.decision_function(X) > 0).astype(np.int64)
        if is_device_array(positive) and self.classes_.dtype.kind in "biuf":
            return choose_backend("cuda").xp.asarray(self.classes_)[positive]
        return self.classes_[on_host(positive)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Measure the accuracy.

        Args:
            X: The rows to classify, with the same features as in training.
            y: The true classes.
            sample_weight: Each row's weight. A row of weight w counts as w rows.

        Returns:
            The share of rows that are classified right.
        """
        predicted = on_host(self.predict(X))
        return float(accuracy_score(_to_host(y), predicted, sample_weight=_to_host(sample_weight)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    @property
    def _memory(self) -> int:
        return int(self.memory_mb * 2**20)

    def _check_parameters(self) -> None:
        check_choice("loss", self.loss, ("hinge", "squared_hinge"))
        for name in ("C", "tol", "memory_mb"):
            check_positive(name, getattr(self, name))
        if self.max_iter is not None:
            check_positive("max_iter", self.max_iter, whole=True)

    def _solve_primal(
        self, backend: Backend, design: Design, training: Training, directions: Any = None
    ) -> PrimalSolution:
        squared = self.loss == "squared_hinge"
        settings = PrimalSettings(squared, self.tol, self.max_iter or 500, self._memory)
        signs, costs = training.signs, training.costs
        solution = solve_primal(backend, design, signs, costs, settings, directions)
        if not solution.converged:
            self._warn_unfinished(f"after {solution.rounds} rounds")
        return solution

    def _warn_unfinished(self, detail: str) -> None:
        message = f"The fit stopped before it converged ({detail}). {RESCALE} Or raise max_iter."
        warnings.warn(message, ConvergenceWarning, stacklevel=5)

    def _finiteness(self) -> bool | str:
        return "allow-nan" if self.__sklearn_tags__().input_tags.allow_nan else True

    def _backend_for(self, X: Any) -> Backend:
        follows_input = self.device == "auto" and _is_on_device(X)
        return choose_backend("cuda" if follows_input else self.device, self.threads)

    def _training(self, X: np.ndarray, positive: np.ndarray, weights: np.ndarray) -> Training:
        signs, rows = np.where(positive, 1.0, -1.0), X
        factors = self.C * self.class_weight_[[0, -1]]
        counts = weights * np.where(positive, factors[1], factors[0]) > 0
        if not (counts & positive).any() or not (counts & ~positive).any():
            raise InputError(
                "The rows whose weight is above zero are all of one class. "
                "An SVM needs rows of both classes."
            )
        kept = merged_into = shares = None
        if len(X) <= MERGE_UP_TO or not counts.all():
            kept = np.flatnonzero(counts)
            first, merged_into = distinct(X[kept], signs[kept])
            merged = np.bincount(merged_into, weights[kept])
            shares = weights[kept] / merged[merged_into]
            rows, signs, weights = X[kept[first]], signs[kept[first]], merged
        costs = weights * np.where(signs > 0, factors[1], factors[0])
        return Training(rows, signs, weights, costs, X, kept, merged_into, shares)

    def _checked_rows(self, X: Any, backend: Backend) -> Any:
        finiteness = self._finiteness()
        if not _is_on_device(X):
            dtypes = [np.float64, np.float32]
            return validate_data(self, X, reset=False, dtype=dtypes, ensure_all_finite=finiteness)
        if library_of(X) == "cudf":
            fitted = list(getattr(self, "feature_names_in_", X.columns))
            if list(X.columns) != fitted:
                raise InputError(f"The columns must be those of training, in order: {fitted}.")
            from obligor.tables.gpu import as_cupy

            X = as_cupy(X)
        if X.ndim != 2 or X.shape[1] != self.n_features_in_:
            raise InputError(f"X has shape {X.shape}, not {self.n_features_in_} features a row.")
        rows, xp = backend.asarray(X), backend.xp
        if bool((~xp.isfinite(rows) if finiteness is True else xp.isinf(rows)).any()):
            raise InputError("X contains NaN or infinity. Impute those values, or drop their rows.")
        return rows


def check_positive(name: str, value: Any, whole: bool = False) -> None:
    if not (isinstance(value, Integral if whole else Real) and 0 < float(value) < np.inf):
        number = "whole number" if whole else "number"
        raise InputError(f"{name} must be a {number} above zero, not {value!r}.")


@contextlib.contextmanager
def fitting() -> Iterator[None]:
    """Run a solver with BLAS on one thread, and explain an overflow."""
    try:
        # BLAS gets small jobs here, and its idle threads would spin on the kernels' cores.
        with np.errstate(over="ignore", invalid="ignore"), _blas().limit(limits=1):
            yield
    except OverflowError:
        raise InputError(f"The features are so large that the fit overflows. {RESCALE}") from None


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def distinct(rows: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of one row from each set of equal rows, and each row's set.

    The sets are ordered by a hash, so that a fit does not depend on the order of its rows.
    """
    bits = np.column_stack([rows, signs]).view(np.uint64)
    mixers = np.random.default_rng(0).integers(1 << 62, size=bits.shape[1], dtype=np.uint64) * 2 + 1
    order = np.argsort(((bits ^ (bits >> 32)) * mixers).sum(axis=1))
    ordered = bits[order]
    starts = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    sets = np.empty(len(rows), np.intp)
    sets[order] = np.cumsum(starts) - 1
    return order[starts], sets


def _checked_weights(weights: Any, rows: int) -> np.ndarray:
    if weights is None or isinstance(weights, Real):
        weights = np.full(rows, 1.0 if weights is None else weights)
    weights = check_array(weights, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (rows,) or (weights < 0).any():
        raise InputError(f"sample_weight must be {rows} numbers, none of them negative.")
    return weights


def _is_on_device(values: Any) -> bool:
    return library_of(values) == "cudf" or is_device_array(values)


def _to_host(values: Any) -> Any:
    return values.to_pandas() if hasattr(values, "to_cupy") else on_host(values)
