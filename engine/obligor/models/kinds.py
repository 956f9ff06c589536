"""The kinds of model that `obligor train` fits. To add one, add an entry to `KINDS`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from obligor.errors import InputError, suggestion
from obligor.models.features import expected_sign
from obligor.models.logit import LogitFit, forward_selection
from obligor.models.ranks import Ranks
from obligor.models.scorers import Additive, Classifier, Kernel, Linear, Pipeline, Transform
from obligor.models.svm.additive import AdditiveSVM
from obligor.models.svm.kernel import KernelSVM
from obligor_kernels.backend import Backend

Table = list[dict[str, Any]]


class Task(NamedTuple):
    """What a kind is given to fit."""

    x: np.ndarray  # a row for each firm
    y: np.ndarray
    names: Sequence[str]
    settings: Mapping[str, float]
    backend: Backend
    seed: int

    @property
    def hardware(self) -> dict[str, Any]:
        return {"device": self.backend.name, "threads": getattr(self.backend, "threads", None)}


class Fitted(NamedTuple):
    classifier: Classifier
    tables: dict[str, Table]  # for the report


@dataclass(frozen=True)
class Kind:
    fit: Callable[[Task], Fitted]
    settings: Mapping[str, float] = field(default_factory=dict)  # with their defaults
    tuned: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # and their ranges
    transform: Callable[[np.ndarray, np.ndarray], Transform] | None = lambda x, y: Ranks.fit(x)


@dataclass(frozen=True)
class Recipe:
    """All that it takes to fit a pipeline to any rows."""

    kind: Kind
    names: Sequence[str]
    settings: Mapping[str, float]
    backend: Backend
    seed: int

    def fit(self, features: np.ndarray, y: np.ndarray) -> tuple[Pipeline, dict[str, Table]]:
        backend, names, inputs = self.backend, self.names, features
        transform = self.kind.transform(features, y) if self.kind.transform else None
        if transform:
            inputs = backend.to_host(transform.apply(backend, backend.asarray(features)))
            names = transform.names(names)
        fitted = self.kind.fit(Task(inputs.T, y, names, self.settings, backend, self.seed))
        return Pipeline(transform, fitted.classifier), fitted.tables


def logit_with_table(names: Sequence[str], chosen: list[int], fit: LogitFit) -> Fitted:
    weights = np.zeros(len(names))
    weights[chosen] = fit.weights
    terms = [*(names[k] for k in chosen), "intercept"]
    table = [
        {
            "input": name,
            "coefficient": float(weight),
            "error": float(error),
            "p_value": float(2 * stats.norm.sf(abs(weight / error))),
            "sign": _sign_check(name, weight),
        }
        for name, weight, error in zip(
            terms, [*fit.weights, fit.intercept], fit.errors, strict=True
        )
    ]
    return Fitted(Linear(weights, fit.intercept), {"coefficients": table})


def _sign_check(name: str, weight: float) -> str:
    """A score is risk, so what is good for a firm should have a weight below zero."""
    expected = -expected_sign(name)
    return "" if not expected else "as expected" if weight * expected > 0 else "UNEXPECTED"


def linear_with_table(task: Task, weights: np.ndarray, intercept: float) -> Fitted:
    table = [
        {"input": name, "coefficient": float(weight), "sign": _sign_check(name, weight)}
        for name, weight in zip(task.names, weights, strict=True)
        if weight
    ]
    return Fitted(Linear(weights, float(intercept)), {"coefficients": table})


def _logit(task: Task) -> Fitted:
    return logit_with_table(task.names, *forward_selection(task.x, task.y))


def _lda(task: Task) -> Fitted:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=1e-6).fit(task.x, task.y)
    return linear_with_table(task, lda.coef_[0], lda.intercept_[0])


def _linear_svm(task: Task) -> Fitted:
    svm = KernelSVM("linear", task.settings["C"], None, "balanced", "primal", **task.hardware)
    svm.fit(task.x, task.y)
    return linear_with_table(task, svm.coef_[0], svm.intercept_[0])


def _additive(task: Task) -> Fitted:
    monotone = [-expected_sign(name) * bool(task.settings["monotone"]) for name in task.names]
    svm = AdditiveSVM(task.settings["C"], "balanced", monotone, **task.hardware).fit(task.x, task.y)
    shares = sorted(
        zip(task.names, svm.feature_importances_, strict=True), key=lambda pair: -pair[1]
    )
    table = [{"feature": name, "importance": float(share)} for name, share in shares]
    return Fitted(Additive(svm.curves_, float(svm.intercept_[0])), {"importance": table})


def _kernel_svm(kernel: str, task: Task) -> Fitted:
    settings: dict[str, Any] = dict(task.settings)
    # The setting is relative to the number of inputs, so one default suits any model.
    per_input = task.x.shape[1] ** (-0.5 if kernel == "laplace" else -1)
    settings["gamma"] = settings.get("gamma", 1) * per_input
    settings["degree"] = int(settings.get("degree", 3))
    svm = KernelSVM(
        kernel, class_weight="balanced", random_state=task.seed, **settings, **task.hardware
    )
    svm.fit(task.x, task.y)
    table = [{"solver": svm.solver_, "centres": len(svm.expansion_.centres)}]
    return Fitted(Kernel(svm.expansion_), {"svm": table})


def _as_it_is(sign: float, task: Task) -> Fitted:
    return Fitted(Linear(np.array([sign]), 0.0), {})


_COST, _GAMMA = {"C": (1e-4, 100.0)}, {"gamma": (0.01, 10.0)}

KINDS = {
    "logit": Kind(_logit),
    "lda": Kind(_lda),
    "linear": Kind(_linear_svm, {"C": 0.1}, _COST),
    "additive": Kind(_additive, {"C": 0.1, "monotone": 0}, _COST, transform=None),
    "rbf": Kind(partial(_kernel_svm, "rbf"), {"C": 1, "gamma": 1}, _COST | _GAMMA),
    "laplace": Kind(partial(_kernel_svm, "laplace"), {"C": 0.3, "gamma": 0.5}, _COST | _GAMMA),
    "anisotropic": Kind(
        partial(_kernel_svm, "anisotropic"), {"C": 1, "radius": 4}, _COST | {"radius": (0.5, 100.0)}
    ),
    "poly": Kind(
        partial(_kernel_svm, "poly"),
        {"C": 0.1, "gamma": 0.5, "degree": 3, "coef0": 1},
        {"C": (1e-4, 3.0), "gamma": (0.01, 2.0)},
    ),
    "sigmoid": Kind(
        partial(_kernel_svm, "sigmoid"), {"C": 0.1, "gamma": 0.3, "coef0": -1}, _COST | _GAMMA
    ),
    "edf": Kind(partial(_as_it_is, -1.0), transform=None),
    "peers": Kind(partial(_as_it_is, 1.0), transform=None),
}


def chosen_settings(kind: str, given: Mapping[str, float]) -> dict[str, float]:
    defaults = KINDS[kind].settings
    for name in given.keys() - defaults.keys():
        known = f"its settings are {', '.join(defaults)}" if defaults else "it has none"
        raise InputError(
            f"The kind {kind} has no setting {name}: {known}.{suggestion(name, defaults)}"
        )
    return {**defaults, **given}
