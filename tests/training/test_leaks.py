"""No figure may come from a fit that has seen the rows that it is about."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import obligor


def firms(rows, seed):
    """One weak signal and some noise, which boosted trees learn by heart."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(rows, 5)), columns=list("abcde"))
    return frame.assign(default=(random.random(rows) < expit(frame.a - 3.5)) * 1)


@pytest.fixture(scope="module")
def twins():
    """Labels that are noise, in five nearly equal rows for each firm."""
    random = np.random.default_rng(0)
    x = random.normal(size=(300, 4)).repeat(5, axis=0) + random.normal(0, 1e-3, (1500, 4))
    return pd.DataFrame(x, columns=list("abcd")).assign(
        firm_id=np.arange(1500) // 5, default=(random.random(300) < 0.3).repeat(5) * 1
    )


def out_of_fold(model):
    [row] = [row for row in model.fitted["figures"] if row["sample"] == "out of fold"]
    return row


def test_a_model_that_overfits_still_has_the_right_level_on_new_firms():
    history, later = firms(3000, 0), firms(20_000, 1)
    settings = {"trees": 60, "learning_rate": 0.2, "leaves": 30}
    model = obligor.train(history, kind="boosted", features="all", folds=3, settings=settings)
    found = obligor.score(later, model=model).pd
    assert found.mean() == pytest.approx(history.default.mean(), rel=0.15)
    safer_half = found < found.median()
    assert found[safer_half].mean() > later.default[safer_half].mean() / 2


def test_the_out_of_fold_pd_does_not_know_its_own_fold():
    """With a useless score, each firm gets the default rate of the other."""
    defaults = np.repeat([1, 0, 1, 0], [30, 10, 10, 50])
    frame = pd.DataFrame({"firm_id": np.repeat([1, 2], [40, 60]), "a": 1.0, "default": defaults})
    model = obligor.train(frame, kind="logit", features="a", folds=2)
    assert out_of_fold(model)["mean_pd"] == pytest.approx(0.4 * 10 / 60 + 0.6 * 30 / 40)


def test_training_keeps_a_firms_rows_in_one_fold(twins):
    model = obligor.train(twins, kind="forest", features="all", settings={"trees": 20}, folds=3)
    assert out_of_fold(model)["auroc"] < 0.6


def test_a_comparison_keeps_a_firms_rows_in_one_fold(twins):
    [found] = obligor.compare(twins, kinds="bagging", features="all", folds=3).models
    assert found["auroc"] < 0.6 < 0.8 < found["training_auroc"]


def test_each_year_is_scored_from_the_years_before_it(history):
    found = obligor.compare(history, kinds="lda", scheme="years", test_from=2023)
    for row in found.by_year:
        past = history[history.year <= row["year"]]
        alone = obligor.compare(past, kinds="lda", test_from=row["year"])
        assert row["lda"] == pytest.approx(alone.models[0]["auroc"], rel=1e-12)


def test_peers_are_clustered_without_the_held_out_years(history):
    private_later = (history.year >= 2023) & history.market_cap.isna()
    spoilt = history.assign(sales=history.sales.mask(private_later, 50 * history.sales))
    first, second = (
        obligor.train(frame, kind="peers", test_from=2023, folds=2).features.peers
        for frame in (history, spoilt)
    )
    assert_allclose(first.centres, second.centres, rtol=1e-12)
    assert_array_equal(first.counts, second.counts)
