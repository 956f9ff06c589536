"""What a scenario does to a firm's market data and accounts.

`shock` has the size of each shock. NumPy and CuPy can run these formulas on whole columns too.
"""

from typing import Any

from obligor_kernels.formulas.merton import Firm, default_point, distance_to_default
from obligor_kernels.formulas.primitives import Real, exp, formula, log, sqrt, where

# The columns of a table of shocks. Shocks to the items of the accounts follow, from `SHOCKS` on.
EQUITY, LOG_MARKET, VOL, DEBT, RATE, LOG_ASSETS, ASSET_VOL, FACTOR, PRIVATE_FACTOR = range(9)
PROBIT, LGD, SHOCKS = range(9, 12)
# A model's input moves with one of those columns, or else in one of these ways.
UNMOVED, AS_RETURN = -1, -2

# As a share of today's equity, so that a firm stays listed however far its assets fall.
LEAST_EQUITY = 1e-9


@formula
def equity_factor(beta: Real, shock: Any, moves_market: bool) -> Real:
    factor = 1.0 + shock[EQUITY]
    return factor * exp(beta * shock[LOG_MARKET]) if moves_market else factor + 0.0 * beta


@formula
def shocked_firm(firm: Firm, on_equity: Real, shock: Any, drift_is_rate: bool) -> Firm:
    """Return Merton's inputs after all shocks but those to the assets."""
    return Firm(
        firm.equity * on_equity,
        firm.equity_vol * (1.0 + shock[VOL]),
        firm.short_debt * (1.0 + shock[DEBT]),
        firm.long_debt * (1.0 + shock[DEBT]),
        firm.rate + shock[RATE],
        firm.horizon,
        firm.dividend_yield,
        firm.drift + shock[RATE] if drift_is_rate else firm.drift,
    )


@formula
def through_assets(
    normal_cdf: Any, firm: Firm, assets: Real, vol: Real, shock: Any, long_debt_weight: float
) -> tuple[Real, Real]:
    """Return the factors on equity and on its volatility that follow from the assets' shocks.

    `assets` and `vol` solve Merton's equations for `firm`, and are NaN where nothing does.
    """
    is_solved = assets == assets
    assets = assets * exp(shock[LOG_ASSETS] + 0.0 * assets)
    vol = vol * (1.0 + shock[ASSET_VOL])
    debt = default_point(firm.short_debt, firm.long_debt, long_debt_weight)
    debt, spread = debt * exp(-firm.rate * firm.horizon), vol * sqrt(firm.horizon)
    kept = assets * exp(-firm.dividend_yield * firm.horizon)
    distance = distance_to_default(log(kept / debt), 0.0, spread)
    exposed = kept * normal_cdf(distance + spread)
    equity = exposed - debt * normal_cdf(distance) + (assets - kept)
    is_left = equity > LEAST_EQUITY * firm.equity
    on_equity = where(is_left, equity / firm.equity, LEAST_EQUITY)
    on_vol = where(is_left, vol * exposed / (equity * firm.equity_vol), 1.0)
    return where(is_solved, on_equity, 1.0), where(is_solved, on_vol, 1.0)


@formula
def shocked_input(values: Real, move: int, on_equity: Real, on_vol: Real, shock: Any) -> Real:
    """Return one of a model's inputs after the shocks, just as one would change it by hand."""
    if move == UNMOVED:
        return values
    if move == EQUITY:
        return values * on_equity
    if move == AS_RETURN:
        return where(on_equity == 1.0, values, (1.0 + values) * on_equity - 1.0)
    if move == VOL:
        return values * on_vol
    if move == DEBT:
        return values * (1.0 + shock[DEBT])
    if move == RATE:
        return values + shock[RATE]
    # In proportion to the absolute value, so that a fall makes a loss deeper.
    return values + abs(values) * shock[move]
