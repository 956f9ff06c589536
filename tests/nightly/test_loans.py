"""A night with a tape of loans, defaults and currencies, and the causes of its moves."""

import json

import numpy as np
import pandas as pd
import pytest

import obligor
from tests.nightly.conftest import FIRST, SECOND
from tests.support import HULL


@pytest.fixture
def firms(book):
    return book.drop_duplicates("firm_id")[:300].drop(columns=["ead", "lgd", "maturity"])


def run(tmp_path, day, firms, **keys):
    firms.to_parquet(tmp_path / "firms.parquet", index=False, row_group_size=100)
    config = {"input": tmp_path / "firms.parquet", "output": tmp_path / "nights", "part_rows": 100}
    return obligor.run(config | keys, day)


def test_a_tape_is_joined_and_the_night_agrees_with_stress(tmp_path, firms):
    random = np.random.default_rng(0)
    tape = pd.DataFrame({"borrower": [*random.choice(firms.firm_id, 700), "nobody"]}).assign(
        Balance=random.lognormal(0, 1, 701),
        lgd=random.uniform(10, 90, 701),
        currency=random.choice(["EUR", "USD"], 701),
        in_default=False,
    )
    keys = {"columns": {"ead": "Balance"}, "percent": "lgd", "fx": {"EUR": 1, "USD": 0.5}}
    keys |= {"exposures": tmp_path / "tape.csv", "scenarios": "market-crash", "lifetime": True}
    tape.to_csv(keys["exposures"], index=False)
    run(tmp_path, FIRST, firms, **keys)
    tape.loc[:4, "in_default"] = True
    tape.to_csv(keys["exposures"], index=False)
    night = run(tmp_path, SECOND, firms, **keys)

    expected = obligor.stress(firms, tmp_path / "o.csv", **keys).scenarios
    stored = json.loads((night.reports / "stress.json").read_text())["scenarios"]
    comparison, rows = night.manifest["comparison"], pd.read_parquet(night.data)
    for name in "expected_loss", "exposure", "exposure_without_pd", "exposure_in_default":
        assert comparison["tonight"][name] == pytest.approx(expected[0][name]), name
    for name in "expected_loss", "capital", "lifetime_loss", "firms", "loss_in_default":
        assert stored[1][name] == pytest.approx(expected[1][name]), name
    assert set(rows.firm_id[rows.rating == "D"]) == set(tape.borrower[:5])
    assert (rows.loans.sum(), comparison["unit"]) == (700, "EUR")
    assert night.manifest["grades"][-1] == "D"
    assert comparison["tonight"]["ratings"][-2] == rows.in_default.sum() == 5
    assert comparison["largest_moves"][0]["cause"] == "default"
    assert any("No firm in the book for 1 loan" in note for note in night.manifest["notes"])
    assert obligor.run(night.reports / "manifest.json").manifest["checks"][-1]["passed"]


def test_a_borrowers_loans_may_lie_in_different_parts(tmp_path, firms):
    night = run(tmp_path, FIRST, pd.concat([firms, firms]), scenarios="market-crash")
    base = json.loads((night.reports / "stress.json").read_text())["scenarios"][0]
    assert 2 * base["firms"] == base["loans"] == night.manifest["scored"]


def test_each_night_keeps_its_own_rates(tmp_path):
    book = pd.DataFrame(HULL | {"firm_id": ["a", "b"], "ead": 100, "currency": ["EUR", "USD"]})
    with pytest.raises(obligor.InputError, match="EUR, USD, which cannot be added up"):
        run(tmp_path, FIRST, book)
    for day, rate in (FIRST, 0.5), (SECOND, 0.7):
        (tmp_path / "fx.csv").write_text(f"currency,rate\nEUR,1\nUSD,{rate}\n")
        for cache in tmp_path.glob("nights/.partitions/*/night.json"):
            cache.unlink()
        found = run(tmp_path, day, book, fx=tmp_path / "fx.csv").manifest["comparison"]
    assert (found["before"]["exposure"], found["tonight"]["exposure"]) == (150, 170)


def causes(night):
    return {move["firm_id"]: move for move in night.manifest["comparison"]["largest_moves"]}


def test_each_move_has_the_cause_that_was_planted(tmp_path, firms):
    firms = firms.dropna().reset_index(drop=True)
    run(tmp_path, FIRST, firms, model="reference")
    planted = {
        "share price": ("market_cap", 0.2),
        "volatility": ("equity_vol", 3),
        "debt": ("long_term_debt", 9),
        "accounts": ("net_income", -9),
    }
    rows = dict(zip(planted, (3, 20, 90, 101), strict=True))
    for cause, (name, factor) in planted.items():
        firms.loc[[rows[cause], 7], name] *= factor
    moves = causes(run(tmp_path, SECOND, firms[::-1], model="reference"))
    for cause, row in rows.items():
        assert list(moves[firms.firm_id[row]]["causes"]) == [cause]
    all_four = moves[firms.firm_id[7]]
    assert all_four["causes"].keys() == planted.keys()
    assert sum(all_four["causes"].values()) == pytest.approx(all_four["pd"] - all_four["pd_before"])
    refitted = run(tmp_path, "2026-12-19", firms, model="reference", odds_factor=2)
    assert {move["cause"] for move in causes(refitted).values()} == {"model"}
    assert "model +" in (refitted.reports / "report.html").read_text()


def test_a_cause_is_not_made_up_without_the_inputs(tmp_path, firms):
    run(tmp_path, FIRST, firms, keep="sector")
    night = run(tmp_path, SECOND, firms.assign(equity_vol=2 * firms.equity_vol), keep="sector")
    assert {move["cause"] for move in causes(night).values()} == {None}
    assert any("have no cause" in note for note in night.manifest["notes"])
