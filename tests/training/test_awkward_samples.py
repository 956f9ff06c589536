import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.training import logit
from tests.support.datasets import noisy_classes


@pytest.fixture(scope="module")
def loans():
    """Noise, with four loans for each borrower."""
    random = np.random.default_rng(1)
    firms = pd.DataFrame(random.normal(size=(300, 4)), columns=list("abcd"))
    return firms.assign(default=random.random(300) < 0.15).loc[firms.index.repeat(4)]


@pytest.mark.parametrize("name", ["borrower_id", "Counterparty", "CustomerID"])
def test_the_usual_identifiers_keep_a_borrower_in_one_fold(loans, name):
    fitted = obligor.train(loans.reset_index(names=name), kind="rbf", features="all").fitted
    assert fitted["figures"][1]["auroc"] == pytest.approx(0.5, abs=0.1)
    assert (fitted["features"], fitted["notes"]) == (list("abcd"), [])


def test_rows_that_repeat_without_an_identifier_are_named(loans):
    [note] = obligor.train(loans, kind="lda", features="all").fitted["notes"]
    assert "900 rows repeat" in note


def test_a_serial_number_under_any_name_is_no_feature(loans):
    firms, random = loans[::4], np.random.default_rng(0)
    numbered = firms.assign(
        Instrument=random.permutation(300) * 997 + 4_295_000_000,
        staff=random.integers(1, 200, 300),
        equity=random.lognormal(14, 2, 300).round(),
    )
    fitted = obligor.train(numbered, kind="lda", features="all").fitted
    assert fitted["features"] == [*"abcd", "staff", "equity"]
    assert "Instrument, which looks like an identifier" in fitted["notes"][0]


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "boosted", "settings": {"trees": 3}},
        {"kind": "scorecard", "joint": [("interest_to_sales", "current_ratio")]},
    ],
    ids=str,
)
def test_a_feature_that_only_the_held_out_years_have(history, options):
    late = history[:2500].assign(interest_expense=history.interest_expense[history.year >= 2024])
    model = obligor.train(late, folds=2, test_from=2024, **options)
    assert "No training row has a value of interest_to_sales." in model.fitted["notes"]


@pytest.mark.parametrize("kind", ["forest", "boosted"])
def test_a_feature_share_of_one_is_all_features(history, kind):
    models = (
        obligor.train(
            history[:2500], kind=kind, folds=2, settings={"feature_share": one, "trees": 3}
        )
        for one in (1, 1.0)
    )
    assert_allclose(*(obligor.score(history, model=model).pd for model in models))


def test_a_logit_on_separable_classes_says_so(loans):
    leaky = loans[::4].assign(a=lambda firms: firms.a + 10 * firms.default)
    [note] = obligor.train(leaky, kind="logit", features="all").fitted["notes"]
    assert "separated perfectly by a" in note


@pytest.mark.parametrize("svm", [obligor.KernelSVM("linear"), obligor.AdditiveSVM()], ids=str)
def test_balanced_classes_count_sample_weights_as_rows(svm):
    x, y = noisy_classes(300, 3)
    repeats = np.where(y, 1, 10)
    weighted = svm.set_params(class_weight="balanced").fit(x, y, repeats).decision_function(x)
    assert_allclose(
        weighted, svm.fit(x.repeat(repeats, 0), y.repeat(repeats)).decision_function(x), atol=1e-6
    )


def test_rounding_in_a_long_sum_does_not_stall_the_logit(monkeypatch):
    x, y = noisy_classes(200_000, 2)
    exact, random, sums = logit._slopes, np.random.default_rng(0), []
    best = logit.fit_logit(x, y)

    def rounded(*arguments):
        slopes = exact(*arguments)
        sums.append(slopes.likelihood - 1e-8 * len(sums) * random.random())
        return slopes._replace(likelihood=sums[-1])

    monkeypatch.setattr(logit, "_slopes", rounded)
    assert_allclose(logit.fit_logit(x, y).weights, best.weights, rtol=1e-9)
    assert len(sums) < 10
