from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import ndtr

import obligor
from tests.support import sized

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
RATE = 0.03


def call(assets, debt, vol):
    d1 = (np.log(assets / debt) + RATE) / vol + vol / 2
    return assets * ndtr(d1) - debt * np.exp(-RATE) * ndtr(d1 - vol), d1


def simulated(firms, days=253, vol=0.3, seed=0):
    """A long table. Assets start at 100, and debt is from 20 to 95."""
    random = np.random.default_rng(seed)
    walk = np.cumsum(random.normal(0, vol / 252**0.5, (firms, days)), axis=1)
    debt = random.uniform(20, 95, (firms, 1))
    equity = call(100 * np.exp(walk), debt, vol)[0]
    index = pd.MultiIndex.from_product(
        [[f"F{k:04}" for k in range(firms)], pd.bdate_range("2024-01-01", periods=days)],
        names=["firm_id", "date"],
    )
    return pd.DataFrame(
        {"market_cap": equity.ravel(), "default_point": debt.repeat(days)}, index
    ).reset_index()


def slowly(firm, method):
    equity, debt = firm.market_cap.to_numpy(), firm.default_point.to_numpy()
    years = (
        np.busday_count(*(firm.date.to_numpy("M8[D]")[part] for part in (np.s_[:-1], np.s_[1:])))
        / 252
    )

    def implied(vol):
        roots = [
            optimize.brentq(lambda a, e=e, d=d: call(a, d, vol)[0] - e, e, 2 * (e + d), xtol=1e-14)
            for e, d in zip(equity, debt, strict=True)
        ]
        returns = np.diff(np.log(roots))
        return np.array(roots), returns - returns.sum() / years.sum() * years

    def unlikelihood(vol):
        assets, surprises = implied(vol)
        jacobian = np.log(assets * ndtr(call(assets, debt, vol)[1]))[1:]
        return (jacobian - stats.norm.logpdf(surprises, scale=vol * np.sqrt(years))).sum()

    if method == "mle":
        vol = optimize.minimize_scalar(unlikelihood, bounds=(0.02, 2), options={"xatol": 1e-9}).x
    else:
        vol = optimize.fixed_point(
            lambda v: np.sqrt((implied(v)[1] ** 2 / years).sum() / (len(years) - 1)),
            0.3,
            xtol=1e-10,
        )
    return implied(vol)[0][-1], float(vol)


@pytest.mark.parametrize("method", ["iterative", "mle"])
def test_ragged_histories_match_plain_scipy(device, method):
    prices = simulated(5, sized(70, 20))
    prices.loc[prices.index % 70 > 40, "default_point"] *= 1.03
    prices = prices[
        (prices.index // 3 % 4 != 1) | (prices.firm_id == "F0000")
    ]  # longer than holidays
    found = obligor.calibrate(
        prices.sample(frac=1, random_state=0),
        rate=RATE,
        method=method,
        min_days=5,
        debt_jumps=True,
        device=device,
    )
    expected = [slowly(firm, method) for _, firm in prices.groupby("firm_id")]
    assert_allclose(found[["asset_value", "asset_vol"]], expected, rtol=1e-6)
    distance = call(found.asset_value, found.default_point, found.asset_vol)[1] - found.asset_vol
    assert_allclose(found.pd, ndtr(-distance), rtol=1e-9)
    assert list(found["flags"].fillna("")) == ["", *["gap"] * 4]


@pytest.mark.parametrize("method", ["iterative", "mle"])
def test_sigma_is_recovered_without_bias(method):
    found = obligor.calibrate(simulated(1000), rate=RATE, method=method, keep_jumps=True)
    assert set(found.status) == {"ok"}
    assert abs(found.asset_vol.mean() - 0.3) < 3 * found.asset_vol.sem()


def test_equity_figures_and_rolling_windows_see_no_future():
    prices = simulated(3, 400)
    rolling = obligor.calibrate(prices, rate=RATE, every="month", window=100)
    assert list(rolling.status[:4]) == ["short_history", "short_history", "ok", "ok"]
    row = rolling.iloc[9]
    past = prices[prices.date <= row.date]
    assert obligor.calibrate(past, rate=RATE, window=100).pd[0] == row.pd
    values = past[past.firm_id == row.firm_id].market_cap.to_numpy()[-101:]
    assert row.equity_vol == pytest.approx(np.diff(np.log(values)).std(ddof=1) * 252**0.5)
    assert row.equity_return == pytest.approx(values[-1] / values[0] - 1)


@pytest.mark.parametrize("drift", ["risk-free", "equity", "assets"])
def test_each_drift_over_a_longer_horizon(drift):
    found = obligor.calibrate(simulated(12, 100), rate=RATE, horizon=3, drift=drift)
    assert found.equity_return.min() < RATE < found.equity_return.max()
    drifts = {"equity": found.equity_return.clip(lower=RATE), "assets": found.asset_drift}
    growth = 3 * (drifts.get(drift, RATE) - found.asset_vol**2 / 2)
    distance = (np.log(found.asset_value / found.default_point) + growth) / found.asset_vol / 3**0.5
    assert_allclose(found.distance_to_default, distance)


def test_the_weight_of_long_term_debt():
    prices = simulated(1, 70).drop(columns="default_point").assign(dlc=30, dltt=40)
    assert obligor.calibrate(prices, rate=RATE, long_debt_weight=0.75).default_point[0] == 60


def test_balance_sheets_and_rates_count_from_when_they_are_known():
    prices = simulated(1, 120).drop(columns="default_point")
    balance = pd.DataFrame(
        {"firm_id": "F0000", "date": ["2024-03-31", "2023-09-30"], "lct": [60, 40], "dltt": 20}
    )
    rates = pd.DataFrame(
        {"DATE": ["2024-05-02", "2024-05-01", "2023-12-01"], "DGS1": [None, 5.0, 4.0]}
    )
    with pytest.raises(obligor.InputError, match="--percent 'DGS1'"):
        obligor.calibrate(prices, balance=balance, rates=rates)
    daily = obligor.calibrate(
        prices, balance=balance, rates=rates, percent=["DGS1"], lag=30, every="day"
    ).set_index("date")
    assert list(daily.default_point["2024-04-29":"2024-04-30"]) == [50, 70]
    assert list(daily.risk_free_rate["2024-04-30":"2024-05-02"]) == [0.04, 0.05, 0.05]


def test_every_layout_gives_the_same(tmp_path):
    long = simulated(2, 80).replace({"F0000": "NA", "F0001": "PD"})
    expected = obligor.calibrate(long, rate=RATE).pd
    balance = long.groupby("firm_id").default_point.first().reset_index().assign(shares=4)
    wide = long.pivot(index="date", columns="firm_id", values="market_cap") / 4
    wide.to_csv(tmp_path / "wide.csv")
    yahoo = pd.concat(
        {"Close": wide, "Open": wide * 2}, axis=1, names=["Price", "Ticker"]
    ).rename_axis("Date")
    yahoo.to_csv(tmp_path / "yahoo.csv")
    for firm in wide:
        wide[firm].rename("Close")[::-1].to_csv(tmp_path / f"{firm}_prices.csv")
    crsp = {"PERMNO": long.firm_id, "date": long.date.dt.strftime("%Y%m%d"), "SHROUT": 4000}
    pd.DataFrame(crsp | {"PRC": long.market_cap / 4 * np.resize([1, -1], len(long))}).to_csv(
        tmp_path / "crsp.csv", index=False
    )
    for name in ("wide.csv", "yahoo.csv", "*_prices.csv", "crsp.csv"):
        assert_allclose(
            obligor.calibrate(tmp_path / name, balance=balance, rate=RATE)["pd"],
            expected,
            rtol=1e-7,
            err_msg=name,
        )
    assert_allclose(obligor.calibrate(wide, balance=balance, rate=RATE).pd, expected, rtol=1e-7)
    with pytest.raises(obligor.InputError, match="--money-unit"):
        obligor.calibrate(
            tmp_path / "crsp.csv", balance=balance.assign(default_point=5e7), rate=RATE
        )


def test_each_firms_troubles_are_its_own():
    prices = simulated(9, 150, vol=0.15)
    clean = obligor.calibrate(prices, rate=RATE)
    firm, day = prices.index // 150, prices.index % 150
    prices.loc[(firm == 1) & (day < 70), "market_cap"] *= 3
    prices.loc[(firm == 2) & (day > 50) & (day < 60), "market_cap"] = prices.market_cap[
        2 * 150 + 50
    ]
    prices.loc[((firm == 4) & (day > 10)) | (firm == 5), "market_cap"] = np.nan
    prices.loc[firm == 6, "market_cap"], prices.loc[firm == 7, "default_point"] = 5.0, 0.0
    repeats = prices.loc[[459, 1209]].copy()
    repeats.loc[1209, "market_cap"] *= 1.3
    found = obligor.calibrate(pd.concat([prices, repeats]), rate=RATE)
    assert list(found["flags"].fillna("")) == [
        "",
        "possible_split",
        "halt",
        "repeated_date",
        "",
        "",
        "halt",
        "",
        "gap, repeated_date",
    ]
    assert list(found.status[4:8]) == ["short_history", "missing_input", "invalid_input", "no_debt"]
    assert_allclose(
        found.pd[[0, 3, 4, 5, 6, 7]], [*clean.pd[[0, 3]], np.nan, np.nan, np.nan, 0], rtol=0
    )
    assert_allclose(found.equity_vol[[1, 2, 8]], clean.equity_vol[[1, 2, 8]], rtol=0.05)
    assert obligor.calibrate(prices, rate=RATE, keep_jumps=True).equity_vol[1] > 1.4


@pytest.mark.thorough
def test_the_bankrupt_firms_climb_toward_their_filings(command, data):
    prices, inputs = (
        sorted((data / "prices").glob("*_prices.csv")),
        ["--balance", data / "prices" / "balance.csv", "--rates", data / "treasury_1y.csv"],
    )
    summary = command(
        "calibrate",
        *prices,
        *inputs,
        "--percent",
        "DGS1",
        "-o",
        "pd.csv",
        "--every",
        "month",
        "--report",
        "pd.html",
        "--json",
    ).json
    paths = pd.read_csv("pd.csv").dropna(subset="pd").groupby("firm_id").pd
    assert len(paths) == 4
    assert (paths.last() > paths.first()).all()
    assert paths.last().min() > 0.3
    assert summary["statuses"].keys() == {"ok", "short_history"}
    assert "data:image/svg" in Path("pd.html").read_text()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p, {"rate": None}, "--rates FILE"),
        (lambda p: p.drop(columns="default_point"), {}, "--balance FILE"),
        (lambda p: p.rename(columns={"market_cap": "close"}), {}, "number of shares"),
        (lambda p: p.assign(date="03/04/2020"), {}, "--dates dmy or"),
        (
            lambda p: p,
            {"balance": pd.DataFrame({"firm_id": ["X"], "default_point": 1})},
            "same identifiers",
        ),
        (lambda p: p, {"percent": ["DGS2"]}, "no column DGS2"),
        (lambda p: p, {"strict": True}, "F0000 cannot be scored"),
    ],
)
def test_unusable_input(change, options, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.calibrate(change(simulated(2, 10)), **{"rate": RATE} | options)


def test_as_of_gives_the_estimates_of_the_prices_up_to_that_day():
    prices, day = simulated(3), "2024-08-31"
    with pytest.warns(obligor.ObligorWarning, match="Left out 234 prices dated after 2024-08-31"):
        found = obligor.calibrate(prices, rate=RATE, as_of=day)
    pd.testing.assert_frame_equal(found, obligor.calibrate(prices[prices.date <= day], rate=RATE))


def test_as_of_names_a_firm_whose_prices_start_later_and_refuses_a_day_before_all():
    prices = simulated(2).query("firm_id == 'F0000' or date > '2024-09-01'")
    found = obligor.calibrate(prices, rate=RATE, as_of="2024-08-31")
    assert found.pd.notna().tolist() == [True, False]
    with pytest.raises(obligor.InputError, match="No price is dated 2023-01-01 or earlier"):
        obligor.calibrate(prices, rate=RATE, as_of="2023-01-01")
