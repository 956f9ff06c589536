"""What a hybrid learns from where there are no defaults: the market's view of each listed firm."""

import numpy as np
from scipy import special

from obligor.models.bound import bind
from obligor.models.file import read_model, shipped_path
from obligor.tables.batch import Batch
from obligor.tables.source import Source
from obligor.training.calibration import shift_to_mean
from obligor_kernels.backend import Backend

LEVEL_FROM = "reference-1"


def reference_pds(source: Source, batch: Batch, backend: Backend) -> np.ndarray:
    model = bind(read_model(shipped_path(LEVEL_FROM)), source, backend)
    return backend.to_host(model.predict(model.read(batch)).pd)


def market_view(distance: np.ndarray, training: np.ndarray, level: float) -> np.ndarray:
    """A logistic function of the distance to default, with this mean over the training rows.

    Its slope is 1. Fitted to the US panel's defaults of 2003-2011 it is 0.6, but the accounts
    explain only a part of the distance, and learn more nearly the truth from a steeper view.
    """
    return special.expit(shift_to_mean(-distance[training], level) - distance)
