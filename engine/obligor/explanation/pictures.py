"""The points behind the charts that explain a model."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from obligor.explanation.contributions import is_exact
from obligor.models.hybrid import PARTS
from obligor.models.model import Model
from obligor.models.scorers import Additive
from obligor_kernels.backend import Backend
from obligor_kernels.curves import Curve

MOST_DOTS, GRID, MOST_CURVES = 600, 60, 32
ALL_FIRMS = "all firms"  # in place of a sub-model's name, for a model that is no hybrid


class Effect(NamedTuple):
    """A feature's contribution, over the middle of its values."""

    feature: str
    values: np.ndarray  # in rising order
    contributions: np.ndarray
    is_curve: bool  # whether the value alone decides the contribution
    when_missing: float | None


class ScoreMap(NamedTuple):
    """The score on a grid of two features, with the others at their medians."""

    features: list[str]
    across: np.ndarray
    up: np.ndarray
    scores: np.ndarray
    good: np.ndarray  # a sample of the good firms, with a row for each of the two features
    bad: np.ndarray


class Pictures(NamedTuple):
    effects: list[Effect]
    score_map: ScoreMap | None
    curves: dict[str, dict[str, Curve]]  # a hybrid's curves, by feature and sub-model


def model_curves(model: Model, features: Sequence[int]) -> dict[str, dict[str, Curve]]:
    """Return the model's curves for `features`, keyed by feature name and then by sub-model.

    A curve covers the middle 90% of the training rows, as outliers would squeeze all the rest.
    """
    curves: dict[int, dict[str, Curve]] = {k: {} for k in features[:MOST_CURVES]}
    for name, k, curve in _curves_of(model):
        if k in curves and (quantiles := model.features.quantiles) is not None:
            seen = quantiles[k][~np.isnan(quantiles[k])]
            at = np.quantile(seen if len(seen) else curve.knots, np.linspace(0.05, 0.95, GRID))
            curves[k][name] = Curve(at, np.interp(at, curve.knots, curve.values), curve.missing)
    return {model.features.names[k]: found for k, found in curves.items() if found}


def _curves_of(model: Model) -> Iterator[tuple[str, int, Curve]]:
    """Yield the sub-model's name, the feature and the curve, if the model is a sum of curves."""
    pipeline = model.pooled.pipeline
    if isinstance(pipeline.classifier, Additive) and not (pipeline.transform or model.segments):
        yield from ((ALL_FIRMS, k, curve) for k, curve in enumerate(pipeline.classifier.curves))
    for name, part in zip(PARTS, model.hybrid.parts if model.hybrid else (), strict=False):
        if part:
            yield from ((name, *each) for each in zip(part.features, part.curves, strict=True))


def effect_of(model: Model, feature: int, values: np.ndarray, parts: np.ndarray) -> Effect:
    pipeline, missing = model.pooled.pipeline, np.isnan(values)
    sources = pipeline.transform.sources if pipeline.transform else []
    is_joint = any(feature in features and len(features) > 1 for features in sources)
    low, high = _middle_range(values)
    shown = np.flatnonzero((values >= low) & (values <= high))
    shown = shown[np.argsort(values[shown])][:: 1 + len(shown) // MOST_DOTS]
    return Effect(
        model.features.names[feature],
        values[shown],
        parts[shown],
        is_exact(pipeline) and not model.segments and not is_joint,
        float(parts[missing].mean()) if missing.any() else None,
    )


def score_map(
    model: Model, backend: Backend, x: np.ndarray, risky: np.ndarray, pair: Sequence[int]
) -> ScoreMap:
    across, up = np.meshgrid(*(_by_rank(x[k]) for k in pair))
    grid = np.tile([[_middle_value(values)] for values in x], across.size)
    grid[list(pair)] = across.ravel(), up.ravel()
    scores = model.pooled.pipeline.host_scores(backend, grid).reshape(across.shape)
    good, bad = (x[list(pair)][:, risky == side][:, : MOST_DOTS // 3] for side in (0, 1))
    return ScoreMap([model.features.names[k] for k in pair], across, up, scores, good, bad)


def _by_rank(values: np.ndarray) -> np.ndarray:
    """Return a grid over the middle of the values, densest where the distinct values are.

    With few distinct values, the grid is evenly spaced.
    """
    low, high = _middle_range(values)
    inside = np.unique(values[(values >= low) & (values <= high)])
    return np.quantile(inside if len(inside) > GRID else [low, high], np.linspace(0, 1, GRID))


def _middle_value(values: np.ndarray) -> float:
    """Return a middle value that occurs, so that it also suits the codes of a text feature."""
    known = np.sort(values[~np.isnan(values)])
    return float(known[len(known) // 2]) if len(known) else 0.0


def _middle_range(values: np.ndarray) -> np.ndarray:
    values = values[np.isfinite(values)]
    ends = np.quantile(values, [0.02, 0.98]) if len(values) else np.zeros(2)
    return ends if ends[1] > ends[0] else ends + np.array([-0.5, 0.5])
