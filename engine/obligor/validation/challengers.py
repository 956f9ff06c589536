"""The classifiers of Giannouli's benchmark that take part in comparisons only."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.tree import DecisionTreeClassifier

from obligor.training.kinds import Kind
from obligor.training.tasks import Task, TrainedClassifier
from obligor_kernels.backend import Array, Backend


@dataclass(frozen=True)
class _OnHost:
    estimator: Any

    def scores(self, backend: Backend, inputs: Array) -> Array:
        return backend.asarray(self.estimator.predict_proba(backend.to_host(inputs).T)[:, 1])


def _kind(make: Callable[[Task], Any]) -> Kind:
    return Kind(lambda task: TrainedClassifier(_OnHost(make(task).fit(task.x, task.y)), {}))


def _tree(task: Task) -> DecisionTreeClassifier:
    return DecisionTreeClassifier(
        min_samples_leaf=max(3, len(task.y) // 100), random_state=task.seed
    )


CHALLENGERS = {
    "tree": _kind(_tree),
    "neighbours": _kind(lambda task: KNeighborsClassifier(round(len(task.y) ** 0.5))),
    "neural": _kind(
        lambda task: MLPClassifier(
            hidden_layer_sizes=(16,),
            alpha=0.01,
            learning_rate_init=0.01,
            max_iter=1000,
            random_state=task.seed,
        )
    ),
    "naive-bayes": _kind(lambda task: GaussianNB(var_smoothing=1e-3)),
    "adaboost": _kind(lambda task: AdaBoostClassifier(n_estimators=100, random_state=task.seed)),
    "bagging": _kind(lambda task: BaggingClassifier(_tree(task), 50, random_state=task.seed)),
}
