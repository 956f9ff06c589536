"""`obligor.KernelSVM`: a soft-margin SVM for two classes, with several kernels and solvers."""

import copy
import math
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from obligor.errors import InputError, ObligorWarning, check_choice
from obligor.models.svm import foreign
from obligor.models.svm.base import MEMORY_MB, BinarySVM, Training, check_positive
from obligor.models.svm.compression import DEFAULT_TOLERANCE, compressed
from obligor.system.devices import Device
from obligor_kernels.backend import Array, Backend, on_host
from obligor_kernels.svm.designs import NystromDesign, PlainDesign
from obligor_kernels.svm.exact import solve_dual
from obligor_kernels.svm.expansion import Expansion, Scorer
from obligor_kernels.svm.space import KernelSpace, whitening

KERNELS = ("rbf", "linear", "anisotropic", "poly", "sigmoid", "laplace")
SYNONYMS = {"polynomial": "poly", "tanh": "sigmoid"}
SOLVERS = ("auto", "exact", "nystrom", "primal", "cuml")
EXACT_UP_TO, EXACT_LINEAR_UP_TO = 100_000, 5_000  # rows, for solver="auto"
LANDMARK_MATRICES = 6  # of landmarks² numbers each, at the peak of a Nyström fit


class KernelSVM(BinarySVM):
    """A soft-margin SVM for two classes, on SIMD or CUDA.

    After `fit`, the decision function is `dual_coef_ @ k(support_vectors_, x) + intercept_`.

    Args:
        kernel: "rbf", "linear", "anisotropic", "poly", "sigmoid" or "laplace".
        C: The cost of a unit of slack.
        gamma: The kernel's coefficient: a number, or "scale" or "auto" as in scikit-learn. None is
            like "scale", but counts each row by its sample weight. For "laplace", whose distance is
            not squared, None gives the square root of that value.
        class_weight: None, "balanced", or a weight for each class.
        solver: "exact", "nystrom", "primal" (linear kernel only), "cuml" (GPU only), or "auto",
            which is exact up to 100,000 rows (linear: 5,000). `solver_` says which was taken.
        device: "auto", "cpu" or "cuda".
        degree: The degree of the polynomial kernel, (gamma x·z + coef0)^degree.
        coef0: The constant in the polynomial kernel and in the sigmoid kernel, tanh(gamma x·z +
            coef0).
        radius: The anisotropic kernel's width, in standard deviations.
        landmarks: The number of rows that span the Nyström solver's features.
        loss: "hinge", or "squared_hinge" with the Nyström and primal solvers.
        tol: For the exact solver, the largest violation of optimality that is allowed. For the
            other solvers, the relative accuracy.
        max_iter: A limit on the exact solver's steps, or on the others' Newton rounds.
        dtype: "float32" or "float64", for the kernel values in scoring.
        memory_mb: A bound on each buffer that does not grow in step with the rows.
        threads: CPU threads; all cores if None.
        random_state: Seeds the choice of landmarks.
        verbose: Print which solver is taken.

    Examples:
        >>> svm = obligor.KernelSVM("rbf", C=10).fit([[-2], [-1], [0], [1], [2]], [1, 0, 0, 0, 1])
        >>> svm.predict([[0.5], [2.5]]).tolist()
        [0, 1]
    """

    def __init__(
        self,
        kernel: str = "rbf",
        C: float = 1.0,
        gamma: float | str | None = None,
        class_weight: Any = None,
        solver: str = "auto",
        device: Device = "auto",
        *,
        degree: int = 3,
        coef0: float = 0.0,
        radius: float = 2.0,
        landmarks: int = 512,
        loss: str = "hinge",
        tol: float = 1e-3,
        max_iter: int | None = None,
        dtype: Any = "float32",
        memory_mb: float = MEMORY_MB,
        threads: int | None = None,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        self.kernel, self.C, self.gamma, self.class_weight = kernel, C, gamma, class_weight
        self.solver, self.device = solver, device
        self.degree, self.coef0, self.radius = degree, coef0, radius
        self.landmarks, self.loss, self.tol, self.max_iter = landmarks, loss, tol, max_iter
        self.dtype, self.memory_mb, self.threads = dtype, memory_mb, threads
        self.random_state, self.verbose = random_state, verbose

    @classmethod
    def from_svc(cls, svc: Any, **parameters: Any) -> Self:
        """Import another library's SVM, to score it here.

        Args:
            svc: A fitted scikit-learn or cuML `SVC` for two classes.
            **parameters: Parameters of `KernelSVM`, such as `device` or `dtype`.

        Returns:
            A fitted estimator.
        """
        imported = foreign.read_svc(svc)
        model = cls(**imported.parameters | parameters)
        model._check_parameters()
        model.classes_, model.n_features_in_ = imported.classes, imported.vectors.shape[1]
        if hasattr(svc, "feature_names_in_"):
            model.feature_names_in_ = np.asarray(svc.feature_names_in_, object)
        model.solver_, model.gamma_, model.support_ = "imported", imported.gamma, imported.support
        space = model._space(imported.vectors, np.ones(len(imported.vectors)), centre_linear=False)
        model._adopt(Expansion(space, imported.vectors, imported.weights, imported.intercept))
        return model

    def compress(self, X: Any, tolerance: float = DEFAULT_TOLERANCE) -> Self:
        """Make a copy with fewer vectors, which scores faster and nearly the same.

        If no smaller model meets the tolerance, the copy keeps all vectors, and an `ObligorWarning`
        says why. A higher `memory_mb` lets it try more than 2,364 vectors.

        Args:
            X: Rows like those that will be scored, such as the training rows. Some are set aside
                to measure the error, and the new weights are fitted to the others.
            tolerance: The root mean square by which scores may differ from this estimator's.
                The classes' margins are at scores of -1 and 1.

        Returns:
            A fitted estimator. Its `compression_` has the `error` and the `largest_error` on the
            `checked_rows`, and the numbers of `vectors` and `vectors_before`.

        Examples:
            >>> x = [[step / 100] for step in range(400)]
            >>> svm = obligor.KernelSVM().fit(x, [step % 7 < step / 60 for step in range(400)])
            >>> reached = svm.compress(x, tolerance=0.01).compression_
            >>> reached.error < 0.01, reached.vectors < reached.vectors_before / 10
            (True, True)
        """
        check_is_fitted(self)
        check_positive("tolerance", tolerance)
        backend, smaller = self._backend_for(X), copy.deepcopy(self)
        rows = np.asarray(on_host(self._checked_rows(X, backend)), float)
        expansion, smaller.compression_ = compressed(
            backend, self.expansion_, rows, float(tolerance), self.dtype, self._memory
        )
        if obstacle := smaller.compression_.obstacle:
            warnings.warn(obstacle, ObligorWarning, stacklevel=2)
        if expansion is not self.expansion_:
            smaller.expansion_ = expansion
            smaller.support_vectors_ = expansion.centres
            smaller.dual_coef_ = expansion.weights[None]
            for name in ("support_", "objective_"):  # these describe the dual solution
                smaller.__dict__.pop(name, None)
        return smaller

    @property
    def coef_(self) -> np.ndarray:
        """Return the weight of each feature. Only the linear kernel has such weights."""
        if self.kernel != "linear":
            raise AttributeError("coef_ exists for the linear kernel only")
        return self.expansion_.centres

    @property
    def _kernel(self) -> str:
        return SYNONYMS.get(self.kernel, self.kernel)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("kernel", self.kernel, (*KERNELS, *SYNONYMS))
        check_choice("solver", self.solver, SOLVERS)
        check_choice(
            "dtype", getattr(self.dtype, "__name__", str(self.dtype)), ("float32", "float64")
        )
        check_positive("radius", self.radius)
        check_positive("degree", self.degree, whole=True)
        check_positive("landmarks", self.landmarks, whole=True)
        if self.gamma not in (None, "scale", "auto"):
            check_positive('gamma, unless it is None, "scale" or "auto",', self.gamma)
        if self.solver == "primal" and self.kernel != "linear":
            raise InputError('solver="primal" is for kernel="linear". Use solver="nystrom".')
        if self.solver in ("exact", "cuml") and self.loss != "hinge":
            raise InputError(
                f'solver="{self.solver}" has the hinge loss only. Use solver="nystrom".'
            )

    def _fit(self, backend: Backend, training: Training) -> None:
        self.__dict__.pop("compression_", None)
        self.solver_ = self._chosen_solver(len(training.rows))
        if self.verbose:
            print(f"KernelSVM: {self.solver_} solver on {backend.description}")
        self.gamma_ = self._chosen_gamma(training)
        space = self._space(training.rows, training.weights)
        fit = {
            "exact": self._fit_exact,
            "nystrom": self._fit_nystrom,
            "primal": self._fit_linear,
            "cuml": self._fit_cuml,
        }
        self._adopt(fit[self.solver_](backend, space, training))

    def _scorer(self, backend: Backend) -> Callable[[Any], Array]:
        return Scorer(backend, self.expansion_, self.dtype, self._memory)

    def _chosen_solver(self, rows: int) -> str:
        linear, solver = self.kernel == "linear", self.solver
        if solver == "auto":
            small = rows <= (EXACT_LINEAR_UP_TO if linear else EXACT_UP_TO)
            solver = "exact" if small and self.loss == "hinge" else "nystrom"
        return "primal" if linear and solver == "nystrom" else solver

    def _chosen_gamma(self, training: Training) -> float:
        rows, weights, features = training.rows, training.weights, training.rows.shape[1]
        if self.gamma == "auto":
            return 1 / features
        if self.gamma == "scale":
            variance = training.given.var()
        elif self.gamma is None:
            centred = rows - (weights @ rows).mean() / weights.sum()
            variance = weights @ np.einsum("ij,ij->i", centred, centred) / weights.sum() / features
        else:
            return float(self.gamma)
        if not math.isfinite(variance):
            raise OverflowError
        gamma = 1 / (features * variance) if variance > 0 else 1.0
        return math.sqrt(gamma) if self.gamma is None and self.kernel == "laplace" else gamma

    def _space(
        self, rows: np.ndarray, weights: np.ndarray, centre_linear: bool = True
    ) -> KernelSpace:
        # Centre the rows for kernels that a shift does not change, to avoid cancellation in
        # float32.
        mean, zero = weights @ rows / weights.sum(), np.zeros(rows.shape[1])
        match self._kernel:
            case "rbf":
                return KernelSpace.gaussian(mean, self.gamma_)
            case "anisotropic":
                return KernelSpace.gaussian(mean, 0.5 / self.radius**2, whitening(rows, weights))
            case "laplace":
                return KernelSpace.laplace(mean, self.gamma_)
            case "linear":
                return KernelSpace.polynomial(mean if centre_linear else zero, 1.0, 0.0, 1)
            case "poly":
                return KernelSpace.polynomial(
                    zero, self.gamma_, float(self.coef0), int(self.degree)
                )
        return KernelSpace.sigmoid(zero, self.gamma_, float(self.coef0))

    def _training_dtype(self, space: KernelSpace, rows: np.ndarray, costs: np.ndarray) -> Any:
        """Return float32, or float64 if float32's rounding error would reach the tolerance."""
        if space.rounding(rows, costs, np.float32) < self.tol:
            return np.float32
        if space.rounding(rows, costs, np.float64) == math.inf:
            raise OverflowError
        return np.float64

    def _fit_exact(self, backend: Backend, space: KernelSpace, training: Training) -> Expansion:
        rows, signs, costs = training.rows, training.signs, training.costs
        points = space.points(backend, rows, self._training_dtype(space, rows, costs))
        most_steps = self.max_iter or max(3_000_000, 100 * len(rows))
        solution = solve_dual(
            backend,
            space.similarity(points),
            points,
            signs,
            costs,
            self.tol,
            most_steps,
            self._memory,
        )
        if not math.isfinite(solution.objective + solution.intercept):
            raise OverflowError
        if solution.gap > self.tol:
            self._warn_unfinished(f"optimality is violated by {solution.gap:.2g}")
        self.n_iter_, self.objective_ = solution.steps, solution.objective
        return self._dual_expansion(space, training, solution.beta, solution.intercept)

    def _fit_cuml(self, backend: Backend, space: KernelSpace, training: Training) -> Expansion:
        beta, intercept, self.n_iter_ = foreign.fit_with_cuml(
            backend, space, training, self.tol, self.memory_mb, self.max_iter
        )
        return self._dual_expansion(space, training, beta, intercept)

    def _dual_expansion(
        self, space: KernelSpace, training: Training, beta: np.ndarray, intercept: float
    ) -> Expansion:
        expansion = Expansion(space, training.rows[beta != 0], beta[beta != 0], intercept)
        # Equal rows were fitted as one. In the attributes each has its share, as in scikit-learn.
        positions = np.arange(len(beta))
        if training.kept is not None:
            beta, positions = beta[training.merged_into] * training.shares, training.kept
        self.support_ = positions[beta != 0]
        self.support_vectors_ = training.given[self.support_]
        self.dual_coef_ = beta[None, beta != 0]
        return expansion

    def _fit_nystrom(self, backend: Backend, space: KernelSpace, training: Training) -> Expansion:
        rows, count = training.rows, min(self.landmarks, len(training.rows))
        if (needed := LANDMARK_MATRICES * 8 * count**2) > self._memory:
            raise InputError(
                f"{count:,} landmarks need memory_mb={math.ceil(needed / 2**20)}. "
                "Raise memory_mb, or lower landmarks."
            )
        random = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        chosen = np.sort(random.choice(len(rows), count, replace=False))
        points = space.points(
            backend, rows, self._training_dtype(space, rows[chosen], np.ones(count))
        )
        landmarks = points[backend.asarray(chosen, np.int64)]
        design = NystromDesign.of(backend, space.similarity(landmarks), points, landmarks)
        solution = self._solve_primal(backend, design, training)
        self.n_iter_ = solution.rounds
        return Expansion(space, rows[chosen], design.whitening @ solution.theta, solution.intercept)

    def _fit_linear(self, backend: Backend, space: KernelSpace, training: Training) -> Expansion:
        centred = backend.asarray(training.rows) - backend.asarray(space.origin)
        solution = self._solve_primal(backend, PlainDesign(backend, centred), training)
        self.n_iter_ = solution.rounds
        return Expansion.linear(solution.theta, solution.intercept - solution.theta @ space.origin)

    def _adopt(self, expansion: Expansion) -> None:
        if self.solver_ not in ("exact", "cuml"):
            self.support_vectors_, self.dual_coef_ = expansion.centres, expansion.weights[None]
        self.expansion_ = expansion.collapsed() if self.kernel == "linear" else expansion
        self.intercept_ = np.array([self.expansion_.intercept])
