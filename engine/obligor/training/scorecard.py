"""Scorecards (Nehrebecka 2018) and Giannouli's reduction, on weights of evidence."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn.decomposition import PCA

from obligor.models.woe import Binning, Woe
from obligor.training.elastic_net import elastic_net_weights
from obligor.training.logit import LogitFit, fit_logit, stepwise
from obligor.training.tasks import (
    Table,
    Task,
    TrainedClassifier,
    linear_with_table,
    logit_with_table,
)

SUSPECT_IV = 0.5


def fit_scorecard(task: Task) -> TrainedClassifier:
    assert isinstance(task.transform, Woe)
    binnings, settings = task.transform.binnings, task.settings
    iv = np.array([binning.iv for binning in binnings])
    verdicts = np.full(len(iv), "dropped by stepwise AIC", object)
    weak = (iv < settings["min_iv"]) | (np.ptp(task.x, axis=0) == 0)
    verdicts[weak], candidates = "too weak", np.flatnonzero(~weak)
    strongest = _cluster_leaders(task.x[:, candidates], iv[candidates], settings["max_correlation"])
    leaders = candidates[strongest]
    verdicts[np.setdiff1d(candidates, leaders)] = "a stronger one is in its cluster"
    while len(leaders) > 1 and (inflation := _vif(task.x[:, leaders])).max() > settings["max_vif"]:
        verdicts[leaders[inflation.argmax()]] = "VIF too high"
        leaders = np.delete(leaders, inflation.argmax())
    among, fit = stepwise(task.x[:, leaders], task.y, penalty=2)
    chosen = leaders[among].tolist()
    verdicts[chosen] = "in the scorecard"
    verdicts[iv > SUSPECT_IV] += "; IV above 0.5, check for a leak"
    vif = dict(zip(chosen, _vif(task.x[:, chosen]).tolist(), strict=True)) if chosen else {}
    screening = [
        {
            "variable": binnings[k].name,
            "iv": float(iv[k]),
            "vif": vif.get(k),
            "verdict": verdicts[k],
        }
        for k in np.argsort(-iv).tolist()
    ]
    classifier, tables = logit_with_table(task.names, chosen, fit)
    points = _points([binnings[k] for k in chosen], fit, settings)
    return TrainedClassifier(classifier, {"screening": screening, **tables, "points": points})


def points_of(score: Any, settings: Mapping[str, float]) -> Any:
    """Convert a score, which is the log-odds of default, to points that rise as risk falls."""
    return settings["points"] - _per_log_odds(settings) * (score + math.log(settings["odds"]))


def fit_pca_logit(task: Task) -> TrainedClassifier:
    """Fit a logit to principal components of the inputs that stepwise AIC selects.

    The inputs are standardised before the components are taken.
    """
    chosen, fit = stepwise(task.x, task.y, penalty=2)
    weights, intercept, table = np.zeros(task.x.shape[1]), fit.intercept, []
    if chosen:
        mean, spread = task.x[:, chosen].mean(axis=0), task.x[:, chosen].std(axis=0)
        pca = PCA(task.settings["variance"], svd_solver="full")
        components = pca.fit_transform((task.x[:, chosen] - mean) / spread)
        slopes, intercept = (
            elastic_net_weights(task._replace(x=components))
            if task.settings["elastic"]
            else fit_logit(components, task.y)[:2]
        )
        weights[chosen] = slopes @ pca.components_ / spread
        intercept -= weights[chosen] @ mean
        table = [
            {"component": k, "variance_share": float(share)}
            for k, share in enumerate(pca.explained_variance_ratio_, 1)
        ]
    classifier, tables = linear_with_table(task, weights, intercept)
    return TrainedClassifier(classifier, tables | {"components": table})


def _per_log_odds(settings: Mapping[str, float]) -> float:
    return settings["doubling"] / math.log(2)


def _points(binnings: list[Binning], fit: LogitFit, settings: Mapping[str, float]) -> Table:
    """Return a table of each bin's points.

    The intercept is shared evenly among the variables, so a firm's points are the sum over its
    bins.
    """
    share = points_of(fit.intercept, settings) / max(len(binnings), 1)
    slopes = (_per_log_odds(settings) * fit.weights).tolist()
    return [
        {"variable": binning.name, "bin": label, "woe": woe, "points": share + slope * woe}
        for binning, slope in zip(binnings, slopes, strict=True)
        for label, woe in zip(binning.labels, binning.woe.tolist(), strict=True)
    ]


def _cluster_leaders(x: np.ndarray, iv: np.ndarray, correlation: float) -> np.ndarray:
    """Return the position of the input with the highest `iv` in each cluster of inputs.

    Inputs form a cluster if their mean absolute correlation is above `correlation`.
    """
    if len(iv) < 2:
        return np.arange(len(iv))
    distances = squareform((1 - abs(np.corrcoef(x, rowvar=False))).clip(0), checks=False)
    clusters = hierarchy.fcluster(
        hierarchy.linkage(distances, "average"), 1 - correlation, "distance"
    )
    return np.sort([np.where(clusters == c, iv, -np.inf).argmax() for c in np.unique(clusters)])


def _vif(x: np.ndarray) -> np.ndarray:
    correlations = np.atleast_2d(np.corrcoef(x, rowvar=False))
    return np.diag(np.linalg.inv(correlations + 1e-10 * np.eye(len(correlations))))
