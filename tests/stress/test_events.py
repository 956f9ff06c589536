"""Shocks that reach a private firm, and what a stress test says of its own horizon and shocks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.models.events import EVENTS
from obligor.portfolio.synthetic import portfolio_batches

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
MODEL = {"model": "reference"}


@pytest.fixture(scope="module")
def firms():
    rows = next(portfolio_batches(300, listed_share=0.4, dirt=0)).to_pandas()
    return rows.drop_duplicates("firm_id").drop(columns=["year", "default"]).reset_index(drop=True)


def stressed_pds(book, scenarios, tmp_path, **options):
    obligor.stress(book, scenarios=scenarios, detail=tmp_path / "detail.csv", **MODEL, **options)
    return pd.read_csv(tmp_path / "detail.csv").pivot_table("pd", "row", "scenario")


def test_a_profit_can_turn_into_a_loss(firms, device, tmp_path):
    found = stressed_pds(
        firms, {"loss": {"net_income_shock": -2.0, "ebit_shock": -1.5}}, tmp_path, device=device
    )
    by_hand = firms.assign(
        net_income=firms.net_income - 2 * firms.net_income.abs(),
        ebit=firms.ebit - 1.5 * firms.ebit.abs(),
    )
    assert_allclose(found.loss, obligor.score(by_hand, **MODEL).pd, rtol=1e-9)
    with pytest.raises(obligor.InputError, match="100% or more"):
        obligor.stress(firms, scenarios={"gone": {"sales_shock": -1.2}})


def test_each_event_gives_the_pd_of_what_if(firms, tmp_path):
    firms.to_parquet(book := tmp_path / "firms.parquet", index=False)
    found = stressed_pds(book, {name: {name: 0.15} for name in EVENTS}, tmp_path)
    explained = obligor.explain(firms, what_if=dict.fromkeys(EVENTS, 0.15), **MODEL).firms
    for name in EVENTS:
        assert_allclose(found[name], explained[f"pd_after_{name}"], rtol=1e-9, err_msg=name)


def test_a_rise_in_rates_flows_through_the_accounts_of_one_sector(firms, device, tmp_path):
    book = firms.assign(
        cash=firms.current_assets / 2,
        long_term_debt=firms.long_term_debt.clip(upper=firms.current_assets),
    )
    scenario = {"dear": {"equity_shock": -0.1, "sectors": {book.sector[0]: {"rate_rise": 0.03}}}}
    found = stressed_pds(book, scenario, tmp_path, device=device)
    interest = (
        0.03
        * (book.long_term_debt + book.get("short_term_debt", 0))
        * (book.sector == book.sector[0])
    )
    paid = ("cash", "current_assets", "total_assets", "net_income", "retained_earnings")
    by_hand = book.assign(
        **{name: book[name] - interest for name in paid},
        interest_expense=book.interest_expense + interest,
    )
    by_hand = by_hand.assign(
        market_cap=0.9 * book.market_cap, equity_return=0.9 * (1 + book.equity_return) - 1
    )
    assert_allclose(found.dear, obligor.score(by_hand, **MODEL).pd, rtol=1e-9)
    assert (found.dear > found.base).to_numpy()[
        (interest > 0) & book.market_cap.isna()
    ].mean() > 0.9


def test_an_event_that_cannot_act_is_named(firms, tmp_path):
    notes = obligor.stress(firms, tmp_path / "o.csv", scenarios={"s": {"slump": 0.1}}).notes
    assert any("No effect from slump" in note for note in notes)
    for book, size, phrase in (
        (firms, -0.1, "zero or more"),
        (firms, 20, "fraction"),
        (firms.drop(columns="sales"), 0.1, "sales"),
    ):
        with pytest.raises(obligor.InputError, match=phrase):
            obligor.stress(book, scenarios={"s": {"slump": size}}, **MODEL)


def test_the_tables_have_the_horizon_of_the_headline(tmp_path):
    book = pd.DataFrame(
        {"sector": ["Energy", "Trade"], "pd": [0.01, 0.02], "ead": 1000, "lgd": 0.4}
    )
    scenarios = {"path": {"factor_shift": [-1, -2, -2]}, "mild": {"factor_shift": -0.5}}
    result = obligor.stress(
        book, tmp_path / "o.csv", scenarios=scenarios, report=tmp_path / "r.xlsx"
    )
    sheets = pd.read_excel(tmp_path / "r.xlsx", None, engine="openpyxl")
    for name in ("By sector", "By today s grade"):
        assert sheets[name].Loss.sum() == pytest.approx(result.summary[1]["loss"])


def test_reverse_stress_shows_its_shocks_and_says_when_they_are_absurd(firms):
    firm, crash = firms[firms.market_cap.notna()][:1], {"crash": {"equity_shock": -0.45}}
    for fall in (-0.3, -0.95):
        loss = obligor.stress(firm, scenarios={"s": {"equity_shock": fall}}, **MODEL).expected_loss[
            1
        ]
        [found] = obligor.stress(firm, scenarios=crash, reverse=loss, **MODEL).reverse
        assert found["shocks"] == {"equity_shock": pytest.approx(fall, abs=1e-3)}
        assert ("absurd" in (found["remark"] or "")) == (fall < -0.9)


@pytest.mark.parametrize("spread", [0.7, 1.1, 6.0])
@pytest.mark.parametrize("knows_today", [True, False])
def test_an_economy_that_stays_leaves_the_pd(spread, knows_today):
    start = {"unemployment": 4.1} | ({"bbb_spread": spread} if knows_today else {})
    flat = {"unemployment": [4.1] * 20, "bbb_spread": spread, "periods_per_year": 4, "start": start}
    found = obligor.stress(
        pd.DataFrame({"pd": [0.01]}), scenarios={"flat": flat}, macro="us-business-loans"
    )
    assert_allclose(found.mean_pd, 0.01, rtol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_worse_economy_never_gives_a_lower_pd(seed):
    random = np.random.default_rng(seed)
    spreads, start = random.uniform(0.8, 3, 9), {"unemployment": 5}
    scenarios = {
        str(k): {
            "unemployment": 5,
            "bbb_spread": list(spreads[1:] + k / 5),
            "start": start | {"bbb_spread": spreads[0]},
        }
        for k in range(8)
    }
    found = obligor.stress(
        pd.DataFrame({"pd": [0.01]}), scenarios=scenarios, macro="us-business-loans"
    )
    assert (np.diff(found.mean_pd[1:].to_numpy().reshape(8, -1), axis=0) >= -1e-15).all()
