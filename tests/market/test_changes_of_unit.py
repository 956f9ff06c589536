"""Thousandfold jumps, live quotes and Yahoo's profits, on the way from daily prices to a PD."""

import numpy as np
import pandas as pd
import pytest

import obligor

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")

DAYS = pd.bdate_range("2024-11-01", periods=300)
CLOSE = 20 * np.exp(np.random.default_rng(2).normal(0, 0.03, 300).cumsum())
BLIP, LATE = np.isin(np.arange(300), range(200, 204)), np.arange(300) >= 200


def prices(**columns):
    return pd.DataFrame({"firm_id": "ELM", "date": DAYS, "close": CLOSE} | columns)


def sheets(**columns):
    dates = ["2023-12-31", "2024-12-31", "2025-06-30"]
    usual = {"firm_id": "ELM", "date": dates, "default_point": 3000.0, "shares": 100.0}
    return pd.DataFrame(usual | columns)


def last(quotes, balance, **options):
    return obligor.calibrate(quotes, balance=balance, rate=0.03, device="cpu", **options).iloc[-1]


@pytest.mark.parametrize("factor", [1e-3, 1e3, 1e6])
def test_a_blip_in_the_share_count_is_undone(factor):
    right = last(prices(), sheets())["pd"]
    daily = prices(shares=np.where(BLIP, 100 * factor, 100))[::-1], sheets()
    for inputs in (daily, (prices(), sheets(shares=[100, 100 * factor, 100]))):
        with pytest.warns(obligor.ObligorWarning, match="share count of ELM"):
            found = last(*inputs)
        assert found["pd"] == pytest.approx(right)
        assert pd.isna(found.reason)


@pytest.mark.parametrize(
    ("quotes", "balance"),
    [
        (prices(), sheets(default_point=[3000, 3000, 3.2])),
        (prices(), sheets(default_point=[3000, 3, 3000])),
        (prices(), sheets(total_assets=[5000, 5000, 5e6])),
        (prices(), sheets(shares=[100, 100, 0.1])),
        (prices(), sheets(shares=[100, 100, 1e5])),
        (prices(shares=np.where(LATE, 0.1, 100)), sheets()),
        (prices(market_cap=CLOSE * np.where(BLIP, 1e5, 100), adj_close=CLOSE), sheets()),
        (prices(shares=100, default_point=np.where(LATE, 3, 3000)), None),
    ],
)
def test_any_other_jump_is_named_on_the_row_and_in_a_note(quotes, balance):
    with pytest.warns(obligor.ObligorWarning, match="For ELM.*--skip-check jumps"):
        found = last(quotes, balance)
    assert "thousandfold" in found.reason
    assert "size_jump" in found["flags"]
    assert "thousandfold" not in str(last(quotes, balance, skip_checks=["jumps"]).reason)


def test_a_models_pd_keeps_the_reason():
    found = last(prices(), sheets(default_point=[3000, 3000, 3]), model="reference")
    assert "thousandfold" in found.reason


@pytest.mark.parametrize("ratio", [1e-3, 1e3, 0.05])
def test_a_real_split_is_no_jump(ratio):
    right, count = last(prices(), sheets())["pd"], np.where(LATE, 100 * ratio, 100)
    raw = prices(close=np.where(LATE, CLOSE / ratio, CLOSE), shares=count)
    stated = np.where(np.arange(300) == 200, ratio, 0)
    for quotes in (raw, prices(close=CLOSE / ratio, shares=count, split_ratio=stated)):
        found = last(quotes, sheets())
        assert found["pd"] == pytest.approx(right)
        assert pd.isna(found.reason)


def test_a_jump_before_the_window_leaves_no_doubt():
    dates = ["2021-12-31", "2022-12-31", "2023-12-31"]
    assert pd.isna(last(prices(), sheets(date=dates, default_point=[3, 3000, 3000])).reason)


@pytest.mark.parametrize("time", ["16:00", "9:41:07", "4:00PM EDT"])
@pytest.mark.parametrize("is_wide", [False, True])
def test_a_live_quote_is_left_out(tmp_path, time, is_wide):
    quotes = prices(date=DAYS.strftime("%d/%m/%Y"))
    quotes.loc[300] = ["ELM", time, 1.0]
    if is_wide:
        quotes = quotes.drop(columns="firm_id").rename(columns={"close": "ELM"})
    quotes.to_csv(tmp_path / "prices.csv", index=False)
    for source in (quotes, tmp_path / "prices.csv"):
        with pytest.warns(obligor.ObligorWarning, match="1 row with only a time of day"):
            found = obligor.calibrate(source, balance=sheets(), rate=0.03, device="cpu")
        assert np.asarray(found["pd"]) == pytest.approx([last(prices(), sheets())["pd"]])


def test_other_words_for_a_date_are_still_refused():
    quotes = prices(date=["16:00", "soon", *DAYS[2:].strftime("%Y-%m-%d")])
    with pytest.raises(obligor.InputError, match="'soon' in date is not a date"):
        last(quotes, sheets())


STATEMENT = {
    "OrdinarySharesNumber": 50,
    "CurrentDebt": 100,
    "LongTermDebt": 500,
    "TotalAssets": 1500,
    "TotalLiabilitiesNetMinorityInterest": 900,
    "TotalRevenue": 1200,
    "NetIncome": -200,
    "OperatingIncome": 80,
    "ReconciledDepreciation": 40,
    "NormalizedEBITDA": 125,
    "TotalUnusualItems": -250,
    "EBIT": -165,
    "EBITDA": -125,
}


@pytest.mark.parametrize(
    ("absent", "columns", "profits"),
    [
        ([], {}, [80, 120]),
        (["ReconciledDepreciation", "NormalizedEBITDA"], {}, [80, 120]),
        (["OperatingIncome"], {}, [85, 125]),
        (["OperatingIncome", "NormalizedEBITDA", "TotalUnusualItems"], {}, [-165, -125]),
        ([], {"ebit": "EBIT", "ebitda": "EBITDA"}, [-165, -125]),
    ],
)
def test_a_model_gets_yahoos_profits_without_unusual_items(absent, columns, profits):
    statement = pd.DataFrame({"2024-06-30": STATEMENT}).drop(absent)
    found = last(prices(), statement, model="reference", with_accounts=True, columns=columns)
    assert found[["ebit", "ebitda"]].tolist() == profits


def test_a_book_with_yahoos_names_is_scored_by_its_operating_income():
    book = pd.DataFrame([STATEMENT]).assign(market_cap=1000, equity_vol=0.5, risk_free_rate=0.03)
    clean = book.assign(EBIT=80, EBITDA=125).drop(columns=["OperatingIncome", "NormalizedEBITDA"])
    first, second = (obligor.score(b, model="reference", device="cpu").pd[0] for b in (book, clean))
    assert first == second
