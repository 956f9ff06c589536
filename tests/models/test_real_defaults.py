"""The hybrid on years and firms that it has not seen."""

import numpy as np
import pandas as pd
import pytest

import obligor
from benchmarks import abroad, accuracy
from tools.fit_reference import IN_DOLLARS, fit_reference

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")]
SPLIT = {"kind": "hybrid", "train_from": 2003, "test_from": 2012, "folds": 2}


@pytest.fixture(scope="module")
def panel(data):
    return pd.read_csv(data / "us_panel.csv.gz")


def assert_on_target(listed, private):
    assert listed["auroc"] >= 0.92
    assert listed["brier_skill"] >= 0.11
    assert private["auroc"] >= 0.87
    assert private["brier_skill"] >= 0.055
    assert all(0.8 <= part["slope_of_large"] <= 1.3 for part in (listed, private))


def assert_coherent(model, firms):
    for row in accuracy.events(model, firms[::3]):
        assert min(share for name, share in row.items() if name != "firms") >= 0.9


def test_the_second_reference_against_the_first_and_the_agencies(panel, data):
    rated = panel.merge(pd.read_csv(data / "us_ratings.csv")).query("year >= 2003")
    assert all(row["spearman"] >= 0.6 for row in accuracy.agreement("", "reference-2", rated))
    least = {"listed": 0.85, "as private": 0.79}
    assert all(row["spearman"] >= least[row["firms"]] for row in accuracy.shadow_ratings(rated))
    assert_coherent("reference-2", panel[panel.year >= 2012])


def missed(*values, reason):
    """A target that is not met today. The test then fails once it is."""
    return pytest.param(
        *values, marks=pytest.mark.xfail(reason=reason, strict=True, raises=AssertionError)
    )


@pytest.fixture(scope="module")
def elsewhere(data):
    return {row["firms"]: row for row in abroad.other_firms(data)}


@pytest.mark.parametrize(
    ("firms", "model"),
    [
        missed("Norway", "reference-2", reason="0.012 lower"),
        missed("Norway", "reference-2 without size", reason="0.008 lower"),
        ("Italy", "reference-2"),
        ("Italy", "reference-2 without size"),
        missed("Poland", "reference-2", reason="0.015 lower"),
        ("Poland", "reference-2 without size"),
        ("US cohort of 2017", "reference-2"),
        ("US cohort of 2017", "reference-2 without size"),
    ],
)
def test_the_second_reference_ranks_other_firms_like_the_first(elsewhere, firms, model):
    assert elsewhere[firms][model] >= elsewhere[firms]["reference-1"] - 0.005


def test_the_shipped_reference_is_what_its_recipe_gives(panel):
    pds = (
        obligor.score(panel[::50], model=model, horizons=[5], units=IN_DOLLARS)[["pd", "pd_5y"]]
        for model in ("reference-2", fit_reference(panel))
    )
    np.testing.assert_allclose(*pds, 0.02)


@pytest.fixture(scope="module")
def model(panel):
    return obligor.train(panel, horizons=[5], **SPLIT)


@pytest.mark.xfail(reason="2.1% with a slope by size", strict=True, raises=AssertionError)
def test_few_pds_move_tenfold_without_market_data(panel, model):
    assert accuracy.responses(model, panel[panel.year >= 2012])["tenfold_as_private_share"] < 0.02


def test_with_one_slope_and_no_events_the_fit_is_the_plain_one(panel):
    model = obligor.train(panel, settings={"size_slope": 0, "events": 0}, **SPLIT)
    later = panel[panel.year >= 2012]
    listed, _, private = accuracy.parts("", model, later)
    assert (listed["auroc"], private["auroc"]) == pytest.approx((0.9252, 0.8780), abs=1e-4)
    assert accuracy.responses(model, later)["tenfold_as_private_share"] < 0.02


def test_us_firms_out_of_time(panel, model):
    later = panel[panel.year >= 2012]
    listed, market, private = accuracy.parts("", model, later)
    assert_on_target(listed, private)
    assert_coherent(model, later)
    for row in accuracy.untaught_events(model, later):
        assert min(row[f"{name}_share"] for name in accuracy.UNTAUGHT) >= 0.9
    for part in (listed, market):
        assert part["mean_pd"] == pytest.approx(part["rate"], rel=0.25)

    *_, five_years = accuracy.horizons("", model, later)
    assert five_years["auroc"] >= 0.78
    assert five_years["mean_pd"] == pytest.approx(five_years["rate"], rel=0.3)

    responses = accuracy.responses(model, later)
    assert all(responses[f"rises_with_{shock}_share"] >= 0.99 for shock in accuracy.NUDGES)

    grades = obligor.validate(obligor.score(later, model=model)).grades
    rates = [grade["rate"] for grade in grades if grade["rows"] * grade["mean_pd"] >= 5]
    assert len(rates) >= 5
    assert rates == sorted(rates)


def test_us_firms_with_no_labels(panel):
    model = obligor.train(panel.drop(columns="default"), market_labels=0.2, **SPLIT)
    listed, _, private = accuracy.parts("", model, panel[panel.year >= 2012])
    assert listed["auroc"] >= 0.87
    assert private["auroc"] > 0.842  # scikit-learn's linear SVM on splines, with market labels


def test_validate_sees_what_is_wrong_with_mertons_pd(panel):
    found = obligor.validate(obligor.score(panel[panel.year >= 2012], scale="master"))
    levels = {grade["grade"]: grade["level"] for grade in found.grades}
    assert (levels["AAA"], levels["CCC"]) == ("too low", "too high")
    assert found.brier_skill < 0


def test_polish_firms(data):
    polish = data / "polish_5year.arff"
    firms = abroad.polish_accounts(polish)
    scored = (
        obligor.score(firms, model="reference-1")
        .assign(z=abroad.altmans_z(firms))
        .dropna(subset="z")
    )
    altman = obligor.validate(scored, score="z", higher_is_safer=True).auroc
    assert obligor.validate(scored).auroc > altman > 0.75
    hybrid = obligor.compare(polish, kinds="hybrid", target="class", features="all")
    assert hybrid.models[0]["auroc"] >= 0.94


def test_the_references_pd_climbs_before_four_bankruptcies(data):
    weekly = obligor.calibrate(
        data / "prices" / "*_prices.csv",
        balance=data / "prices" / "balance.csv",
        rates=data / "treasury_1y.csv",
        percent=["DGS1"],
        every="week",
        model="reference",
    )
    pds = weekly.to_pandas().dropna(subset="pd").groupby("firm_id").pd
    assert len(pds) == 4
    assert np.all(pds.last() > 1.5 * pds.first())
