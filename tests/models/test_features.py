"""A model that meets other data than it was fitted on."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from tests.release.surface import STORED

HALF_YEARS = pd.DataFrame(
    {
        "firm_id": "a",
        "date": ["2023-06-30", "2023-12-31", "2024-06-30", "2024-12-31"],
        "ebit": [-5, 15, 0, 5],
        "total_assets": 100,
    }
)


@pytest.fixture(scope="module")
def listed(history):
    return history.dropna().reset_index(drop=True)


@pytest.fixture(scope="module")
def edf(listed, tmp_path_factory):
    path = tmp_path_factory.mktemp("edf") / "model.obligor"
    obligor.train(listed, path, kind="edf", folds=2)
    return path


@pytest.fixture(scope="module")
def by_sector():
    random = np.random.default_rng(0)
    past = pd.DataFrame(
        {"sector": random.choice([10, 20, 30], 2000), "audited": random.random(2000) < 0.5}
    )
    past["town"] = random.choice(["Ely", "New York"], 2000)
    past["default"] = random.random(2000) < 0.05 + 0.3 * (
        past.sector == 30
    ) + 0.3 * past.audited * (past.town == "Ely")
    return obligor.train(past, kind="lda", woe=True, features="sector,audited,town", folds=2)


@pytest.mark.parametrize(
    "extra", ["horizon", "short_term_debt", "default_point", "dividend_yield", "drift"]
)
def test_other_columns_do_not_change_the_distance(listed, edf, extra):
    book = listed[:200]
    more = book.assign(
        **{extra: 0.5 * book.current_liabilities if "_d" in extra or "point" in extra else 0.02}
    )
    assert_allclose(obligor.explain(more, model=edf).firms.pd, obligor.score(book, model=edf).pd)


def test_the_rate_option_reaches_the_distance(listed, edf):
    expected = obligor.score(listed.assign(risk_free_rate=0.15), model=edf).pd
    without = listed.drop(columns="risk_free_rate")
    assert_allclose(obligor.score(without, model=edf, rate=0.15).pd, expected)
    assert_allclose(obligor.score(listed, model=edf, rate=0.15).pd, expected)
    at_one_rate = obligor.train(without, kind="edf", folds=2, rate=0.15)
    assert_allclose(*(obligor.score(without, model=at_one_rate, rate=r).pd for r in (None, 0.15)))


def test_a_book_that_lacks_a_trained_input_is_refused(listed, edf):
    with pytest.raises(
        obligor.InputError, match=r"current_liabilities for the distance .* trained"
    ):
        obligor.score(listed.rename(columns={"current_liabilities": "short_term_debt"}), model=edf)


def test_a_users_own_distance_is_used_and_asked_for(listed):
    model = obligor.train(
        listed.assign(distance_to_default=5 - 6.0 * listed.default), kind="edf", folds=2
    )
    assert model.fitted["figures"][0]["auroc"] == 1
    with pytest.raises(obligor.InputError, match="training read from its input"):
        obligor.score(listed, model=model)


def test_a_distance_from_an_earlier_score_is_computed_again(listed, edf):
    model = obligor.train(obligor.score(listed), kind="edf", folds=2)
    assert_allclose(obligor.score(listed, model=model).pd, obligor.score(listed, model=edf).pd)


def test_a_ratio_is_made_as_in_training(listed):
    model = obligor.train(listed, kind="lda", features="current_ratio", folds=2)
    expected, beside_a_column = (
        obligor.explain(book, model=model, model_only=True).firms.pd
        for book in (listed, listed.assign(current_ratio=1))
    )
    assert_allclose(beside_a_column, expected)
    with pytest.warns(obligor.ObligorWarning, match="Training computed current_ratio"):
        found = obligor.score(
            pd.DataFrame({"current_ratio": listed.current_assets / listed.current_liabilities}),
            model=model,
        )
    assert_allclose(found.pd, expected)


def test_an_old_file_says_that_it_cannot_know(listed):
    with pytest.warns(obligor.ObligorWarning) as heard:
        obligor.score(listed.assign(horizon=5), model=STORED / "models" / "v1-edf.obligor")
    assert any("does not say which columns" in str(note.message) for note in heard)


def test_a_category_is_the_same_in_any_spelling(by_sector, tmp_path):
    book = pd.DataFrame(
        {"sector": [10, 30, None], "audited": [True, False, True], "town": "New York"}
    )
    expected = obligor.score(book, model=by_sector).pd
    assert expected[1] > expected[0]
    book.to_csv(tmp_path / "book.csv", index=False)
    assert_allclose(obligor.score(tmp_path / "book.csv", model=by_sector)["pd"], expected)
    with pytest.warns(obligor.ObligorWarning, match="took 'NEW  YORK' for 'New York'"):
        assert_allclose(obligor.score(book.assign(town=" NEW  YORK"), model=by_sector).pd, expected)
    with pytest.warns(obligor.ObligorWarning, match="Training had no town 'Paris'"):
        assert (
            obligor.score(book.assign(town="Paris"), model=by_sector)
            .reason[0]
            .startswith("town has a value")
        )


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0], [1, 3, 0, 2]])
def test_a_change_is_over_a_year_in_any_order(history, order):
    model = obligor.train(history, kind="lda", features="ebit_to_assets_change", folds=2)
    found = obligor.score(HALF_YEARS.iloc[order], model=model).pd
    for pair in ([0, 2], [1, 3]):
        assert found[pair[1]] == obligor.score(HALF_YEARS.iloc[pair], model=model).pd[pair[1]]
    disputed = pd.concat([HALF_YEARS, HALF_YEARS[1:2].assign(ebit=1)], ignore_index=True)
    assert obligor.score(disputed, model=model).status[3] == "missing_input"


@pytest.mark.parametrize(
    "name", ["v1-additive", "v1-logit", "v1-rbf", "v2-boosted", "v2-scorecard"]
)
def test_one_firm_has_the_reasons_that_it_has_among_many(name):
    book, model = pd.read_csv(STORED / "models" / "book.csv"), STORED / "models" / f"{name}.obligor"
    among = obligor.explain(book, model=model).firms
    riskiest = [among.pd.idxmax()]
    alone = obligor.explain(book.loc[riskiest], model=model).firms
    assert alone.reason_1.notna().all()
    alone = alone.astype(among.dtypes[alone.isna().all()])  # older pyarrow gives no type to nulls
    pd.testing.assert_frame_equal(alone, among.loc[riskiest], atol=1e-4)
