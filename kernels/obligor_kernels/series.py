"""Asset value and volatility from daily equity values, for many windows at once."""

import math

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.series import AssetEstimate, Days, Windows

LEAST_DEBT = 1e-12  # of equity: no debt at all is the limit of very little


def days_of(
    backend: Backend, equity: Array, debt: Array, rate: Array, elapsed: Array, horizon: float
) -> Days:
    xp = backend.xp
    equity, debt, rate = map(backend.asarray, (equity, debt, rate))
    discounted = xp.maximum(debt * xp.exp(rate * -horizon), equity * LEAST_DEBT)
    return Days(*map(backend.asarray, (equity / discounted, xp.log(discounted), elapsed)))


def estimate(
    backend: Backend,
    days: Days,
    first: np.ndarray,
    last: np.ndarray,
    equity_vol: np.ndarray,
    horizon: float,
    mle: bool,
) -> AssetEstimate:
    """Return an estimate for each window from `first` to `last`, unless `equity_vol` is NaN."""
    results = AssetEstimate(*(backend.xp.empty(len(first)) for _ in AssetEstimate._fields))
    if len(first):
        if not (first.min() >= 0 and (first <= last).all() and last.max() < len(days.cover)):
            raise ValueError("a window lies outside the days")
        first, last = (backend.asarray(ends, np.int64) for ends in (first, last))
        cover = days.cover[last]
        guess = backend.asarray(equity_vol) * cover / (1 + cover)
        # A vector or a warp waits for its slowest firm, so those near default are put together.
        with np.errstate(divide="ignore", invalid="ignore"):
            order = backend.xp.argsort(backend.xp.log1p(cover) / guess)
        windows = Windows(*(backend.asarray(a[order], a.dtype) for a in (first, last, guess)))
        fill_estimates(backend, days, windows, math.sqrt(horizon), mle, results)
        for column in results:
            column[order] = column.copy()
    return results


@twin
def fill_estimates(
    backend: Backend,
    days: Days,
    windows: Windows,
    root_horizon: float,
    mle: bool,
    results: AssetEstimate,
) -> None:
    """Run `formulas.series.estimate_assets` on every window."""
