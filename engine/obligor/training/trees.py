"""The usual rivals: elastic net, MARS, random forest and boosted trees."""

from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.utils.class_weight import compute_sample_weight

from obligor.models.scorers import Additive, Trees
from obligor.training.logit import stepwise
from obligor.training.tasks import Fitted, Task, linear_with_table
from obligor_kernels.curves import Curve
from obligor_kernels.formulas.trees import Forest

MARS_KNOTS = np.linspace(0, 1, 8)
LARGEST_INPUT = 3e38  # a forest reads its inputs as float32


def elastic_net_weights(task: Task) -> tuple[np.ndarray, float]:
    # SAGA's step size ignores the weights and diverges if any is large, so C takes their scale.
    weights = compute_sample_weight("balanced", task.y)
    net = LogisticRegression(
        C=task.settings["C"] * weights.max(),
        l1_ratio=task.settings["l1_ratio"],
        solver="saga",
        tol=1e-3,
        max_iter=1000,
        random_state=task.seed,
    ).fit(task.x, task.y, weights / weights.max())
    return net.coef_[0], float(net.intercept_[0])


def fit_elastic_net(task: Task) -> Fitted:
    return linear_with_table(task, *elastic_net_weights(task))


def fit_mars(task: Task) -> Fitted:
    """Friedman's (1991) hinges without interactions, added to and pruned from a logit."""
    grids = [
        np.unique(np.quantile(column, MARS_KNOTS, method="inverted_cdf")) for column in task.x.T
    ]
    terms = [
        (k, knot, side)
        for k, grid in enumerate(grids)
        for side in (1, -1)
        for knot in grid[::side][:-1]
    ]
    hinges = [_hinge(task.x[:, k], knot, side) for k, knot, side in terms]
    basis = np.reshape(hinges, (-1, len(task.y))).T
    chosen, fit = stepwise(basis, task.y, task.settings["penalty"])
    values, table = [np.zeros(len(grid)) for grid in grids], []
    for (k, knot, side), weight in zip((terms[c] for c in chosen), fit.weights, strict=True):
        values[k] += weight * _hinge(grids[k], knot, side)
        hinge = f"{'above' if side > 0 else 'below'} {knot:.3f}"
        table.append({"input": task.names[k], "hinge": hinge, "coefficient": float(weight)})
    curves = [Curve(grid, heights, 0.0) for grid, heights in zip(grids, values, strict=True)]
    return Fitted(Additive(curves, fit.intercept), {"terms": table})


def _hinge(x: np.ndarray, knot: float, side: int) -> np.ndarray:
    return np.maximum(side * (x - knot), 0)


def fit_forest(task: Task) -> Fitted:
    forest = RandomForestClassifier(
        int(task.settings["trees"]),
        min_samples_leaf=round(task.settings["leaf_rows"]),
        max_features=task.settings["feature_share"],
        max_samples=min(len(task.y), 20_000),
        class_weight="balanced",
        n_jobs=task.hardware["threads"],
        random_state=task.seed,
    )
    return Fitted(from_forest(forest.fit(task.x.clip(-LARGEST_INPUT, LARGEST_INPUT), task.y)), {})


def fit_boosted(task: Task) -> Fitted:
    boosted = HistGradientBoostingClassifier(
        max_iter=int(task.settings["trees"]),
        learning_rate=task.settings["learning_rate"],
        max_leaf_nodes=round(task.settings["leaves"]),
        min_samples_leaf=round(task.settings["leaf_rows"]),
        l2_regularization=task.settings["l2"],
        max_features=task.settings["feature_share"],
        early_stopping=False,
        random_state=task.seed,
    )
    return Fitted(from_boosted(boosted.fit(task.x, task.y)), {})


def from_forest(forest: RandomForestClassifier) -> Trees:
    """Its score is the library's `predict_proba`."""
    trees = []
    for tree in (estimator.tree_ for estimator in forest.estimators_):
        share = tree.value[:, 0, 1] / tree.value[:, 0].sum(axis=1) / len(forest.estimators_)
        sides = tree.children_left, tree.children_right, tree.missing_go_to_left
        trees.append(
            (tree.children_left < 0, tree.feature, _for_float64(tree.threshold), share, *sides)
        )
    return Trees(_flattened(trees), 0.0)


def from_boosted(boosted: HistGradientBoostingClassifier) -> Trees:
    """Its score is the library's `decision_function`. The trees have no public interface."""
    fields = (
        "is_leaf",
        "feature_idx",
        "num_threshold",
        "value",
        "left",
        "right",
        "missing_go_to_left",
    )
    trees = [tuple(tree.nodes[name] for name in fields) for [tree] in boosted._predictors]
    return Trees(_flattened(trees), float(boosted._baseline_prediction.item()))


def _flattened(trees: list[tuple[Any, ...]]) -> Forest:
    sizes = [len(tree[0]) for tree in trees]
    leaf, feature, threshold, value, left, right, nan_left = map(
        np.concatenate, zip(*trees, strict=True)
    )
    roots = np.cumsum([0, *sizes[:-1]])
    children = (
        np.column_stack([left, right, np.where(nan_left, left, right)])
        + roots.repeat(sizes)[:, None]
    )
    children = np.where(leaf[:, None], np.arange(len(leaf))[:, None], children)
    return Forest(
        roots,
        np.where(leaf, 0, feature).astype(np.int32),
        np.where(leaf, value, threshold),
        children.astype(np.int32).ravel(),
    )


def _for_float64(thresholds: np.ndarray) -> np.ndarray:
    """The largest float64 that, once rounded to float32, is at or below each threshold."""
    below = thresholds.astype(np.float32)
    below = np.where(below > thresholds, np.nextafter(below, -np.inf), below)
    middle = (below.astype(float) + np.nextafter(below, np.inf)) / 2
    return np.where(middle.astype(np.float32) > below, np.nextafter(middle, -np.inf), middle)
