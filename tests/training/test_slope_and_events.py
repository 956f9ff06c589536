"""The fit of a slope by size and of coherent events, and learning from ratings."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit, logit

import obligor
from obligor.training.bounded_logit import Rises, fit_bounded_logit, ridge
from obligor.training.size_slope import SizedDesign
from obligor_kernels.svm.designs import PlainDesign
from tests.support import sized

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
LETTERS = {"A": 0.0006, "BBB": 0.0018, "BB": 0.0072, "B": 0.0376, "CCC": 0.2678}


def test_the_sized_fit_with_rises_against_scipy(backend):
    random, rows = np.random.default_rng(0), 1500
    x, z = random.normal(size=(rows, 3)), random.uniform(-2, 2, rows)
    moved = x[:200] + [0.2, 0.5, 0] * random.random((200, 3)), z[:200] + 0.1

    def log_odds(w, x, z):
        return w[3] * z + np.exp(w[4] * z) * (x @ w[:3])

    def design(x, z):
        curves, level = (PlainDesign(backend, backend.asarray(each)) for each in (x, z[:, None]))
        return SizedDesign(backend, curves, level, backend.asarray(z))

    y = (random.random(rows) < expit(log_odds(np.array([1, -1, 0.5, 0.3, 0.4]), x, z) - 2)) * 1.0

    def loss(w):
        score = log_odds(w, x, z) + w[-1]
        short = np.maximum(0.02 - log_odds(w, *moved) + log_odds(w, x[:200], z[:200]), 0)
        return (np.logaddexp(0, score) - y * score).sum() + w[:5] @ w[:5] / 2 + 20 * short @ short

    rises = Rises(design(x[:200], z[:200]), design(*moved), np.full(200, 0.02), 20.0)
    found = np.r_[fit_bounded_logit(design(x, z), y, np.ones(rows), ridge(5, 1.0), rises)]
    assert_allclose(found, optimize.minimize(loss, np.zeros(6), tol=1e-12).x, atol=2e-3)
    assert found[1] > -0.7  # the rises have pulled it from -1


def firms_whose_slope_grows(rows):
    random = np.random.default_rng(0)
    decades, risk = random.uniform(-2, 2, rows), random.normal(size=rows)
    truth = expit(-3 + np.exp(0.4 * decades) * risk)
    firms = {"total_assets": 300 * 10**decades, "risk": risk, "truth": truth}
    return pd.DataFrame(firms | {"default": (random.random(rows) < truth).astype(int)})


def test_a_slope_that_depends_on_size_is_found_unless_it_is_switched_off():
    firms = firms_whose_slope_grows(30_000)
    slopes = {}
    for setting in (1, 0):
        options = {"features": "risk,log_assets", "settings": {"size_slope": setting}, "folds": 2}
        scored = obligor.score(firms, model=obligor.train(firms, kind="hybrid", **options))
        slopes[setting] = [band["slope"] for band in obligor.validate(scored).sizes]
    assert_allclose(slopes[1], 1, atol=0.25)
    assert slopes[0][0] < 0.6
    assert slopes[0][-1] > 1.3


def test_a_hybrid_is_fitted_alike_on_either_device(history, device):
    rows = history[history["default"].eq(1) | (history.index % 4 == 0)][: sized(3000, 300)]
    options = {"kind": "hybrid", "folds": 2, "features": "current_ratio,debt_to_assets,log_assets"}
    rows = rows.drop(columns="market_cap")
    ours, on_host = (obligor.train(rows, device=each, **options) for each in (device, "cpu"))
    pds = (obligor.score(rows, model=model, device="cpu").pd for model in (ours, on_host))
    assert_allclose(*pds, 1e-4)
    assert ours.hybrid.parts[2].slope


def test_train_counts_the_right_answers_as_what_if_does(history):
    private = history.drop(columns="market_cap")[:5000]
    shares = {}
    for setting in (1, 0):
        model = obligor.train(private, kind="hybrid", settings={"events": setting}, folds=2)
        rows = model.fitted["tables"]["events"]
        shares[setting] = {(r["event"], r["size_share"]): r["private_right_share"] for r in rows}
        firms = obligor.explain(private, model=model, what_if={"new_debt": 0.3}).firms
        rises = (firms.pd_after_new_debt > firms.pd)[firms.pd_after_new_debt.notna()]
        assert shares[setting]["new_debt", 0.3] == pytest.approx(rises.mean(), abs=0.005)
    assert min(shares[1].values()) > 0.9 > min(shares[0].values())


def test_an_event_that_the_features_cannot_tell_does_not_flatten_them(history):
    private = history.drop(columns="market_cap")
    options = {"kind": "hybrid", "features": "current_ratio", "folds": 2}
    models = (obligor.train(private, settings={"events": each}, **options) for each in (1, 0))
    taught, plain = (np.ptp(model.hybrid.parts[2].curves[0].values) for model in models)
    assert taught > 0.9 * plain


def rated_firms(rows=4000):
    firms = firms_whose_slope_grows(rows)
    places = abs(logit(firms.truth.to_numpy())[:, None] - logit(list(LETTERS.values()))).argmin(1)
    return firms.assign(rating=np.take(list(LETTERS), places))


def test_ratings_alone_teach_the_ranking_and_the_agencies_level():
    firms = rated_firms().drop(columns=["default", "truth"])
    model = obligor.train(
        firms, kind="hybrid", ratings="rating", features="risk,log_assets", folds=2
    )
    scored = obligor.score(firms.drop(columns="rating"), model=model, scale="agency")
    assert scored.pd.mean() == pytest.approx(firms.rating.map(LETTERS).mean(), rel=0.01)
    assert (scored.rating == firms.rating).mean() > 0.8
    assert model.fitted["tables"]["ratings"][0]["spearman"] > 0.8
    assert model.fitted["label"] == "rating"


def test_internal_grades_and_defaults_teach_together(tmp_path):
    firms = firms_whose_slope_grows(4000).drop(columns="truth")
    firms["grade"] = pd.Series(np.where(firms.risk > 0, 2, 1), dtype="Int64").mask(
        firms.index % 2 == 0
    )
    (scale := tmp_path / "scale.csv").write_text("rating,max_pd,pd\n1,0.01,0.002\n2,1,0.02\n")
    options = {"kind": "hybrid", "ratings": "grade", "scale": scale, "features": "risk", "folds": 2}
    for weight in (0.001, 20):
        model = obligor.train(firms, settings={"rating_weight": weight}, **options)
        weights = 1 + weight * firms.grade.notna()
        expected = firms["default"].sum() + weight * firms.grade.map({1: 0.002, 2: 0.02}).sum()
        pds = obligor.score(firms, model=model).pd
        assert (weights * pds).sum() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "logit"}, "needs --kind hybrid"),
        ({"ratings": "total_assets"}, "is no agency rating"),
        ({"ratings": "ratng"}, "rating"),
        ({"horizons": [3]}, "history of defaults"),
        ({"features": "risk,rating"}, "cannot be a feature"),
        ({"settings": {"floor": 100}}, "floor needs log_assets"),
    ],
)
def test_refusals(options, message):
    usual = {"kind": "hybrid", "ratings": "rating", "features": "risk"}
    with pytest.raises(obligor.InputError, match=message):
        obligor.train(rated_firms(500).drop(columns="default"), **usual | options)
