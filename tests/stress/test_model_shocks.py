import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from obligor.stress_testing.layout import StressBatch
from tests.support import sized

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")


@pytest.fixture(scope="module")
def book():
    return next(portfolio_batches(sized(2001, 23), seed=1, listed_share=0.6, dirt=0.1)).to_pandas()


@pytest.fixture(scope="module")
def models(hybrid, history):
    options = {"folds": 2, "device": "cpu"}
    features = "ratios,distance_to_default"
    return {
        "hybrid": hybrid,
        "floored": "reference-2",
        "edf": obligor.train(history, kind="edf", **options),
        "logit": obligor.train(history, kind="logit", features=features, **options),
    }


def stressed_pds(book, tmp_path, scenario, **options):
    detail = tmp_path / "detail.parquet"
    obligor.stress(book, tmp_path / "out.csv", scenarios={"s": scenario}, detail=detail, **options)
    return pd.read_parquet(detail).query("scenario == 's'").pd.to_numpy()


def with_equity(book, factor):
    returns = (1 + book.equity_return) * factor - 1
    return book.assign(market_cap=book.market_cap * factor, equity_return=returns)


@pytest.mark.parametrize("kind", ["hybrid", "floored", "edf", "logit"])
def test_a_stressed_pd_is_that_of_the_input_shocked_by_hand(book, models, tmp_path, kind, device):
    scenario = {"equity_shock": -0.2, "market_shock": -0.1, "vol_shock": 0.5, "debt_shock": 0.1}
    scenario |= {"rate_shift": 0.02, "sales_shock": -0.1, "net_income_shock": -0.5}
    shocked = with_equity(book, 0.8 * 0.9**book.beta).assign(
        equity_vol=book.equity_vol * 1.5,
        current_liabilities=book.current_liabilities * 1.1,
        long_term_debt=book.long_term_debt * 1.1,
        risk_free_rate=book.risk_free_rate + 0.02,
        sales=book.sales * 0.9,
        net_income=book.net_income - book.net_income.abs() / 2,
    )
    options = {"model": models[kind], "model_only": True}
    if kind == "floored":  # half of the firms are then small enough for the floor
        options["units"] = {"money": f"USD {150e6 / book.total_assets.median():f}"}
    elif kind != "hybrid":  # their distance has the return as its drift, which a scenario leaves
        shocked["equity_return"] = book.equity_return
    found = stressed_pds(book, tmp_path, scenario, device=device, **options)
    assert_allclose(found, obligor.score(shocked, device="cpu", **options).pd, 1e-8)


def test_a_market_crash_reaches_the_edf_model():
    history = next(portfolio_batches(6000, listed_share=1.0, dirt=0)).to_pandas()
    model, book = obligor.train(history, kind="edf", folds=2), history[history.year == 2025]
    today, crash = obligor.stress(book, model=model, scenarios="market-crash").expected_loss
    shocked = book.assign(market_cap=book.market_cap * 0.65, equity_vol=book.equity_vol * 1.8)
    by_hand = (obligor.score(shocked, model=model).pd * book.ead * book.lgd).sum()
    assert crash == pytest.approx(by_hand) == pytest.approx(266.1, abs=0.05)
    assert crash > 2 * today


def test_an_asset_shock_is_the_equity_shock_that_it_comes_to(hybrid, book, tmp_path):
    solved = obligor.score(book).dropna(subset="pd").query("distance_to_default < 30")
    debt = solved.current_liabilities + solved.long_term_debt / 2
    assets, vol, debt = (
        0.9 * solved.asset_value,
        solved.asset_vol,
        debt * np.exp(-solved.risk_free_rate),
    )
    d1 = np.log(assets / debt) / vol + vol / 2
    equity, firms = assets * ndtr(d1) - debt * ndtr(d1 - vol), book.loc[solved.index]
    shocked = with_equity(firms, equity / firms.market_cap)
    shocked["equity_vol"] = vol * assets * ndtr(d1) / equity
    found = stressed_pds(firms, tmp_path, {"asset_shock": -0.1}, model=hybrid)
    assert_allclose(found, obligor.score(shocked, model=hybrid).pd, 1e-7)


def test_a_shock_that_the_model_cannot_feel_is_named(book, tmp_path):
    scenarios = {"s": {"rate_shift": 0.03}}
    found = obligor.stress(book, tmp_path / "out.csv", scenarios=scenarios, model="reference")
    assert "No effect from rate_shift" in " ".join(found.notes)


def test_a_base_rate_is_met_today_and_does_not_undo_the_scenario(book):
    found = obligor.stress(book, scenarios="market-crash", model="reference", base_rate=0.02)
    today, crash = found.mean_pd
    assert today == pytest.approx(0.02, rel=1e-5)
    assert crash > 0.025


MIXED = {
    "equity": {"equity_shock": -0.3, "vol_shock": 0.4},
    "market": {"market_shock": -0.2, "factor_shift": -1.0},
    "assets": {"asset_shock": -0.1},
    "assets and debt": {"asset_shock": -0.1, "asset_vol_shock": 0.2, "debt_shock": 0.2},
    "accounts": {"ebit_shock": -0.5, "net_income_shock": -0.3, "lgd_shift": 0.1},
    "a little more owed": {"liabilities_shock": 1e-9},
    "much more owed": {"liabilities_shock": 0.6},  # some firms then have no return on equity
    "nothing felt": {"rate_shift": 0.01},
}


@pytest.fixture(scope="module")
def on_net_worth(history):
    features = "naive_distance,equity_return,equity_vol,ebit_to_assets,return_on_equity,log_assets"
    options = {"settings": {"floor": history.total_assets.median()}, "folds": 2, "device": "cpu"}
    return obligor.train(history, kind="hybrid", features=features, **options)


def test_the_kernel_gives_what_running_the_hybrid_beforehand_does(
    book, on_net_worth, device, monkeypatch
):
    runs, beforehand = [], StressBatch._rescored
    monkeypatch.setattr(StressBatch, "_rescored", lambda *a: runs.append(1) or beforehand(*a))
    in_kernel = obligor.stress(book, scenarios=MIXED, model=on_net_worth, device=device)
    assert len(runs) == 1
    monkeypatch.setattr(StressBatch, "_hybrid", None)
    plain = obligor.stress(book, scenarios=MIXED, model=on_net_worth, device=device)
    assert len(runs) == len(MIXED)
    pd.testing.assert_frame_equal(in_kernel, plain, rtol=1e-10, atol=0)


def test_a_path_goes_on_rightly_after_a_step_that_makes_a_feature_undefined(book, on_net_worth):
    path = pd.DataFrame({"scenario": "p", "period": [1, 2, 3], "liabilities_shock": [0, 0.6, -0.1]})
    book = book.assign(maturity=3)
    found = obligor.stress(book, scenarios=path, model=on_net_worth).query("scenario == 'p'")
    alive, losses = 1.0, []
    for shock in path.liabilities_shock:
        owed = book.total_liabilities + shock * book.total_liabilities.abs()
        pds = obligor.score(book.assign(total_liabilities=owed), model=on_net_worth).pd
        losses.append((alive * pds * book.ead * book.lgd).sum())
        alive = alive * (1 - pds)
    assert_allclose(found.period_loss, losses, 1e-9)
