"""Merton's two equations as printed, in 60 digits, in the firm's own units."""

import mpmath as mp


def equity_and_vol(assets, vol, debt, rate, horizon, payout):
    kept, spread = mp.exp(-payout * horizon), vol * mp.sqrt(horizon)
    d1 = (mp.log(assets / debt) + (rate - payout + vol**2 / 2) * horizon) / spread
    delta = assets * kept * mp.ncdf(d1)
    equity = delta - debt * mp.exp(-rate * horizon) * mp.ncdf(d1 - spread) + (1 - kept) * assets
    return equity, vol * delta / equity


def solve(equity, equity_vol, debt, rate, horizon, payout, near):
    """Assets, their volatility and the risk-neutral distance, polished from the guess `near`."""
    with mp.workdps(60):
        debt, rate, horizon, payout = map(mp.mpf, (debt, rate, horizon, payout))

        def gaps(log_assets, log_vol):
            e, v = equity_and_vol(mp.exp(log_assets), mp.exp(log_vol), debt, rate, horizon, payout)
            return mp.log(e / equity), mp.log(v / equity_vol)

        assets, vol = map(mp.exp, mp.findroot(gaps, [mp.log(x) for x in near], maxsteps=40))
        growth = (rate - payout - vol**2 / 2) * horizon
        distance = (mp.log(assets / debt) + growth) / (vol * mp.sqrt(horizon))
        return float(assets), float(vol), float(distance)
