"""scikit-learn's random forest and boosted trees, as flat arrays for our kernels."""

from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier

from obligor.models.scorers import Trees
from obligor.training.tasks import Task, TrainedClassifier
from obligor_kernels.formulas.trees import Forest

LARGEST_INPUT = 3e38  # a forest reads its inputs as float32


def fit_forest(task: Task) -> TrainedClassifier:
    forest = RandomForestClassifier(
        int(task.settings["trees"]),
        min_samples_leaf=round(task.settings["leaf_rows"]),
        max_features=float(task.settings["feature_share"]),  # a whole number would be a count
        max_samples=min(len(task.y), 20_000),
        class_weight="balanced",
        n_jobs=task.hardware["threads"],
        random_state=task.seed,
    )
    return TrainedClassifier(
        from_forest(forest.fit(task.x.clip(-LARGEST_INPUT, LARGEST_INPUT), task.y)), {}
    )


def fit_boosted(task: Task) -> TrainedClassifier:
    boosted = HistGradientBoostingClassifier(
        max_iter=int(task.settings["trees"]),
        learning_rate=task.settings["learning_rate"],
        max_leaf_nodes=round(task.settings["leaves"]),
        min_samples_leaf=round(task.settings["leaf_rows"]),
        l2_regularization=task.settings["l2"],
        max_features=float(task.settings["feature_share"]),
        early_stopping=False,
        random_state=task.seed,
    )
    # Scikit-learn cannot bin a feature that is always missing.
    x = np.where(np.isnan(task.x).all(axis=0), 0, task.x)
    return TrainedClassifier(from_boosted(boosted.fit(x, task.y)), {})


def from_forest(forest: RandomForestClassifier) -> Trees:
    """Convert a random forest to `Trees` whose score equals scikit-learn's `predict_proba`."""
    trees = []
    for tree in (estimator.tree_ for estimator in forest.estimators_):
        share = tree.value[:, 0, 1] / tree.value[:, 0].sum(axis=1) / len(forest.estimators_)
        sides = tree.children_left, tree.children_right, tree.missing_go_to_left
        trees.append(
            (tree.children_left < 0, tree.feature, _for_float64(tree.threshold), share, *sides)
        )
    return Trees(_flattened(trees), 0.0)


def from_boosted(boosted: HistGradientBoostingClassifier) -> Trees:
    """Convert boosted trees to `Trees` whose score equals scikit-learn's `decision_function`.

    This reads private attributes, because the trees have no public interface.
    """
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
    """Return, for each threshold, the largest float64 that rounds to a float32 at or below it."""
    below = thresholds.astype(np.float32)
    below = np.where(below > thresholds, np.nextafter(below, -np.inf), below)
    middle = (below.astype(float) + np.nextafter(below, np.inf)) / 2
    return np.where(middle.astype(np.float32) > below, np.nextafter(middle, -np.inf), middle)
