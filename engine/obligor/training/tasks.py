"""What a kind of model is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from obligor.models.market_features import DISTANCE
from obligor.models.peers import PEER_FEATURES
from obligor.models.ratios import BAD, CHANGE, GOOD, RATIOS, UNCLEAR
from obligor.models.scorers import Classifier, Linear, Transform
from obligor.training.logit import LogitFit
from obligor_kernels.backend import Backend

Table = list[dict[str, Any]]


class EventPairs(NamedTuple):
    """Firms' features on both sides of an event, with a column for each firm."""

    rows: np.ndarray  # each firm's row in the sample
    events: np.ndarray  # a number for each kind of event
    safer: np.ndarray
    riskier: np.ndarray
    least: np.ndarray  # the margin by which the riskier side's log-odds should be higher

    def where(self, kept: np.ndarray) -> "EventPairs":
        return EventPairs(*(values[..., kept] for values in self))


class Task(NamedTuple):
    """What a kind is given to fit."""

    x: np.ndarray  # a row for each firm
    y: np.ndarray
    names: Sequence[str]
    settings: Mapping[str, float]
    backend: Backend
    seed: int
    transform: Transform | None  # the transform that made `x`
    # The levels of each text feature, which `x` holds as codes.
    categories: Mapping[str, Sequence[str]]
    pairs: EventPairs | None = None  # only for a hybrid
    weights: np.ndarray | None = None  # the rows' weights; only for a hybrid

    @property
    def hardware(self) -> dict[str, Any]:
        return {"device": self.backend.name, "threads": self.backend.threads}


class TrainedClassifier(NamedTuple):
    classifier: Classifier
    tables: dict[str, Table]  # for the report


def logit_with_table(names: Sequence[str], chosen: list[int], fit: LogitFit) -> TrainedClassifier:
    weights = np.zeros(len(names))
    weights[chosen] = fit.weights
    terms = [*(names[k] for k in chosen), "intercept"]
    table = [
        {
            "input": name,
            "coefficient": float(weight),
            "error": float(error),
            "p_value": float(2 * special.ndtr(-abs(weight / error))),
            "sign": _sign_check(name, weight),
        }
        for name, weight, error in zip(
            terms, [*fit.weights, fit.intercept], fit.errors, strict=True
        )
    ]
    return TrainedClassifier(Linear(weights, fit.intercept), {"coefficients": table})


def _sign_check(name: str, weight: float) -> str:
    """Return whether a weight has the expected sign, in words, or "" if no sign is expected.

    A score measures risk, so a feature that is good for a firm should have a negative weight.
    """
    expected = -expected_sign(name)
    return "" if not expected else "as expected" if weight * expected > 0 else "UNEXPECTED"


def linear_with_table(task: Task, weights: np.ndarray, intercept: float) -> TrainedClassifier:
    table = [
        {"input": name, "coefficient": float(weight), "sign": _sign_check(name, weight)}
        for name, weight in zip(task.names, weights, strict=True)
        if weight
    ]
    return TrainedClassifier(Linear(weights, float(intercept)), {"coefficients": table})


def expected_sign(name: str) -> int:
    """Return a feature's expected effect on creditworthiness: `GOOD`, `BAD` or `UNCLEAR`."""
    if name.startswith("risk of "):
        return BAD
    ratio = RATIOS.get(name.removesuffix(CHANGE))
    others = {DISTANCE: GOOD} | dict.fromkeys(PEER_FEATURES, BAD)
    return ratio.sign if ratio else others.get(name, UNCLEAR)
