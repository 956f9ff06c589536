"""A firm's score in words, such as "current ratio is very low"."""

import numpy as np

from obligor.models.features import Features
from obligor.tables.batch import Coded
from obligor.training.hybrid_features import SIZES

REASONS, LEAST_PART = 3, 1e-9
LEVELS = ("very low", "low", "middling", "high", "very high")
LEVEL_EDGES = (0.1, 0.4, 0.6, 0.9)  # quantiles of the reference


def reason_columns(
    features: Features, x: np.ndarray, parts: np.ndarray, reference: np.ndarray
) -> dict[str, Coded]:
    """Return the features that raise each firm's score most, with where the firm stands on each."""
    labels: list[str | None] = [None]
    codes = np.zeros(x.shape, np.int32)
    for k, name in enumerate(features.names):
        if name in features.categories:
            states = ("of an unseen kind", *features.categories[name])
            state = np.nan_to_num(x[k]) + 1
        else:
            states, state = LEVELS, _levels(x[k], reference[k])
        codes[k] = len(labels) + np.where(np.isnan(x[k]), len(states), state)
        labels += [f"{name.replace('_', ' ')} is {text}" for text in (*states, "missing")]
    parts = as_reasons(features, x, parts, reference)
    ranked = np.argsort(-parts, axis=0, kind="stable")[:REASONS]
    raises_score = np.take_along_axis(parts, ranked, 0) > LEAST_PART
    chosen = np.where(raises_score, np.take_along_axis(codes, ranked, 0), 0)
    return {f"reason_{rank}": Coded(row, labels) for rank, row in enumerate(chosen, 1)}


def as_reasons(
    features: Features, x: np.ndarray, parts: np.ndarray, reference: np.ndarray
) -> np.ndarray:
    """Return the contributions that can serve as reasons, with 0 for the size of a large firm.

    A large firm's contribution from size only offsets what size does through the other features.
    """
    parts = parts.copy()
    for k, name in enumerate(features.names):
        if name in SIZES and len(seen := reference[k][~np.isnan(reference[k])]):
            parts[k, x[k] >= np.median(seen)] = 0
    return parts


def _levels(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return each value's position in `LEVELS`, by the quantiles of `among`.

    A value on an edge takes the level nearer to the middle.
    """
    known = among[np.isfinite(among)]
    edges = np.quantile(known if len(known) else [0], LEVEL_EDGES, method="inverted_cdf")
    return 2 + (values > edges[2:, None]).sum(axis=0) - (values < edges[:2, None]).sum(axis=0)
