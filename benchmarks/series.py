"""Asset volatility from a year of daily values."""

import importlib.util
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.special import ndtr

import obligor
from benchmarks.harness import OURS, Contest, Setting, Work
from benchmarks.merton import listed_firms
from obligor_kernels.backend import Array, on_host
from obligor_kernels.series import days_of, estimate

DAYS, PYPI_FIRMS, BLOCK = 252, 4, 128


def contests(setting: Setting) -> Iterator[Contest]:
    firms = setting.size(10_000, 1000)
    equity, debt, rate = simulated_equity(firms)
    daily = equity.ravel(), debt.repeat(DAYS), rate.repeat(DAYS), np.full(equity.size, 1 / DAYS)
    for method in ("iterative", "mle"):
        contest = Contest(
            f"{method}, {firms:,} firms × {DAYS} days", firms, "firms", Work(56 * DAYS, 1500 * DAYS)
        )
        contenders = {OURS: partial(ours, setting, method, equity, daily)}
        contenders[OURS]()
        if method == "iterative":
            contenders["NumPy"] = partial(numpy_iterative, equity, debt, rate)
            if setting.cupy:
                contenders["CuPy"] = partial(numpy_iterative, equity, debt, rate, setting.cupy)
            table = _long_table(equity, debt, rate)
            whole = partial(obligor.calibrate, table, keep_jumps=True, device=setting.device)
            contenders["obligor.calibrate on a long table, which aims at 3 times as long"] = whole
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            contest.race(contenders, 5)
            _race_pypi(contest, method, equity, debt, rate)
        if method == "iterative":
            np.testing.assert_allclose(contest[OURS].result, contest["NumPy"].result, 1e-6)
            contest["NumPy"].target = 10
        yield contest


def simulated_equity(firms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Simulate a row of equity values for each made-up firm, whose assets take a random walk."""
    value, vol, debt, rate = listed_firms(firms)
    start = obligor.merton(value, vol, debt, rate, device="cpu")
    vol = start.asset_vol[:, None]
    steps = vol * np.random.default_rng(0).standard_normal((firms, DAYS)) / np.sqrt(DAYS)
    assets = start.asset_value[:, None] * np.exp(np.cumsum(steps[:, ::-1], axis=1)[:, ::-1])
    return _call(assets, (debt * np.exp(-rate))[:, None], vol)[0], debt, rate


def ours(
    setting: Setting, method: str, equity: np.ndarray, daily: tuple[np.ndarray, ...]
) -> np.ndarray:
    backend, first = setting.backend, np.arange(len(equity)) * DAYS
    days = days_of(backend, *daily, 1.0)
    found = estimate(
        backend, days, first, first + DAYS - 1, _volatility(equity), 1.0, method == "mle"
    )
    return backend.to_host(found.vol)


def numpy_iterative(equity: Array, debt: Array, rate: Array, xp: Any = np) -> np.ndarray:
    """Run the iterative method in cache-sized blocks.

    Each round starts from the last round's assets, and drops the firms that have converged.
    """
    equity, debt, rate = map(xp.asarray, (equity, debt, rate))
    result, block = xp.empty(len(equity)), BLOCK if xp is np else len(equity)
    for start in range(0, len(equity), block):
        rows = xp.arange(start, min(start + block, len(equity)))
        values, strike = equity[rows], (debt[rows] * np.exp(-rate[rows]))[:, None]
        assets = values + strike
        vol = _volatility(values) * values[:, -1] / assets[:, -1]
        while rows.size:
            moving = xp.arange(len(rows))
            while moving.size:
                price, delta = _call(assets[moving], strike[moving], vol[moving, None])
                step = (price - values[moving]) / delta
                assets[moving] -= step
                moving = moving[(np.abs(step) > 1e-6 * assets[moving]).any(axis=1)]
            result[rows] = _volatility(assets)
            left = np.abs(result[rows] / vol - 1) > 1e-7
            rows, values, strike, assets = rows[left], values[left], strike[left], assets[left]
            vol = result[rows]
    return on_host(result)


def _call(assets: np.ndarray, strike: np.ndarray, vol: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    d1 = np.log(assets / strike) / vol + 0.5 * vol
    delta = ndtr(d1)
    return assets * delta - strike * ndtr(d1 - vol), delta


def _volatility(values: np.ndarray) -> np.ndarray:
    return np.diff(np.log(values)).std(axis=1, ddof=1) * np.sqrt(DAYS)


def _long_table(equity: np.ndarray, debt: np.ndarray, rate: np.ndarray) -> pa.Table:
    firms = pa.array([f"F{k:06}" for k in range(len(equity))]).take(
        np.arange(len(equity)).repeat(DAYS)
    )
    dates = np.tile(np.busday_offset("2025-01-06", np.arange(DAYS)), len(equity))
    columns = firms, dates, equity.ravel(), debt.repeat(DAYS), rate.repeat(DAYS)
    return pa.table(
        list(columns), ["firm_id", "date", "market_cap", "default_point", "risk_free_rate"]
    )


def _race_pypi(contest: Contest, method: str, *firms: np.ndarray) -> None:
    theirs = {"iterative": "vassalou_xing", "mle": "duan_mle"}[method]
    name = f"PyPI merton, {theirs}"
    if not importlib.util.find_spec("merton"):
        contest.skip(name, "not installed")
        return
    import merton

    def fit_one(equity: np.ndarray, debt: float, rate: float) -> float:
        firm = merton.Firm(equity=equity, debt_short=debt, debt_long=0.0, rf=rate)
        try:
            return float(merton.MertonModel(method=theirs).fit(firm).asset_vol)
        except merton.exceptions.CalibrationConvergenceError:
            return np.nan

    def fit(count: int) -> np.ndarray:
        return np.array(list(map(fit_one, *(column[:count] for column in firms))))

    fit(1)
    contest.race({name: partial(fit, PYPI_FIRMS)}, 1, units=PYPI_FIRMS)
    gaps = np.abs(contest[name].result / contest[OURS].result[:PYPI_FIRMS] - 1)
    contest[name].remark(
        f"{(gaps < 1e-3).sum()} of its σ within 0.1% of ours, {np.isnan(gaps).sum()} failed"
    )
    contest[name].target = 1000
