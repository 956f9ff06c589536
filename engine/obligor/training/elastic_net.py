"""A logit with an elastic-net penalty."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.utils.class_weight import compute_sample_weight

from obligor.training.tasks import Task, TrainedClassifier, linear_with_table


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


def fit_elastic_net(task: Task) -> TrainedClassifier:
    return linear_with_table(task, *elastic_net_weights(task))
