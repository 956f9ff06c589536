"""The hybrid on years and firms that it has not seen."""

import numpy as np
import pandas as pd
import pytest

import obligor
from benchmarks import accuracy

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")]
SPLIT = {"kind": "hybrid", "train_from": 2003, "test_from": 2012, "folds": 2}


@pytest.fixture(scope="module")
def panel(data):
    return pd.read_csv(data / "us_panel.csv.gz")


def test_us_firms_out_of_time(panel):
    model, later = obligor.train(panel, horizons=[5], **SPLIT), panel[panel.year >= 2012]
    listed, market, private = accuracy.parts("", model, later)
    assert listed["auroc"] >= 0.915
    assert listed["brier_skill"] >= 0.05
    assert private["auroc"] >= 0.86
    for part in (listed, market):
        assert part["mean_pd"] == pytest.approx(part["rate"], rel=0.25)

    *_, five_years = accuracy.horizons("", model, later)
    assert five_years["auroc"] >= 0.78
    assert five_years["mean_pd"] == pytest.approx(five_years["rate"], rel=0.3)

    responses = accuracy.responses(model, later)
    assert responses["tenfold_as_private_share"] < 0.02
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
    reference, altman, hybrid = (
        row["auroc"] for row in accuracy.polish(data / "polish_5year.arff")
    )
    assert reference > altman > 0.75
    assert hybrid >= 0.94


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
