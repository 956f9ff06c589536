"""The firms that an explanation is relative to: those that the model was trained on."""

import numpy as np

from obligor.models.model import Model
from obligor.models.ranks import Ranks
from obligor.models.scorers import Additive
from obligor.training.ranks import SPREAD
from obligor.training.sample import QUANTILES


def training_quantiles(model: Model) -> np.ndarray | None:
    """A row for each feature. A file of version 1 has none, but its curves may tell them."""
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
    """Each feature has its spread in training. The file holds no rows, so they are independent."""
    return np.random.default_rng(seed).permuted(quantiles, axis=1)
