"""Events by double entry, and each firm's PD after one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.models.events import EVENTS, after_event

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")

FIRM = {
    "total_assets": 1000, "current_assets": 350, "inventory": 120, "receivables": 150,
    "total_liabilities": 650, "current_liabilities": 280, "long_term_debt": 300,
    "retained_earnings": 150, "sales": 1300, "cost_of_sales": 950, "gross_profit": 350,
    "ebitda": 130, "ebit": 85, "net_income": 45, "market_cap": 500,
}  # fmt: skip
PROFITS = ("ebitda", "ebit", "net_income", "retained_earnings")
ASSETS = ("total_assets", "current_assets")
# At a size of 0.1, worked out by hand. The firm has cash of 80, so it borrows 20 to pay 100.
OVERDRAWN = dict.fromkeys(ASSETS, -80) | {"current_liabilities": 20, "total_liabilities": 20}
BY_HAND = {
    "new_debt": dict.fromkeys([*ASSETS, "long_term_debt", "total_liabilities"], 100),
    "short_debt": dict.fromkeys([*ASSETS, "current_liabilities", "total_liabilities"], 100),
    "debt_for_plant": dict.fromkeys(["total_assets", "long_term_debt", "total_liabilities"], 100),
    "slump": dict.fromkeys([*ASSETS, *PROFITS], -17)
    | {"sales": -130, "cost_of_sales": -95, "gross_profit": -35},
    "loss": OVERDRAWN | dict.fromkeys(PROFITS, -100),
    "dividend": OVERDRAWN | {"retained_earnings": -100},
    "write_down": dict.fromkeys(["total_assets", *PROFITS[1:]], -100),
    "new_equity": dict.fromkeys([*ASSETS, "market_cap"], 100),
}


def firm_after(event):
    return {name: value + BY_HAND[event].get(name, 0.0) for name, value in FIRM.items()}


@pytest.mark.parametrize("event", EVENTS)
def test_an_event_is_booked_as_by_hand(event):
    items = {name: np.array([float(value)]) for name, value in FIRM.items()}
    found = {name: each[0] for name, each in (items | after_event(items, event, 0.1, 0.5)).items()}
    assert found == pytest.approx(firm_after(event))


@pytest.mark.parametrize("event", EVENTS)
def test_the_balance_sheet_still_balances(history, event):
    firms = history[list(FIRM.keys() & set(history))].dropna()
    items = {name: values.to_numpy() for name, values in firms.items()}
    items |= {name: np.zeros(len(firms)) for name in ("retained_earnings", "market_cap")}
    size = np.random.default_rng(len(event)).uniform(0.01, 1)
    moves = pd.DataFrame(after_event(items, event, size, 0.5)) - pd.DataFrame(items)
    net_worth = moves.retained_earnings + moves.market_cap
    assert_allclose(moves.total_assets - moves.total_liabilities, net_worth, atol=1e-6)
    assert_allclose(
        moves.total_liabilities, moves.current_liabilities + moves.long_term_debt, atol=1e-6
    )
    tied = np.minimum(firms.inventory + firms.receivables, firms.current_assets).to_numpy()
    assert (items["current_assets"] + moves.current_assets >= tied - 1e-6).all()
    assert moves.abs().to_numpy().any()


@pytest.mark.parametrize("kind", ["reference-2", "logit", "logit for all", "distance"])
def test_what_if_gives_what_score_does_for_the_changed_accounts(history, kind, device):
    market = {"equity_vol": 0.6, "equity_return": 0.0, "risk_free_rate": 0.03}
    options = {"model": kind, "units": {"money": "EUR m"}, "scale": "agency", "device": device}
    if kind != "reference-2":
        features = ["current_ratio", "ebit_to_assets"] + ["distance_to_default"] * (
            kind == "distance"
        )
        model = obligor.train(history, kind="logit", features=features, folds=2, device="cpu")
        options |= {"model": model, "model_only": kind != "logit"}

    def book(firms):
        listed = pd.DataFrame(firms).assign(**market)
        return pd.concat([listed, listed.assign(market_cap=np.nan)], ignore_index=True)

    found = obligor.explain(book([FIRM]), what_if=dict.fromkeys(EVENTS, 0.1), **options)
    expected = obligor.score(book([firm_after(event) for event in EVENTS]), **options)
    for k, event in enumerate(EVENTS):
        own = expected[k :: len(EVENTS)]
        assert_allclose(found.firms[f"pd_after_{event}"], own.pd, 1e-9)
        assert list(found.firms[f"rating_after_{event}"]) == list(own.rating)
    assert [row["event"] for row in found.what_if] == list(EVENTS)


@pytest.mark.parametrize("units", [{}, {"money": "USD m"}])
def test_the_reference_answers_each_event_rightly(units):
    private = pd.DataFrame([FIRM]).drop(columns="market_cap")
    events = dict.fromkeys(EVENTS, 0.2)
    firm = obligor.explain(private, model="reference", what_if=events, units=units).firms.iloc[0]
    assert all((firm[f"pd_after_{e}"] - firm.pd) * EVENTS[e].direction > 0 for e in EVENTS)
    slump = private.assign(sales=910, cost_of_sales=950, ebit=42.5)
    assert obligor.score(slump, model="reference", units=units).pd[0] > firm.pd


def test_a_firm_in_default_or_without_assets_has_no_event():
    book = pd.DataFrame([FIRM] * 3).drop(columns="market_cap")
    book = book.assign(total_assets=[1000, np.nan, 1000], in_default=[0, 0, 1])
    found = obligor.explain(book, model="reference", what_if={"loss": 0.1})
    assert list(found.firms.pd_after_loss.fillna(-1))[1:] == [-1, 1]
    assert found.firms.rating_after_loss[2] == "D"
    assert "No PD after loss for 1 row without total_assets." in found.notes


@pytest.mark.parametrize(
    ("what_if", "message"),
    [({"new_det": 0.2}, "new_debt"), ({"loss": 20}, "such as 0.2"), ({"slump": 0.2}, "sales")],
)
def test_refusals(what_if, message):
    book = pd.DataFrame([FIRM]).drop(columns=["sales", "market_cap"])
    with pytest.raises(obligor.InputError, match=message):
        obligor.explain(book, model="reference", what_if=what_if)
