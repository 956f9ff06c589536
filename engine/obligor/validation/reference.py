"""The firms that an explanation is relative to: those that the model was trained on."""

import numpy as np

from obligor.models.model import Model
from obligor.models.ranks import Ranks
from obligor.models.scorers import Additive
from obligor.training.ranks import SPREAD
from obligor.training.sample import QUANTILES


def training_quantiles(model: Model) -> np.ndarray | None:
    """Return the features' quantiles in training, with a row for each feature, or None.

    A model file of version 1 stores no quantiles, but they can often be inferred from its curves.
    """
    if model.features.quantiles is not None:
        return model.features.quantiles
    pipeline, shares = model.pooled.pipeline, (np.arange(QUANTILES) + 0.5) / QUANTILES
    if isinstance(pipeline.transform, Ranks):
        ranks = (shares - 0.5) * SPREAD
        return np.array([np.interp(ranks, c.values, c.knots) for c in pipeline.transform.curves])
    if pipeline.transform is None and isinstance(pipeline.classifier, Additive):
        return np.array([np.quantile(curve.knots, shares) for curve in pipeline.classifier.curves])
    return None


def made_up_firms(quantiles: np.ndarray, seed: int) -> np.ndarray:
    """Return synthetic firms in which each feature is distributed as it was in training.

    A model file holds no training rows, so the features are shuffled independently.
    """
    return np.random.default_rng(seed).permuted(quantiles, axis=1)
