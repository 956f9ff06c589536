from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from sklearn.metrics import brier_score_loss

import obligor
from obligor.metrics.level_tests import DefaultCount, level_test


def count(rows, pds, correlation):
    return DefaultCount(np.array(rows), np.multiply(rows, pds), correlation)


def test_the_known_quantiles_of_a_homogeneous_book():
    defaults = count([1000], [0.01], 0.2)
    assert (defaults.quantile(0.99), defaults.quantile(0.999)) == (76, 147)


def test_independent_defaults_are_binomial():
    defaults, binomial = count([500], [0.03], 0), stats.binom(500, 0.03)
    assert defaults.at_most(9) == pytest.approx(binomial.cdf(9))
    assert defaults.at_least(22) == pytest.approx(binomial.sf(21))


def test_several_years_against_a_simulation():
    random, rows, pds = np.random.default_rng(0), [900, 2000, 1500], [0.02, 0.01, 0.03]
    factors = random.normal(size=(200_000, 3))
    totals = random.binomial(rows, ndtr((ndtri(pds) - 0.1**0.5 * factors) / 0.9**0.5)).sum(axis=1)
    defaults = count(rows, pds, 0.1)
    assert defaults.at_most(30) == pytest.approx(np.mean(totals <= 30), rel=0.05)
    assert defaults.at_least(200) == pytest.approx(np.mean(totals >= 200), rel=0.05)


@pytest.mark.parametrize(("bad", "level"), [(34, "too high"), (340, "fits"), (800, "too low")])
def test_a_level_is_judged_both_ways(bad, level):
    assert level_test(np.array([[1000], [bad], [380]]), 0.05, 0.99)["level"] == level


@pytest.fixture(scope="module")
def firms():
    random = np.random.default_rng(1)
    true = ndtr(random.normal(-2.3, 0.6, 30_000))
    years, defaults = random.integers(2015, 2023, len(true)), random.random(len(true)) < true
    return pd.DataFrame({"pd": true, "year": years, "default": defaults.astype(int)})


@pytest.mark.parametrize(
    ("factor", "words"), [(1, "in line with"), (0.3, "PDs are too low"), (3, "PDs are too high")]
)
def test_the_verdict_leads_the_page(firms, tmp_path, factor, words):
    page = tmp_path / "page.html"
    found = obligor.validate(firms.assign(pd=(firms.pd * factor).clip(0, 1)), report=page)
    assert words in found.verdict
    assert page.read_text().index(words) < page.read_text().index("<table")
    assert [row["year"] for row in found.years] == list(range(2015, 2023))


def test_brier_skill(firms):
    constant = np.full(len(firms), firms["default"].mean())
    ours, plain = (brier_score_loss(firms["default"], pds) for pds in (firms.pd, constant))
    assert obligor.validate(firms).brier_skill == pytest.approx(1 - ours / plain)


def test_a_longer_horizon_takes_its_own_column_and_the_rows_that_are_followed(history):
    scored = history.assign(pd=0.01, pd_3y=0.05)
    last = history.year.where(history["default"] == 1).groupby(history.firm_id).transform("max")
    found, followed = obligor.validate(scored, horizon=3), history.year <= 2023
    assert (found.score, found.rows) == ("pd_3y", followed.sum())
    assert found.bad == (followed & (last - history.year < 3)).sum()


def test_a_longer_horizon_needs_a_panel(firms):
    with pytest.raises(obligor.InputError, match="firm_id"):
        obligor.validate(firms, horizon=3)


def test_compare_judges_an_incumbent_on_the_same_rows(history, tmp_path):
    ratings = np.where(history.ebit / history.total_assets > 0.03, "Baa2", "B+ *-")
    rated = history.assign(agency=np.where(history.index % 10, ratings, "NR"))
    found = obligor.compare(
        rated, kinds="hybrid,lda", incumbent="agency", folds=2, report=tmp_path / "page.html"
    )
    rows, judged = {row["kind"]: row for row in found.models}, rated[rated.agency != "NR"]
    theirs = obligor.validate(judged.assign(pd=(judged.agency != "Baa2") * 0.5))
    assert rows["agency (incumbent)"]["auroc"] == pytest.approx(theirs.auroc)
    assert rows["hybrid"]["mean_pd"] == pytest.approx(theirs.rate, rel=0.15)
    assert rows["hybrid"]["brier_skill"] > rows["agency (incumbent)"]["brier_skill"]
    assert all(0 < row["same_notch_share"] < row["within_2_share"] < 1 for row in found.agreement)
    assert "notch" in Path(tmp_path, "page.html").read_text()


@pytest.mark.parametrize(("value", "message"), [("good", "no rating"), (4.0, "--percent")])
def test_an_incumbent_that_is_neither_is_refused(history, value, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.compare(history.assign(ours=value), kinds="lda", incumbent="ours")
