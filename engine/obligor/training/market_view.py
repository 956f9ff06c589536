"""What a hybrid learns from where there are no defaults: the market's view of each listed firm."""

import numpy as np
from scipy import special

from obligor.columns.source import Source
from obligor.models.bound import bind
from obligor.models.file import read_model, shipped_path
from obligor.tables.batch import Batch
from obligor.training.calibration import shift_to_mean
from obligor_kernels.backend import Backend

LEVEL_FROM = "reference-1"
# The view only has to rank firms. On the US panel up to 2011, the curves of the accounts learn most
# from a steep view.
STEEPNESS, MEAN_VIEW, FARTHEST_VIEW = 3.0, 0.05, 15.0


def reference_pds(source: Source, batch: Batch, backend: Backend) -> np.ndarray:
    model = bind(read_model(shipped_path(LEVEL_FROM)), source.columns, backend)
    return backend.to_host(model.predict(model.read(batch)).pd)


def market_view(distance: np.ndarray, training: np.ndarray) -> np.ndarray:
    """Return each firm's target PD, as a logistic function of its distance to default.

    The targets are shifted to a mean of `MEAN_VIEW` over the `training` rows.
    """
    risk = -STEEPNESS * distance.clip(-FARTHEST_VIEW, FARTHEST_VIEW)
    if (training := training & ~np.isnan(risk)).any():
        risk += shift_to_mean(risk[training], MEAN_VIEW)
    return special.expit(risk)
