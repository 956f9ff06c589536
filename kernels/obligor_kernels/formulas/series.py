"""Asset volatility from a window of daily equity values.

At a trial σ, each day's equity is inverted for assets. The iterative estimate (Vassalou and Xing
2004) is the σ that equals the volatility of those assets; the maximum likelihood estimate (Duan
1994) is the one at which the likelihood of the equity values is flat. Both are a root in ln σ,
which the secant method finds inside a bracket.
"""

import math
from typing import Any, NamedTuple

from obligor_kernels.formulas.merton_solver import CERTAIN, invert_equity
from obligor_kernels.formulas.primitives import (
    Mask,
    Real,
    Whole,
    any_lane,
    at_least,
    at_most,
    exp,
    formula,
    log,
    normal_cdf,
    normal_pdf,
    take,
    where,
)

ROUNDS, TOLERANCE, LONGEST_STEP = 80, 1e-7, 1.5
INVERSION_TOLERANCE = 1e-2  # the error is about its cube, and far less on most days


class Days(NamedTuple):
    """The daily values of all firms, one firm after another."""

    cover: Any  # equity over the discounted default point
    log_debt: Any  # the logarithm of the discounted default point
    elapsed: Any  # years since the day before; 0 leaves that day's return out


class Windows(NamedTuple):
    first: Any  # positions in `Days`
    last: Any
    guess: Any  # a first guess of σ; NaN asks for no estimate


class AssetEstimate(NamedTuple):
    """The estimated value, volatility and drift of assets, which are NaN where none was found."""

    value: Any  # on the last day
    vol: Any
    drift: Any


@formula
def estimate_assets(days: Days, window: Windows, root_horizon: float, mle: bool) -> AssetEstimate:
    moving = window.guess > 0.0
    y = log(window.guess)
    low, high, before, residual_before = y - math.inf, y + math.inf, y, y
    value = vol = drift = y * math.nan
    for attempt in range(ROUNDS):
        residual, log_assets, growth, priced = _trial(
            days, window, exp(y), root_horizon, mle, moving
        )
        step = residual
        if attempt:
            slope = (residual - residual_before) / (y - before)
            step = where(slope < 0.0, -residual / slope, where(residual > 0.0, 1.0, -1.0))
        done = priced & (abs(step) < TOLERANCE)
        value, vol = where(done, exp(log_assets), value), where(done, exp(y), vol)
        drift = where(done, growth + 0.5 * vol * vol, drift)
        moving = priced & ~done & (residual == residual)
        if not any_lane(moving):
            break
        low, high = where(residual > 0.0, y, low), where(residual > 0.0, high, y)
        before, residual_before = y, residual
        y = y + at_most(at_least(step, -LONGEST_STEP), LONGEST_STEP)
        y = where((y > low) & (y < high), y, 0.5 * (low + high))
    return AssetEstimate(value, vol, drift)


@formula
def _trial(
    days: Days, window: Windows, vol: Real, root_horizon: float, mle: bool, wanted: Mask
) -> tuple[Real, Real, Real, Mask]:
    """Return the residual at `vol`, the last ln A, its mean growth, and whether all days solved.

    The residual is above zero if `vol` is too low. A name that starts with d_ is a derivative in ln
    σ.
    """
    s, zero = vol * root_horizon, 0.0 * vol
    returns = years = total = squares = d_total = d_squares = d_jacobian = zero
    log_assets = d_log_assets = x = zero
    cover, gearing = take(days.cover, window.first), zero
    day: Whole = window.first
    active, started = wanted, False
    while any_lane(active):
        cover_before, cover = cover, take(days.cover, day)
        # Assets are at most equity plus debt. The guess is yesterday's assets, moved as equity has
        # moved.
        ceiling = log(1.0 + cover) + 1e-15
        guess = x + gearing * log(cover / cover_before) if started else ceiling
        found, slope, priced = invert_equity(
            at_most(guess, ceiling), s, cover, zero, ceiling, INVERSION_TOLERANCE, active
        )
        x, wanted = where(active, found, x), wanted & (priced | ~active)
        gearing = cover / slope
        elapsed = take(days.elapsed, day)
        counts = priced & (elapsed > 0.0) & started
        today = x + take(days.log_debt, day)
        change = where(counts, today - log_assets, 0.0)
        rate = change / where(counts, elapsed, 1.0)
        returns, years = returns + where(counts, 1.0, zero), years + where(counts, elapsed, 0.0)
        total, squares = total + change, squares + change * rate
        log_assets = where(active, today, log_assets)
        if mle:
            d1 = at_most(x / s + 0.5 * s, CERTAIN)
            hazard = normal_pdf(d1) / normal_cdf(d1)
            d_change = where(counts, -s * hazard - d_log_assets, 0.0)
            d_total, d_squares = d_total + d_change, d_squares + d_change * rate
            d_jacobian = d_jacobian + where(counts, hazard * (hazard + d1), 0.0)
            d_log_assets = -s * hazard
        active, started = priced & (day < window.last), True
        day = where(active, day + 1, day)
    growth = total / years
    spread = (squares - growth * total) / (vol * vol)
    if mle:
        slope = spread - returns - (d_squares - growth * d_total) / (vol * vol) + d_jacobian
        return 0.5 * slope / returns, log_assets, growth, wanted
    return 0.5 * log(spread / (returns - 1.0)), log_assets, growth, wanted
