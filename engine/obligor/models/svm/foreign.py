"""Other libraries' SVMs: reading a fitted one, and fitting with cuML."""

from typing import Any, NamedTuple

import numpy as np

from obligor.errors import DeviceError, InputError, install_hint
from obligor.models.svm.base import Training
from obligor_kernels.backend import Backend, on_host
from obligor_kernels.formulas.similarity import GAUSSIAN, LAPLACE, POLYNOMIAL, SIGMOID
from obligor_kernels.svm.space import LOG2_E, KernelSpace

_CUML_KERNELS = {GAUSSIAN: "rbf", POLYNOMIAL: "poly", SIGMOID: "sigmoid"}


class ImportedSvc(NamedTuple):
    parameters: dict[str, Any]
    gamma: float
    classes: np.ndarray
    support: np.ndarray
    vectors: np.ndarray
    weights: np.ndarray
    intercept: float


def read_svc(svc: Any) -> ImportedSvc:
    if hasattr(svc, "steps"):
        raise InputError("This is a pipeline. Import its last step, and keep the others in front.")
    if not all(hasattr(svc, name) for name in ("classes_", "support_vectors_", "_gamma")):
        raise InputError(f"A fitted SVC is needed, and this {type(svc).__name__} is not one.")
    classes = _array(svc.classes_)
    if len(classes) != 2 or svc.kernel not in ("linear", *_CUML_KERNELS.values()):
        raise InputError(
            "Only an SVC for two classes, with a linear, rbf, poly or sigmoid kernel, can be "
            f"imported. This one has {len(classes)} classes and the kernel {svc.kernel!r}."
        )
    gamma = float(svc._gamma)  # neither library has a public name for what "scale" came to
    parameters = {"kernel": svc.kernel, "degree": svc.degree, "coef0": svc.coef0, "gamma": gamma}
    return ImportedSvc(
        parameters | {"C": getattr(svc, "C", 1.0) or 1.0, "class_weight": svc.class_weight},
        gamma,
        classes,
        _array(svc.support_),
        _array(svc.support_vectors_).astype(float),
        _array(svc.dual_coef_).astype(float).ravel(),
        float(_array(svc.intercept_).item()),
    )


def fit_with_cuml(
    backend: Backend,
    space: KernelSpace,
    training: Training,
    tolerance: float,
    cache_mb: float,
    most_steps: int | None,
) -> tuple[np.ndarray, float, int]:
    """Fit with cuML, and return the signed dual coefficients, the intercept and the step count."""
    if space.shape == LAPLACE:
        raise InputError('cuML has no Laplace kernel. Use solver="exact".')
    if backend.name != "cuda":
        raise DeviceError('solver="cuml" needs a GPU. On a CPU, use solver="exact".')
    try:
        from cuml.svm import SVC
    except ImportError as error:
        raise DeviceError(f"cuML is not installed. {install_hint('cuda13')}") from error
    # cuML gets the scaled points, on which the anisotropic kernel is a plain RBF.
    svc = SVC(
        kernel=_CUML_KERNELS[space.shape],
        gamma=0.5 / LOG2_E if space.shape == GAUSSIAN else 1.0,
        degree=space.degree,
        coef0=space.constant,
        C=1.0,
        tol=tolerance,
        cache_size=cache_mb,
        max_iter=most_steps or -1,
        output_type="numpy",
    )
    points = space.points(backend, training.rows, np.float64)[:, :-1]
    points, labels, costs = map(backend.asarray, (points, training.signs, training.costs))
    with backend.on_default_stream():  # cuML has a stream of its own, and waits for no other
        svc.fit(points, labels, sample_weight=costs)
    beta = np.zeros(len(training.rows))
    beta[_array(svc.support_)] = _array(svc.dual_coef_).ravel()
    return beta, float(_array(svc.intercept_).item()), int(_array(svc.n_iter_).sum())


def _array(values: Any) -> np.ndarray:
    """Return a fitted attribute as a NumPy array. It may be sparse, a frame, or on a GPU."""
    for conversion in ("toarray", "to_numpy"):
        if hasattr(values, conversion):
            values = getattr(values, conversion)()
    return np.asarray(on_host(values))
