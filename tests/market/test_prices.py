"""Splits, calendars and currencies. The firm is worth 40 at the end, and moves by 60% a year."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
DAYS = pd.bdate_range("2023-01-02", "2024-12-31")
WALK = np.exp(np.random.default_rng(3).choice([-1, 1], len(DAYS)).cumsum() * 0.6 / 252**0.5)
VALUE = pd.Series(40 * WALK / WALK[-1], DAYS, name="close").rename_axis("date")
FILED = ["2022-09-30", "2023-12-31", "2024-06-30"]
RIGHT_PD = 0.0559
FIGURES = ["market_cap", "equity_vol", "asset_vol", "pd"]


def calibrated(close=VALUE, shares=1, sheets=None, firm="ALDER", options=None, **columns):
    prices = close.to_frame().assign(firm_id=firm, **columns)
    balance = {"firm_id": firm, "date": FILED, "default_point": 100.0, "shares": shares}
    options = {"rate": 0.03} | (options or {})
    return obligor.calibrate(prices, balance=pd.DataFrame(balance | (sheets or {})), **options)


def raw(ratio, day):
    return VALUE.where(day > DAYS, VALUE / ratio)


def assert_right(found):
    assert list(found.status) == ["ok"]
    assert_allclose(found[FIGURES], calibrated()[FIGURES], rtol=1e-6)


def test_the_firm_as_it_is():
    found = calibrated().iloc[0]
    assert found.equity_vol == pytest.approx(np.log(VALUE).diff().tail(252).std() * 252**0.5)
    assert found.pd == pytest.approx(RIGHT_PD, rel=1e-3)


@pytest.mark.parametrize("ratio", [4, 1.5, 13, 0.1])
def test_a_split_that_the_next_count_confirms(ratio):
    found = calibrated(raw(ratio, "2024-03-04"), [1, 1, ratio])
    assert_right(found)
    assert found["flags"][0] == "split"


@pytest.mark.parametrize("ratio", [4, 1.5, 0.1])
def test_an_adjusted_close_beside_counts_as_filed(ratio):
    monthly = {"options": {"every": "month"}}
    found = calibrated(VALUE / ratio, [1, 1, ratio], **monthly)
    assert_allclose(found[FIGURES], calibrated(**monthly)[FIGURES], rtol=1e-6)


@pytest.mark.parametrize("ratio", [4, 1.25, 7 / 3, 0.05])
@pytest.mark.parametrize("is_raw", [True, False])
@pytest.mark.parametrize(
    ("day", "follows"),
    [("2024-09-02", [0, 0, 0]), ("2024-03-04", [0, 0, 1]), ("2024-03-04", [1, 1, 1])],
)
def test_a_column_of_splits(ratio, is_raw, day, follows):
    close = raw(ratio, day) if is_raw else VALUE / ratio
    assert_right(
        calibrated(close, [ratio**k for k in follows], **{"Stock Splits": ratio * (day == DAYS)})
    )


def test_the_adjusted_close_shows_a_split_that_is_not_yet_filed():
    assert_right(calibrated(raw(4, "2024-09-02"), adj_close=VALUE / 4))


def test_returns_come_from_the_adjusted_close_and_the_level_from_the_close():
    found = calibrated(VALUE.where(DAYS >= "2024-09-02", 1.5 * VALUE), adj_close=VALUE)
    assert_allclose(found[["market_cap", "equity_vol"]], calibrated()[["market_cap", "equity_vol"]])
    assert "payout or a split" in found.reason[0]


@pytest.mark.parametrize("close", [raw(4, "2024-09-02"), raw(0.01, "2024-12-31")])
def test_a_level_that_cannot_be_known_gives_no_pd(close):
    found = calibrated(close).iloc[0]
    assert (found.status, np.isnan(found.pd)) == ("invalid_input", True)
    assert calibrated(close, options={"keep_jumps": True}).status[0] == "ok"


def test_one_day_in_pence_is_left_out_and_named():
    found = calibrated(VALUE.where(DAYS != "2024-09-02", 100 * VALUE)).iloc[0]
    assert (found.days, found.pd) == (250, pytest.approx(RIGHT_PD, rel=0.02))
    assert "left out" in found.reason


def test_a_fall_that_the_adjusted_close_confirms_counts():
    fallen = raw(2, "2024-09-02")
    found = calibrated(fallen, adj_close=fallen).iloc[0]
    assert found.equity_vol == pytest.approx(np.log(fallen).diff().tail(252).std() * 252**0.5)
    assert pd.isna(found["flags"])


def test_crsp_has_splits_and_new_shares_in_its_counts():
    shares = np.select([DAYS < "2023-06-01", DAYS < "2024-03-04"], [700, 1000], 3000)
    crsp = pd.DataFrame(
        {
            "PERMNO": 7,
            "TICKER": "A",
            "date": DAYS,
            "PRC": raw(3, "2024-03-04").array,
            "SHROUT": shares,
        }
    )
    compustat = pd.DataFrame({"gvkey": "001", "tic": "A", "datadate": FILED, "dlc": 100, "dltt": 0})
    options = {"balance": compustat, "rate": 0.03, "columns": {"firm_id": ["TICKER", "tic"]}}
    assert_right(obligor.calibrate(crsp, **options))
    assert obligor.calibrate(crsp, every="quarter", **options).equity_vol.max() < 0.61


@pytest.mark.parametrize("method", ["iterative", "mle"])
def test_new_debt_is_no_move_of_the_assets(method):
    def asset_vol(debt, **options):
        sheets, options = {"default_point": debt}, {"method": method, **options}
        return calibrated(sheets=sheets, options=options).asset_vol[0]

    assert asset_vol(1100) < asset_vol([1000, 1000, 1100]) < asset_vol(1000)
    assert asset_vol([1000, 1000, 1100], debt_jumps=True) > 2 * asset_vol(1000)


def test_filled_weekends_and_another_trading_week():
    assert_right(calibrated(VALUE.asfreq("D").ffill()))
    assert_right(calibrated(VALUE.shift(-1, "D")))


def test_a_market_that_never_closes_has_more_days_in_its_year():
    every_day = VALUE.set_axis(pd.date_range(end="2024-12-31", periods=len(VALUE), name="date"))
    found = calibrated(every_day).iloc[0]
    assert (found.days, found.equity_vol) == (
        365,
        pytest.approx(0.6 * (365 / 252) ** 0.5, rel=0.01),
    )


def test_holidays_are_no_gaps_but_a_patchy_feed_is():
    random = np.random.default_rng(0)
    holidays = VALUE.set_axis(DAYS).drop(DAYS[5::25])
    assert pd.isna(calibrated(holidays)["flags"][0])
    patchy = calibrated(VALUE[random.random(len(VALUE)) > 0.3]).iloc[0]
    assert (patchy["flags"], patchy.equity_vol) == ("gap", pytest.approx(0.6, rel=0.07))


@pytest.mark.parametrize(
    ("frequency", "a_year", "returns"), [("W-MON", 52.18, 156), ("ME", 12, 71)]
)
def test_the_window_follows_the_frequency(frequency, a_year, returns):
    days = pd.date_range(end="2024-12-31", periods=200, freq=frequency, name="date")
    walk = np.resize([1, -1], 200).cumsum() * 0.5 / a_year**0.5
    found = obligor.calibrate(
        pd.DataFrame({"market_cap": np.exp(walk), "default_point": 1}, days), rate=0.03
    )
    assert (found.days[0], found.equity_vol[0]) == (returns, pytest.approx(0.5, rel=0.01))


@pytest.mark.parametrize("by_ticker", [False, True])
@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
def test_yfinance_with_either_level_on_top(tmp_path, by_ticker, form):
    prices = pd.DataFrame({("Open", "ALDER"): 2 * VALUE, ("Close", "ALDER"): VALUE})
    prices = prices.rename_axis(index="Date", columns=["Price", "Ticker"])
    prices = prices.swaplevel(axis=1) if by_ticker else prices
    if form != "frame":
        getattr(prices, f"to_{form}")(tmp_path / "prices")
        prices = tmp_path / "prices"
    balance = pd.DataFrame([{"firm_id": "alder", "default_point": 100, "shares": 1}])
    found = obligor.calibrate(prices, balance=balance, rate=0.03)
    assert np.asarray(found["pd"])[0] == pytest.approx(RIGHT_PD, rel=1e-3)


def test_shares_in_another_unit_than_money():
    with pytest.raises(obligor.InputError, match="--unit shares=units"):
        calibrated(shares=1e6)
    assert_right(
        calibrated(shares=1e6, options={"units": {"money": "millions", "shares": "units"}})
    )
    assert "implausible" in calibrated(shares=1e3).reason[0]


def test_pence_and_currencies():
    assert "pence" in calibrated(100 * VALUE, firm="ALDER.L").reason[0]
    assert_right(calibrated(100 * VALUE, firm="ALDER.L", options={"units": {"price": "pence"}}))
    in_pounds = {"sheets": {"currencyCode": "GBP"}}
    assert_right(calibrated(100 * VALUE, currency="GBp", **in_pounds))
    assert "name no currency" in calibrated(VALUE / 0.8, **in_pounds).reason[0]
    assert calibrated(VALUE / 0.8, currency="USD", **in_pounds).status[0] == "invalid_input"
    assert_right(
        calibrated(VALUE / 0.8, currency="USD", options={"units": {"price": 0.8}}, **in_pounds)
    )


def test_low_rates_in_percent():
    rates = pd.DataFrame({"observation_date": ["2022-01-03", "2024-12-02"], "DGS1": [0.12, 0.09]})
    with pytest.raises(obligor.InputError, match="--percent 'DGS1'"):
        calibrated(options={"rates": rates, "rate": None})
    found = calibrated(options={"rates": rates, "rate": None, "percent": ["DGS1"]})
    assert found.risk_free_rate[0] == pytest.approx(0.0009)
    assert_right(
        calibrated(options={"rates": rates.assign(DGS1=0.03), "rate": None, "fraction": ["DGS1"]})
    )


def test_firms_that_are_spelt_nearly_alike_stay_apart_with_a_note():
    prices = VALUE.rename("market_cap").to_frame().assign(default_point=100.0)
    prices["firm_id"] = np.where(DAYS.year == 2023, "ALDER", "Alder")
    with pytest.warns(obligor.ObligorWarning, match="'Alder' as different firms"):
        assert list(obligor.calibrate(prices, rate=0.03).firm_id) == ["ALDER", "Alder"]
