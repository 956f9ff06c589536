"""The map from a score to a PD, which never falls as the score rises."""

from dataclasses import dataclass

import numpy as np

from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve, curve_table, sum_of_curves


@dataclass(frozen=True)
class Calibration:
    log_odds: Curve | None  # None: the score is a PD already

    def pd(self, backend: Backend, scores: Array) -> Array:
        if self.log_odds is None:
            return scores
        log_odds = sum_of_curves(backend, curve_table(backend, [self.log_odds]), scores[None])
        return backend.fused(_logistic, log_odds)


def _logistic(log_odds: Array) -> Array:
    return 1 / (1 + np.exp(-log_odds))


_ENDS = np.array([-700.0, 700.0])
OF_LOG_ODDS = Calibration(Curve(_ENDS, _ENDS))  # for a score that is the log-odds already
