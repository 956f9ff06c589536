"""The kinds of model that `obligor train` fits. To add one, add an entry to `KINDS`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np

from obligor.errors import InputError, first_unknown
from obligor.models.market_features import DISTANCE
from obligor.models.peers import PEER_FEATURES
from obligor.models.scorers import Additive, Kernel, Linear, Pipeline, Transform
from obligor.models.svm.additive import AdditiveSVM
from obligor.models.svm.compression import compressed
from obligor.models.svm.kernel import KernelSVM
from obligor.models.woe import Woe
from obligor.training import scorecard, trees
from obligor.training.binning import BinningOptions, fit_woe
from obligor.training.calibration import Shape
from obligor.training.elastic_net import fit_elastic_net
from obligor.training.hybrid import fit_hybrid
from obligor.training.logit import forward_selection
from obligor.training.mars import fit_mars
from obligor.training.ranks import fit_ranks
from obligor.training.sampling import likeness, sampled_down
from obligor.training.tasks import (
    EventPairs,
    Table,
    Task,
    TrainedClassifier,
    expected_sign,
    linear_with_table,
    logit_with_table,
)
from obligor.words import suggestion
from obligor_kernels.backend import Backend

Inputs = Literal["ranks", "raw", "raw or text", "woe"]


@dataclass(frozen=True)
class Kind:
    fit: Callable[[Task], TrainedClassifier]
    settings: Mapping[str, float] = field(default_factory=dict)  # the settings' defaults
    # The range that tuning searches for each setting.
    tuned: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    inputs: Inputs = "ranks"
    calibration: Shape = "sigmoid"
    fills_cores: bool = True  # if False, the folds are fitted in parallel


@dataclass(frozen=True)
class Recipe:
    """Everything that is needed to fit a pipeline, except the rows."""

    kind: Kind
    names: Sequence[str]
    settings: Mapping[str, float]
    backend: Backend
    seed: int
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    binning: BinningOptions | None = None  # if set, any kind gets weights of evidence as its inputs
    good_share: float | None = None  # if set, good rows are sampled down to this share
    pairs: EventPairs | None = None  # for a hybrid

    def fit(self, features: np.ndarray, y: np.ndarray) -> tuple[Pipeline, dict[str, Table]]:
        backend, names, tables = self.backend, self.names, {}
        if self.good_share:
            kept = sampled_down(y, self.good_share, self.seed)
            tables["sample tests"] = likeness(features, y, kept, names)
            features, y = features[:, kept], y[kept]
        if transform := self._transform(features, y):
            features = backend.to_host(transform.apply(backend, backend.asarray(features)))
            names = transform.names(names)
        if isinstance(transform, Woe):
            tables["bins"] = transform.table()
        trained = self.kind.fit(
            Task(
                features.T,
                y,
                names,
                self.settings,
                backend,
                self.seed,
                transform,
                self.categories,
                self.pairs,
            )
        )
        return Pipeline(transform, trained.classifier), trained.tables | tables

    def _transform(self, features: np.ndarray, y: np.ndarray) -> Transform | None:
        if self.binning or self.kind.inputs == "woe":
            return fit_woe(
                features, y, self.names, self.categories, self.binning or BinningOptions()
            )
        texts = [name for name in self.names if name in self.categories]
        if texts and self.kind.inputs != "raw or text":
            raise InputError(
                f"The feature {texts[0]} is text. Use --kind scorecard or hybrid, or add --woe."
            )
        return fit_ranks(features) if self.kind.inputs == "ranks" else None


def _logit(task: Task) -> TrainedClassifier:
    return logit_with_table(task.names, *forward_selection(task.x, task.y))


def _lda(task: Task) -> TrainedClassifier:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=1e-6).fit(task.x, task.y)
    return linear_with_table(task, lda.coef_[0], lda.intercept_[0])


def _loss(task: Task) -> str:
    """Return the name of the SVM's loss, which the setting `squared` chooses.

    With few defaults, the plain hinge piles scores up at the margins, which makes the PDs coarse.
    """
    return "squared_hinge" if task.settings["squared"] else "hinge"


def _linear_svm(task: Task) -> TrainedClassifier:
    svm = KernelSVM(
        "linear", task.settings["C"], None, "balanced", "primal", loss=_loss(task), **task.hardware
    )
    svm.fit(task.x, task.y)
    return linear_with_table(task, svm.coef_[0], svm.intercept_[0])


def _additive(task: Task) -> TrainedClassifier:
    monotone = [-expected_sign(name) for name in task.names] if task.settings["monotone"] else None
    svm = AdditiveSVM(
        task.settings["C"], "balanced", monotone, loss=_loss(task), **task.hardware
    ).fit(task.x, task.y)
    shares = sorted(
        zip(task.names, svm.feature_importances_, strict=True), key=lambda pair: -pair[1]
    )
    table = [{"feature": name, "importance": float(share)} for name, share in shares]
    return TrainedClassifier(Additive(svm.curves_, float(svm.intercept_[0])), {"importance": table})


def _kernel_svm(kernel: str, task: Task) -> TrainedClassifier:
    settings: dict[str, Any] = dict(task.settings)
    # The setting is relative to the number of inputs, so one default suits any model.
    per_input = task.x.shape[1] ** (-0.5 if kernel == "laplace" else -1)
    settings["gamma"] = settings.get("gamma", 1) * per_input
    settings["degree"] = int(settings.get("degree", 3))
    tolerance = settings.pop("compress", 0)
    svm = KernelSVM(
        kernel, class_weight="balanced", random_state=task.seed, **settings, **task.hardware
    )
    expansion, tables = svm.fit(task.x, task.y).expansion_, {}
    if tolerance:  # in each fold too, so that PDs are calibrated to compressed scores
        expansion, reached = compressed(task.backend, expansion, task.x, float(tolerance))
        tables["compression"] = [reached._asdict()]
    table = [{"solver": svm.solver_, "centres": len(expansion.centres)}]
    return TrainedClassifier(Kernel(expansion), {"svm": table, **tables})


def _kernel_kind(
    kernel: str, settings: Mapping[str, float], tuned: Mapping[str, tuple[float, float]]
) -> Kind:
    return Kind(partial(_kernel_svm, kernel), {**settings, "compress": 0}, tuned)


def _as_it_is(sign: float, task: Task) -> TrainedClassifier:
    return TrainedClassifier(Linear(np.array([sign]), 0.0), {})


_COST, _GAMMA = {"C": (1e-4, 100.0)}, {"gamma": (0.01, 10.0)}
_NET = {"C": 0.1, "l1_ratio": 0.5}
OWN_FEATURES = {"edf": [DISTANCE], "peers": list(PEER_FEATURES)}  # these kinds fit no classifier

HYBRID = "hybrid"

KINDS = {
    HYBRID: Kind(
        fit_hybrid,
        {
            "smoothing": 5,
            "ridge": 0.3,
            "size": 1,
            "size_slope": 1,
            "events": 1,
            "floor": 0,
            "gaps": 1,
            "rating_weight": 20,
        },
        {"smoothing": (0.1, 1000.0), "ridge": (0.01, 100.0)},
        "raw or text",
        "none",
        fills_cores=False,
    ),
    "logit": Kind(_logit, fills_cores=False),
    "lda": Kind(_lda),
    "linear": Kind(_linear_svm, {"C": 0.1, "squared": 1}, _COST),
    "additive": Kind(
        _additive, {"C": 0.01, "squared": 1, "monotone": 0}, _COST, "raw", fills_cores=False
    ),
    "rbf": _kernel_kind("rbf", {"C": 1, "gamma": 1}, _COST | _GAMMA),
    "laplace": _kernel_kind("laplace", {"C": 0.3, "gamma": 0.5}, _COST | _GAMMA),
    "anisotropic": _kernel_kind(
        "anisotropic", {"C": 1, "radius": 4}, _COST | {"radius": (0.5, 100.0)}
    ),
    "poly": _kernel_kind(
        "poly",
        {"C": 0.1, "gamma": 0.5, "degree": 3, "coef0": 1},
        {"C": (1e-4, 3.0), "gamma": (0.01, 2.0)},
    ),
    "sigmoid": _kernel_kind("sigmoid", {"C": 0.1, "gamma": 0.3, "coef0": -1}, _COST | _GAMMA),
    "scorecard": Kind(
        scorecard.fit_scorecard,
        {
            "min_iv": 0.1,
            "max_correlation": 0.9,
            "max_vif": 10,
            "points": 600,
            "odds": 50,
            "doubling": 20,
        },
        {"min_iv": (0.005, 0.5)},
        "woe",
    ),
    "pca-logit": Kind(
        scorecard.fit_pca_logit, {"variance": 0.9, "elastic": 0} | _NET, inputs="woe"
    ),
    "elastic-net": Kind(fit_elastic_net, _NET, _COST | {"l1_ratio": (0.01, 1.0)}),
    "mars": Kind(fit_mars, {"penalty": 8}, {"penalty": (2.0, 50.0)}),
    "forest": Kind(
        trees.fit_forest,
        {"trees": 200, "leaf_rows": 10, "feature_share": 0.3},
        {"leaf_rows": (1.0, 300.0), "feature_share": (0.05, 1.0)},
        "raw",
        "isotonic",
    ),
    "boosted": Kind(
        trees.fit_boosted,
        {
            "trees": 300,
            "learning_rate": 0.04,
            "leaves": 12,
            "leaf_rows": 20,
            "l2": 5,
            "feature_share": 0.5,
        },
        {
            "learning_rate": (0.005, 0.3),
            "leaves": (2.0, 64.0),
            "leaf_rows": (5.0, 300.0),
            "l2": (0.1, 300.0),
        },
        "raw",
    ),
    "edf": Kind(partial(_as_it_is, -1.0), inputs="raw", calibration="isotonic"),
    "peers": Kind(partial(_as_it_is, 1.0), inputs="raw", calibration="isotonic"),
}
_RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("monotone", "squared", "elastic", "l1_ratio", "max_correlation"), (0, 1)),
    **dict.fromkeys(("degree", "trees", "leaf_rows", "max_vif"), (1, 1e5)),
    **dict.fromkeys(("min_iv", "l2"), (0, 1e5)),
    **dict.fromkeys(("coef0", "points"), (-1e6, 1e6)),
    **dict.fromkeys(("size", "size_slope", "gaps"), (0, 1)),
    "events": (0, 100),
    "floor": (0, 1e18),
    "rating_weight": (1e-3, 1e4),
    "compress": (0, 0.5),  # a tolerance, so that 1 is refused and not mistaken for "on"
    "ridge": (1e-4, 1e6),
    "smoothing": (0, 1e6),
    "feature_share": (1e-3, 1),
    "leaves": (2, 1e5),
    "variance": (0.01, 0.9999),
}


def chosen_settings(kind: str, given: Mapping[str, float]) -> dict[str, float]:
    defaults = KINDS[kind].settings
    if name := first_unknown(given, defaults):
        known = f"its settings are {', '.join(defaults)}" if defaults else "it has none"
        raise InputError(
            f"The kind {kind} has no setting {name}: {known}.{suggestion(name, defaults)}"
        )
    for name, value in given.items():
        low, high = _RANGES.get(name, (1e-12, 1e12))
        if not low <= value <= high:
            raise InputError(f"The setting {name} must be from {low:g} to {high:g}, not {value:g}.")
    return {**defaults, **given}
