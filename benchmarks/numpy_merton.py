"""Merton's model in vectorised NumPy and SciPy, written for speed: the peer to beat."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Floats = NDArray[np.float64]
BLOCK = 16_384  # temporaries stay in cache, which is much faster than whole columns
TOLERANCE = 1e-7  # on the last step; Newton's method squares it


def solve(equity: Floats, vol: Floats, debt: Floats, rate: Floats) -> Floats:
    """Asset value, asset volatility, distance to default and PD at one year, as four rows."""
    return _in_blocks(_solve_block, equity, vol, debt, rate)


def naive(equity: Floats, vol: Floats, debt: Floats, rate: Floats) -> Floats:
    return _in_blocks(_naive_block, equity, vol, debt, rate)


def _in_blocks(function, *columns: Floats) -> Floats:
    results = np.empty((4, len(columns[0])))
    for start in range(0, len(columns[0]), BLOCK):
        block = slice(start, start + BLOCK)
        for result, values in zip(results, function(*(c[block] for c in columns)), strict=True):
            result[block] = values
    return results


def _naive_block(equity: Floats, vol: Floats, debt: Floats, rate: Floats) -> tuple[Floats, ...]:
    assets = equity + debt
    asset_vol = (equity * vol + debt * (0.05 + 0.25 * vol)) / assets
    distance = (np.log(assets / debt) + rate) / asset_vol - 0.5 * asset_vol
    return assets, asset_vol, distance, ndtr(-distance)


def _solve_block(equity: Floats, vol: Floats, debt: Floats, rate: Floats) -> tuple[Floats, ...]:
    """Newton's method on the one equation in d2. Rows leave as they converge."""
    strike = debt * np.exp(-rate)
    all_e = equity / strike
    all_ve = vol * all_e
    s = all_ve / (1 + all_e)
    distance = np.log1p(all_e) / s - 0.5 * s
    rows, d2, e, ve = np.arange(len(s)), distance.copy(), all_e, all_ve
    for _ in range(100):
        claims = e + ndtr(d2)
        s = ve / claims
        d1 = d2 + s
        delta = ndtr(d1)
        h = _density(d2) / claims
        slope = h - _density(d1) / delta * (1 - s * h) - s * (1 - h * d1)
        residual = np.log(claims / delta) - s * (d2 + 0.5 * s)
        step = np.clip(residual / np.abs(slope), -1, 1)  # plain Newton strays for distressed firms
        d2 = d2 + step
        distance[rows] = d2
        moving = np.flatnonzero(np.abs(step) > TOLERANCE)
        if not moving.size:
            break
        rows, d2, e, ve = rows[moving], d2[moving], e[moving], ve[moving]
    pd = ndtr(-distance)
    s = all_ve / (all_e + 1 - pd)
    return strike * np.exp(s * (distance + 0.5 * s)), s, distance, pd


def _density(x: Floats) -> Floats:
    return np.exp(-0.5 * x * x) * 0.3989422804014327
