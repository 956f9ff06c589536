"""Merton's model for one firm: from its market data to assets, distance to default and PD."""

import math
from typing import Any, NamedTuple

from obligor_kernels.formulas.merton_solver import solve_unit_firm
from obligor_kernels.formulas.primitives import (
    Mask,
    Real,
    Whole,
    any_lane,
    exp,
    expm1,
    formula,
    log,
    normal_cdf,
    sqrt,
    where,
)


class Firm(NamedTuple):
    """The inputs of one firm, or of many as arrays. An array of one value serves every firm."""

    equity: Any
    equity_vol: Any
    short_debt: Any
    long_debt: Any
    rate: Any
    horizon: Any
    dividend_yield: Any
    drift: Any


class Valuation(NamedTuple):
    """The results for one firm, or for many as arrays."""

    asset_value: Any
    asset_vol: Any
    distance_to_default: Any
    pd: Any
    outcome: Any


class MertonSettings(NamedTuple):
    naive: bool = False
    drift_floored_at_rate: bool = False  # for a drift that is last year's equity return
    long_debt_weight: float = 0.5


# The position of each input in `Firm`.
EQUITY, EQUITY_VOL, SHORT_DEBT, LONG_DEBT, RATE, HORIZON, DIVIDEND_YIELD, DRIFT = range(8)
# A row's outcome. An input at fault gives MISSING or INVALID plus its position.
OK, OK_WITHOUT_DRIFT, NO_DEBT, NOT_CONVERGED = range(4)
MISSING = 4
INVALID = MISSING + len(Firm._fields)
OUTCOMES = INVALID + len(Firm._fields)


@formula
def value_firm(firm: Firm, settings: MertonSettings) -> Valuation:
    """Value a firm. One that cannot be valued gets NaN, and an outcome that says why."""
    outcome = _outcome(firm, settings)
    usable = outcome <= OK_WITHOUT_DRIFT
    debt = default_point(firm.short_debt, firm.long_debt, settings.long_debt_weight)
    indebted = usable & (debt > 0.0)
    assets, vol, distance, found = value_assets(firm, settings, indebted)
    found = found & (assets < math.inf) & (abs(distance) < math.inf)

    if any_lane(~found):
        debtless = usable & ~indebted
        outcome = where(debtless, NO_DEBT, where(indebted & ~found, NOT_CONVERGED, outcome))
        # These are the limits of each method as debt goes to zero.
        payout = exp(firm.dividend_yield * firm.horizon)
        debtless_vol = firm.equity_vol if settings.naive else firm.equity_vol * payout
        assets = where(found, assets, where(debtless, firm.equity, math.nan))
        vol = where(found, vol, where(debtless, debtless_vol, math.nan))
        distance = where(found, distance, where(debtless, math.inf, math.nan))
    return Valuation(assets, vol, distance, normal_cdf(-distance), outcome)


@formula
def value_assets(
    firm: Firm, settings: MertonSettings, wanted: Mask
) -> tuple[Real, Real, Real, Mask]:
    """Return the assets, their volatility, the distance to default, and whether they were found.

    Only the `wanted` firms are valued, and their inputs must be valid.
    """
    debt = default_point(firm.short_debt, firm.long_debt, settings.long_debt_weight)
    drift, root_horizon = firm.drift, firm.horizon
    if settings.drift_floored_at_rate:
        drift = where(drift > firm.rate, drift, firm.rate)
    if any_lane(root_horizon != 1.0):
        root_horizon = sqrt(root_horizon)
    if settings.naive:
        assets, vol, distance = _naive(firm, debt, drift, root_horizon)
        return assets, vol, distance, wanted
    return _solved(firm, debt, drift, root_horizon, wanted)


@formula
def default_point(short_debt: Real, long_debt: Real, long_debt_weight: float) -> Real:
    return short_debt + long_debt_weight * long_debt


@formula
def distance_to_default(log_cover: Real, growth: Real, s: Real) -> Real:
    """Return the distance to default.

    `log_cover` is ln(assets / debt) today. `growth` and `s` are the assets' drift and volatility
    over the horizon.
    """
    return (log_cover + growth) / s - 0.5 * s


@formula
def naive_distance(
    equity: Real, equity_vol: Real, short: Real, long: Real, long_debt_weight: float
) -> Real:
    """Return the distance of `value_firm` by the naive method, over one year and with no drift."""
    debt = default_point(short, long, long_debt_weight)
    firm = Firm(equity, equity_vol, short, long, 0.0, 1.0, 0.0, 0.0)
    assets, _, distance = _naive(firm, debt, 0.0, 1.0)
    distance = where((assets < math.inf) & (abs(distance) < math.inf), distance, math.nan)
    usable = _positive(equity) & _positive(equity_vol) & _zero_or_more(short) & _zero_or_more(long)
    return where(usable, where(debt > 0.0, distance, math.inf), math.nan)


@formula
def _naive(firm: Firm, debt: Real, drift: Real, root_horizon: Real) -> tuple[Real, Real, Real]:
    """Return the assets, their volatility and the distance, by Bharath and Shumway (2008)."""
    assets = firm.equity + debt
    debt_vol = 0.05 + 0.25 * firm.equity_vol
    vol = (firm.equity * firm.equity_vol + debt * debt_vol) / assets
    growth = (drift - firm.dividend_yield) * firm.horizon
    return assets, vol, distance_to_default(log(assets / debt), growth, vol * root_horizon)


@formula
def _solved(
    firm: Firm, debt: Real, drift: Real, root_horizon: Real, wanted: Mask
) -> tuple[Real, Real, Real, Mask]:
    discounted_debt = debt * exp(-firm.rate * firm.horizon)
    payout = firm.dividend_yield * firm.horizon
    if any_lane(payout > 0.0):
        payout = expm1(payout)
    d2, s, found = solve_unit_firm(
        firm.equity / discounted_debt, firm.equity_vol * root_horizon, payout, wanted
    )
    assets = discounted_debt * (1.0 + payout) * exp(s * (d2 + 0.5 * s))
    # d2 is the distance at the risk-free drift. Going through ln(A / L) would cost digits.
    distance = d2
    if any_lane(drift != firm.rate):
        distance = d2 + (drift - firm.rate) * firm.horizon / s
    if any_lane(root_horizon != 1.0):
        s = s / root_horizon
    return assets, s, distance, found


@formula
def _outcome(firm: Firm, settings: MertonSettings) -> Whole:
    """Return the outcome that names the first faulty input, or an OK outcome if there is none."""
    absent = (firm.drift != firm.drift) & settings.drift_floored_at_rate
    outcome = where(absent, OK_WITHOUT_DRIFT, OK)
    outcome = _blame(outcome, DRIFT, firm.drift, absent | (abs(firm.drift) < math.inf))
    outcome = _blame(
        outcome, DIVIDEND_YIELD, firm.dividend_yield, _zero_or_more(firm.dividend_yield)
    )
    outcome = _blame(outcome, HORIZON, firm.horizon, _positive(firm.horizon))
    outcome = _blame(outcome, RATE, firm.rate, abs(firm.rate) < math.inf)
    outcome = _blame(outcome, LONG_DEBT, firm.long_debt, _zero_or_more(firm.long_debt))
    outcome = _blame(outcome, SHORT_DEBT, firm.short_debt, _zero_or_more(firm.short_debt))
    outcome = _blame(outcome, EQUITY_VOL, firm.equity_vol, _positive(firm.equity_vol))
    return _blame(outcome, EQUITY, firm.equity, _positive(firm.equity))


@formula
def _blame(outcome: Whole, position: int, value: Real, acceptable: Mask) -> Whole:
    if any_lane(~acceptable):
        fault = where(value != value, MISSING + position, INVALID + position)
        outcome = where(acceptable, outcome, fault)
    return outcome


@formula
def _positive(x: Real) -> Mask:
    return (x > 0.0) & (x < math.inf)


@formula
def _zero_or_more(x: Real) -> Mask:
    return (x >= 0.0) & (x < math.inf)
