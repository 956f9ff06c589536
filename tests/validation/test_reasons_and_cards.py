"""Reasons by group, the model card, and a comparison on equal features."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.explanation.wording import OTHER, wording_of
from obligor.models.ratios import RATIOS
from obligor.training.hybrid_features import OF_MARKET
from tests.models.test_events import FIRM

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
PRIVATE = pd.DataFrame([FIRM]).drop(columns="market_cap")


def test_each_of_our_features_has_a_group():
    assert OTHER not in {wording_of(name).group for name in (*RATIOS, *OF_MARKET)}


def test_a_reason_gives_the_firms_figure_beside_the_typical_one(history):
    model = obligor.train(history, kind="logit", features="liabilities_to_assets", folds=2)
    firm = obligor.explain(PRIVATE.assign(total_liabilities=912), model=model).firms.iloc[0]
    typical = (history.total_liabilities / history.total_assets).median()
    assert firm.why_1 == f"Liabilities are 91% of assets; the typical firm has {typical:.0%}"
    assert firm.why_1_group == "leverage"
    assert firm.reason_1.startswith("liabilities to assets is")


def test_a_reason_shows_insolvency(history):
    model = obligor.train(history, kind="logit", features="liabilities_to_assets", folds=2)
    firm = obligor.explain(PRIVATE.assign(total_liabilities=1039), model=model).firms.iloc[0]
    assert firm.why_1.startswith("Liabilities are 104% of assets")


def test_no_reason_blames_a_figure_that_is_typical_or_better(history, hybrid):
    whys = obligor.explain(history, model=hybrid).firms.filter(regex=r"^why_\d$").stack().dropna()
    own, typical = whys.str.extract(r"(-?[\d.,]+\b).*; the typical firm has (-?[\d.,]+)").values.T
    is_of_debt = whys.str.startswith(("Liabilities", "Long-term debt", "Debt")).to_numpy()
    assert is_of_debt.sum() > 500
    assert (own[is_of_debt].astype(float) > typical[is_of_debt].astype(float)).all()
    assert not (own == typical).any()


def test_an_event_that_lowers_the_pd_is_named(history):
    model = obligor.train(history, kind="logit", features="liabilities_to_assets", folds=2)
    firms = pd.concat([PRIVATE, PRIVATE.assign(total_liabilities=1010)], ignore_index=True)
    found = obligor.explain(firms, model=model, what_if={"new_debt": 0.2, "loss": 0.1})
    assert list(found.firms.pd_after_new_debt < found.firms.pd) == [False, True]
    [note] = (note for note in found.notes if "wrong way" in note)
    assert note.startswith("After new_debt, the PD falls in 1 row (first row 2)")
    assert "In 1 of them the liabilities exceed the assets" in note


def test_an_event_with_two_sizes_is_refused(command):
    PRIVATE.to_csv("firm.csv")
    events = "--what-if", "loss=0.1", "--what-if", "loss=0.3"
    command("explain", "firm.csv", "--model", "reference", *events).refused("loss", "several sizes")


@pytest.mark.parametrize("is_backward", [False, True])
def test_a_card_counts_grades_and_notes_ratings_that_run_backward(history, tmp_path, is_backward):
    grades = ["A", "BBB", "BB", "B"][:: -1 if is_backward else 1]
    leverage = history.total_liabilities / history.total_assets
    rows = history.drop(columns="default").assign(rating=pd.qcut(leverage, 4, labels=grades))
    options = {"ratings": "rating", "scale": "agency", "test_from": 2023, "folds": 2}
    model = obligor.train(rows, kind="hybrid", report=tmp_path / "card.html", **options)
    assert any("run backward" in note for note in model.fitted["notes"]) == is_backward
    later = rows[rows.year >= 2023].dropna(subset="rating")
    is_alike = (
        obligor.score(later.drop(columns="rating"), model=model)
        .rating.astype(str)
        .eq(later.rating.astype(str))
    )
    found = {row["rating"]: row["graded_alike_share"] for row in model.fitted["card"]["grades"]}
    assert found == pytest.approx(is_alike.groupby(later.rating).mean().to_dict())


def test_reasons_are_the_groups_that_raise_the_score_most(history, hybrid):
    firms = obligor.explain(history[:800], model=hybrid).firms.dropna(subset="why_3_group")
    assert len(firms) > 50
    effects = np.array(
        [
            [firm[f"effect_{firm[f'why_{k}_group']}"] for k in (1, 2, 3)]
            for _, firm in firms.iterrows()
        ]
    )
    assert (np.diff(effects) < 0).all()
    assert (effects > 0).all()


def test_being_large_is_no_reason_and_being_small_is_told_in_the_books_unit():
    firms = firms_of_sizes = pd.DataFrame({"total_assets": np.geomspace(1, 1e4, 4000)})
    chance = np.where(firms.total_assets.between(10, 1000), 0.02, 0.3)
    firms = firms.assign(default=np.random.default_rng(0).random(4000) < chance)
    options = {"kind": "hybrid", "features": "log_assets", "folds": 2}
    model = obligor.train(firms, units={"money": "EUR m"}, **options)
    ends = firms_of_sizes.iloc[[0, -1]] * 1000
    found = obligor.explain(ends, model=model, units={"money": "EUR k"}).firms
    assert (found.effect_size > 0).all()
    assert found.why_1.iloc[0] == "Assets are 1,000 (EUR k); the typical firm has 100,000"
    assert found[["why_1", "reason_1"]].iloc[1].isna().all()


def test_a_users_own_features_are_reasons_of_their_own():
    random = np.random.default_rng(0)
    firms = pd.DataFrame(
        {"late_{days}": random.integers(0, 9, 3000), "trade": random.choice(["a", "a", "b"], 3000)}
    )
    firms["default"] = random.random(3000) < 0.01 * firms["late_{days}"] + 0.2 * (
        firms.trade == "b"
    )
    model = obligor.train(firms, kind="hybrid", features=["late_{days}", "trade"], folds=2)
    found = obligor.explain(pd.DataFrame({"late_{days}": [8], "trade": "b"}), model=model).firms
    assert {found.why_1[0], found.why_2[0]} == {
        "Late {days} is 8; the typical firm has 4",
        "Trade is b; the typical firm has a",
    }


def test_the_card_has_the_figures_that_validate_gives_out_of_time(history, tmp_path):
    page = tmp_path / "card.html"
    model = obligor.train(history, kind="hybrid", test_from=2023, folds=2, report=page)
    card = model.fitted["card"]
    later = obligor.validate(obligor.score(history[history.year >= 2023], model=model))
    for name in ("rows", "auroc", "brier_skill", "slope"):
        assert card["figures"][0][name] == pytest.approx(getattr(later, name))
    assert_allclose(
        [row["slope"] for row in card["sizes"][:2]], [row["slope"] for row in later.sizes[:2]]
    )
    assert [row["bad"] for row in card["years"]] == [row["bad"] for row in later.years]
    titles = "Limits", "exclusions", "Out of time", "by size", "by year", "Events", "The curves"
    assert all(title in page.read_text() for title in titles)


@pytest.mark.parametrize(("kind", "dropped"), [("additive", []), ("scorecard", ["year"])])
def test_without_held_out_years_a_twin_is_judged(history, tmp_path, kind, dropped):
    rows, page = history.drop(columns=dropped), tmp_path / "card.html"
    model = obligor.train(rows, tmp_path / "model.obligor", kind=kind, folds=2, report=page)
    card = obligor.load_model(tmp_path / "model.obligor").fitted["card"]
    assert card["is_out_of_time"] == (not dropped)
    assert ("no test out of time" in page.read_text()) == bool(dropped)
    assert 0.1 < card["figures"][0]["rows"] / len(rows) < 0.5
    plain = obligor.train(rows, kind=kind, folds=2)
    assert model.fitted["figures"] == plain.fitted["figures"]


def test_compare_gives_each_kind_the_same_features_or_lists_them(history, command):
    options = {"kinds": "hybrid,lda", "folds": 2}
    found = obligor.compare(history, **options)
    assert found.features_by_kind == {"hybrid": found.features, "lda": found.features}
    alone = obligor.compare(history, kinds="lda", folds=2, features=found.features)
    [lda] = (row for row in found.models if row["kind"] == "lda")
    assert lda["auroc"] == pytest.approx(alone.models[0]["auroc"], abs=0.005)
    history.to_parquet("history.parquet")
    named = ("--kinds", "hybrid,lda", "--folds", 2, "--features", "current_ratio")
    shown = command("compare", "history.parquet", *named).out
    assert "Features of hybrid" in shown
    assert "Features of lda" in shown
