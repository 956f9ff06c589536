import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit, logit

import obligor
from obligor.training.bounded_logit import Prior, fit_bounded_logit
from obligor.training.hybrid_features import sign_of
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.svm.designs import PlainDesign

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
MARKET_DATA = ["market_cap", "equity_vol", "equity_return", "beta"]


def test_the_bounded_logit_against_scipy():
    random = np.random.default_rng(0)
    x, counts = random.normal(size=(2000, 5)), random.integers(1, 4, 2000).astype(float)
    y = (random.random(2000) < expit(x @ [1, -1, 0.5, -0.5, 0] - 2)).astype(float)
    prior = Prior(np.full(5, 0.1), 3 * np.eye(5) + 1, np.array([0, 0, -np.inf, -np.inf, 0.2]))

    def loss(w):
        score, off = x @ w[:-1] + w[-1], w[:-1] - prior.centre
        return counts @ (np.logaddexp(0, score) - y * score) + off @ prior.precision @ off / 2

    bounds = optimize.Bounds([*prior.least, -np.inf])
    best = optimize.minimize(loss, np.zeros(6), bounds=bounds, tol=1e-13).x
    assert_allclose(
        np.r_[fit_bounded_logit(PlainDesign(HOST, x), y, counts, prior)], best, atol=1e-4
    )


def known_panel(firms=12_000, years=8):
    """Each firm keeps its chances of default and of leaving, so its true PDs are known."""
    random = np.random.default_rng(0)
    risk = random.normal(size=firms)
    default, leaving = expit(risk - 3), expit(-2 - risk / 2)
    defaults = random.random((firms, years)) < default[:, None]
    ends = defaults | (random.random((firms, years)) < leaving[:, None])
    firm, year = np.nonzero(np.cumsum(ends, axis=1) == ends)
    panel = {"firm_id": firm, "year": 2000 + year, "risk": risk[firm]}
    return pd.DataFrame(panel | {"default": defaults[firm, year].astype(int)})


def test_the_term_structure_allows_for_exits_and_for_the_end_of_the_data():
    model = obligor.train(known_panel(), kind="hybrid", features="risk", horizons=[5], folds=2)
    risk = np.linspace(-1.5, 1.5, 7)
    found = obligor.score(pd.DataFrame({"risk": risk}), model=model, horizons=[3, 5])
    default = expit(risk - 3)
    stays = (1 - default) * (1 - expit(-2 - risk / 2))
    for years, column in {1: "pd", 3: "pd_3y", 5: "pd_5y"}.items():
        assert_allclose(found[column], default * (1 - stays**years) / (1 - stays), 0.15)


def test_curves_run_one_way_where_the_sign_is_known(hybrid):
    signs = [sign_of(name) for name in hybrid.features.names]
    steps = [
        signs[k] * np.diff(curve.values)
        for part in hybrid.hybrid.parts
        for k, curve in zip(part.features, part.curves, strict=True)
        if signs[k]
    ]
    assert len(steps) > 30
    assert all((each < 0).all() for each in steps)


def test_each_part_has_the_default_rate_of_its_firms(hybrid, history):
    scored = obligor.score(history, model=hybrid)
    means = scored.groupby("pd_source", observed=True)[["pd", "default"]].mean()
    assert list(means.index) == ["hybrid_listed", "hybrid_private"]
    assert_allclose(means.pd, means["default"], 0.1)


def test_it_uses_what_the_file_allows_and_says_so(history):
    model = obligor.train(history.drop(columns=[*MARKET_DATA, "ebitda"]), kind="hybrid", folds=2)
    notes = " ".join(model.fitted["notes"])
    assert "no sub-model for listed firms" in notes
    assert "ebitda" in notes
    assert set(obligor.score(history, model=model).pd_source) == {"hybrid_private"}


def test_without_defaults_the_level_is_the_base_rate_or_the_references(history):
    firms = history.drop(columns="default").query("market_cap > 0 and equity_vol > 0")
    level = obligor.score(firms, model="reference-1").pd.mean()
    for base_rate, expected in ((0.03, 0.03), (None, level)):
        model = obligor.train(firms, kind="hybrid", market_labels=0.2, base_rate=base_rate, folds=2)
        assert obligor.score(firms, model=model).pd.mean() == pytest.approx(expected, rel=0.02)


def test_a_base_rate_moves_all_log_odds_alike(hybrid, history):
    moved = obligor.train(history, kind="hybrid", base_rate=0.05, folds=2)
    before, after = (obligor.score(history, model=model).pd for model in (hybrid, moved))
    assert after.mean() == pytest.approx(0.05)
    assert np.ptp(logit(after) - logit(before)) < 1e-6


def test_held_out_years_teach_the_later_horizons_nothing(history):
    other = history.assign(default=history["default"].where(history.year < 2023, 0))
    options = {"kind": "hybrid", "horizons": [3], "test_from": 2023, "folds": 2}
    first, second = (
        obligor.score(history[:500], model=obligor.train(each, **options), horizons=[3]).pd_3y
        for each in (history, other)
    )
    assert_allclose(first, second, 1e-12)


@pytest.mark.parametrize(
    ("options", "without", "message"),
    [
        ({"kind": "logit", "horizons": [3]}, [], "needs --kind hybrid"),
        ({"horizons": [3], "market_labels": 0.2}, [], "history of defaults"),
        ({"horizons": [3]}, ["firm_id"], "firm_id"),
        ({"horizons": [10], "test_from": 2023}, [], "--horizons up to"),
        ({"horizons": [1.5]}, [], "whole years"),
        ({"woe": True}, [], "--woe"),
    ],
)
def test_refusals(history, options, without, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.train(history.drop(columns=without), **{"kind": "hybrid", "folds": 2} | options)
