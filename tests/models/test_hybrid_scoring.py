import hashlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import obligor
from obligor.columns.vocabulary import VOCABULARY
from obligor.models.file import shipped_path
from obligor.models.market_features import MARKET_ITEMS
from obligor.models.missing_terms import Moments, weights_without
from obligor.portfolio.synthetic import portfolio_batches
from obligor.tables.values.units import Measure
from tests.support import hull, sized

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
PDS = ["pd", "pd_2y", "pd_3y", "pd_4y", "pd_5y"]
MERTONS = ["market_cap", "equity_vol", "current_liabilities", "long_term_debt", "risk_free_rate"]


@pytest.fixture(scope="module")
def book():
    return next(portfolio_batches(3000, seed=8, dirt=0.1)).to_pandas()


def in_thousands(book):
    money = [name for name, term in VOCABULARY.items() if term.measure is Measure.MONEY]
    return book.assign(**{name: book[name] * 1000 for name in money if name in book})


def test_both_backends_give_rising_pds_beside_mertons(hybrid, book, device):
    book = book[: sized(3000, 45)]
    found = obligor.score(book, model=hybrid, horizons=range(1, 6), device=device)
    assert (np.diff(found[PDS]) > 0).all()
    assert_allclose(found.pd, expit(found.score), 1e-12)
    assert_allclose(found.merton_pd, obligor.score(book, device="cpu").pd, 1e-9)
    on_cpu = obligor.score(book, model=hybrid, horizons=range(1, 6), device="cpu")
    assert_allclose(found[PDS], on_cpu[PDS], 1e-9)
    assert ((found.pd_source == "hybrid_listed") == (book.market_cap > 0)).all()


def test_no_firms_pd_depends_on_the_others(hybrid, book):
    whole = obligor.score(book, model=hybrid, horizons=[5])
    some = book.sample(200, random_state=0)
    assert_allclose(obligor.score(some, model=hybrid, horizons=[5]).pd_5y, whole.pd_5y[some.index])


def test_market_data_alone_gives_a_calibrated_pd(hybrid, history):
    listed = history.query("market_cap > 0")
    with pytest.warns(obligor.ObligorWarning, match="market data alone"):
        found = obligor.score(listed[MERTONS], model=hybrid)
    assert set(found.pd_source) == {"hybrid_market"}
    assert found.pd.mean() == pytest.approx(listed["default"].mean(), rel=0.15)


def test_a_book_without_some_items_keeps_its_level(hybrid, history):
    with pytest.warns(obligor.ObligorWarning, match="There is no .*net_income"):
        found = obligor.score(history.drop(columns=["ebit", "net_income", "ebitda"]), model=hybrid)
    assert found.pd.mean() == pytest.approx(history["default"].mean(), rel=0.15)


def test_doing_without_a_term_is_taking_its_expectation():
    covariance = np.array([[0.5, 0.3], [0.3, 0.4]])
    terms = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 400_000)
    odds = np.exp(terms.sum(axis=1))
    moments = Moments(np.average(terms, 0, odds), np.cov(terms.T, aweights=odds))
    weights, intercepts = weights_without([1], np.ones((2, 1)), np.zeros(1), moments)
    assert_allclose(weights[:, 0], [1 + 0.3 / 0.5, 0], atol=0.02)
    assert intercepts[0] == pytest.approx((0.4 - 0.3**2 / 0.5) / 2, abs=0.02)


def test_a_row_with_nothing_to_go_by_gets_no_pd(book):
    rows = book[:2].copy()
    rows.loc[1, rows.select_dtypes(float).columns] = np.nan
    found = obligor.score(rows, model="reference", horizons=[5])
    assert list(found.status) == ["ok", "missing_input"]
    assert found.loc[1, ["pd", "pd_5y", "rating", "pd_source"]].isna().all()


@pytest.mark.parametrize(
    ("name", "digest"), [("reference-1", "b178df3216534dda"), ("reference-2", "19614b3c299c64e5")]
)
def test_a_numbered_reference_never_changes(name, digest):
    assert hashlib.sha256(shipped_path(name).read_bytes()).hexdigest()[:16] == digest


def test_the_reference_is_free_of_the_money_unit(book):
    first, second = (obligor.score(b, model="reference-1").pd for b in (book, in_thousands(book)))
    assert_allclose(first, second, 1e-9)


def test_a_model_with_size_notices_another_money_unit_and_converts_a_stated_one(history, book):
    model = obligor.train(history, kind="hybrid", folds=2, units={"money": "millions"})
    with pytest.raises(obligor.InputError, match="--unit money=thousands"):
        obligor.score(in_thousands(book), model=model)
    stated = obligor.score(in_thousands(book), model=model, units={"money": "thousands"})
    assert_allclose(stated.pd, obligor.score(book, model=model).pd, 1e-9)


def test_a_book_unlike_the_training_rows_gets_a_note(hybrid, book, tmp_path):
    def notes(firms):
        return " ".join(obligor.score(firms, tmp_path / "pd.csv", model=hybrid).notes)

    assert "outside what the model saw" not in notes(book)
    assert "outside what the model saw: " in notes(book.assign(receivables=book.receivables / 500))


@pytest.mark.parametrize("kind", ["reference", "logit"])
def test_a_base_rate_is_the_mean_of_the_models_pds(history, book, tmp_path, kind, device):
    model = kind if kind == "reference" else obligor.train(history, kind=kind, device="cpu")
    book, options = book[: sized(3000, 45)], {"model": model, "device": device}
    summary = obligor.score(book, tmp_path / "pd.parquet", base_rate=0.04, **options)
    moved, plain = pd.read_parquet(tmp_path / "pd.parquet"), obligor.score(book, **options)
    by_model = (plain.pd_source != "market") & plain.pd.notna()
    assert moved.pd[by_model].mean() == pytest.approx(0.04, rel=1e-5)
    assert_allclose((logit(moved.pd) - logit(plain.pd))[by_model], np.log(summary.odds_factor))
    assert moved.pd[~by_model].equals(plain.pd[~by_model])
    again = obligor.score(book, odds_factor=summary.odds_factor, **options)
    assert_allclose(again.pd, moved.pd, 1e-12)


def test_mertons_pd_comes_with_a_caution(command):
    hull(3).to_csv("firms.csv", index=False)
    plain, rated, calibrated = (
        " ".join(command("score", "firms.csv", "-o", "pd.csv", *options).out.split())
        for options in ([], ["--scale", "master"], ["--model", "reference"])
    )
    assert "is no default rate" in plain
    assert "--model reference" in plain
    assert "not an agency's" in rated
    assert "no default rate" not in calibrated


def test_a_file_of_the_users_own_named_reference_is_taken(command, history, book):
    obligor.train(history, "reference", kind="lda")
    assert Path("reference").exists()
    assert "model" in set(obligor.score(book, model="reference").pd_source)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizons": [3]}, "needs a hybrid"),
        ({"model": "reference", "horizons": [6]}, "reaches up to 5"),
        ({"base_rate": 0.02}, "Add --model"),
        ({"model": "reference", "base_rate": 2}, "a fraction"),
        ({"model": "reference", "base_rate": 0.02, "odds_factor": 2}, "not both"),
        ({"model": "reference-9"}, "reference-2"),
    ],
)
def test_refusals(book, options, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.score(book, **options)


def test_a_file_with_no_feature_is_refused():
    with pytest.raises(obligor.InputError, match="the model's features"):
        obligor.score(pd.DataFrame({"colour": ["red"]}), model="reference")


@pytest.mark.parametrize("kind", ["hybrid", "logit"])
def test_explain_explains_the_pd_that_score_gives(hybrid, history, book, kind):
    model = hybrid if kind == "hybrid" else obligor.train(history, kind=kind)
    firms, scored = obligor.explain(book, model=model).firms, obligor.score(book, model=model)
    assert_allclose(firms.pd, scored.pd, 1e-12)
    assert list(firms.pd_source) == list(scored.pd_source)
    assert_allclose(firms.filter(regex="^contribution_|^baseline").sum(axis=1), scored.score, 1e-9)
    by_merton = (scored.pd_source == "market") & (scored.distance_to_default.abs() < 40)
    assert by_merton.any() == (kind == "logit")
    effects = firms.filter(regex="^merton_(effect|baseline)").sum(axis=1)
    assert_allclose(effects[by_merton], -scored.distance_to_default[by_merton], 1e-9, 1e-9)


def test_a_night_gives_scores_pds_at_the_base_rate_of_the_whole_book(book, tmp_path):
    book.to_parquet(tmp_path / "book.parquet", row_group_size=1000)
    keys = 'model = "reference-1"\nhorizons = [1, 5]\nbase_rate = 0.03\npart_rows = 1000'
    (config := tmp_path / "n.toml").write_text(f'input = "book.parquet"\noutput = "out"\n{keys}')
    obligor.run(config, "2026-12-18")
    night = pd.read_parquet(tmp_path / "out" / "2026-12-18")
    expected = obligor.score(book, model="reference-1", horizons=[5], base_rate=0.03)
    assert_allclose(night[["pd", "pd_5y"]], expected[["pd", "pd_5y"]], 1e-6)


def test_a_private_book_needs_no_market_columns(book):
    found = obligor.score(book.drop(columns=[*MARKET_ITEMS, "risk_free_rate"]), model="reference")
    assert set(found.pd_source) == {"hybrid_private"}
    assert found.merton_pd.isna().all()
