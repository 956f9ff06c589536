"""Value at risk and expected shortfall from weighted paths, with 95% confidence intervals."""

from typing import NamedTuple

import numpy as np

from obligor.metrics.confidence import Z_95

TIE = 1e-12  # losses within this relative gap are the same defaults, added in another order
# Contributions to VaR come from the paths within this share of the tail's probability on each
# side of VaR.
NEAR_VAR = 0.1


class Tail(NamedTuple):
    var: float
    var_interval: tuple[float, float]
    shortfall: float
    shortfall_interval: tuple[float, float]
    # Each path's share in a measure. The sum of share × weight × loss over the paths is the
    # measure.
    var_shares: np.ndarray
    shortfall_shares: np.ndarray
    paths_beyond: int


class LossDistribution:
    def __init__(
        self, losses: np.ndarray, weights: np.ndarray, by_year: np.ndarray | None = None
    ) -> None:
        self.by_year = losses[None] if by_year is None else by_year  # a row of losses for each year
        self.losses, self.weights, paths = losses, weights, len(losses)
        order = np.argsort(losses)
        ranked = losses[order]
        starts = np.r_[True, np.diff(ranked) > TIE * ranked[1:]]
        self.values, self._value_of = ranked[starts], np.empty(paths, np.intp)
        self._value_of[order] = np.cumsum(starts) - 1
        # The chance of a loss above each value, and the error of that estimate.
        self.beyond, squares = (
            np.append(np.cumsum(np.bincount(self._value_of, w)[:0:-1])[::-1], 0) / paths
            for w in (weights, weights**2)
        )
        self._error = np.sqrt(np.maximum(squares - self.beyond**2, 0) / paths)

    def mean(self) -> tuple[float, tuple[float, float]]:
        return _with_interval(self.losses * self.weights)

    def tail(self, level: float) -> Tail:
        chance, paths = 1 - level, len(self.losses)

        def first_within(beyond: np.ndarray, limit: float) -> int:
            return int(np.argmax(beyond <= limit * (1 + 1e-12)))

        at = first_within(self.beyond, chance)
        var = float(self.values[at])
        # The values that a test of their tail probability would not reject.
        low, high = (
            first_within(self.beyond + sign * Z_95 * self._error, chance) for sign in (-1, 1)
        )
        shortfall, interval = _with_interval(
            var + self.weights * np.maximum(self.losses - var, 0) / chance
        )
        above, equal = self._value_of > at, self._value_of == at
        # The paths at VaR itself fill what those above it leave of the tail.
        filling = max(chance - self.beyond[at], 0) * paths / self.weights[equal].sum()
        near = [first_within(self.beyond, chance * (1 + side * NEAR_VAR)) for side in (1, -1)]
        window = (self._value_of >= near[0]) & (self._value_of <= near[1])
        return Tail(
            var,
            (float(self.values[low]), float(self.values[high])),
            shortfall,
            interval,
            window * var / (self.weights[window] @ self.losses[window] or 1),
            (above + equal * filling) / (chance * paths),
            int((above | equal).sum()),
        )


def _with_interval(samples: np.ndarray) -> tuple[float, tuple[float, float]]:
    mean, error = float(samples.mean()), float(Z_95 * samples.std(ddof=1) / np.sqrt(len(samples)))
    return mean, (mean - error, mean + error)
