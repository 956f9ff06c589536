import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr
from sklearn.metrics import roc_auc_score

import obligor
from obligor.models.ratios import RATIOS, SEVEN
from obligor.training.calibration import fit_calibration
from obligor.training.folds import assign_folds, pattern_search
from obligor.training.kinds import KINDS
from obligor.training.logit import fit_logit, forward_selection
from obligor_kernels.cpu.backend import CpuBackend

CPU = CpuBackend()


def figure(model, sample, against="defaults"):
    [row] = [r for r in model.fitted["figures"] if (r["sample"], r["against"]) == (sample, against)]
    return row


def by_model(frame, model, **options):
    return obligor.score(frame, model=model, model_only=True, **options)


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"kind": "rbf", "market_labels": 0.2}, 0.85),
        ({"kind": "additive", "market_labels": 0.2}, 0.84),
        ({"kind": "additive", "features": "ratios,distance_to_default"}, 0.89),
    ],
    ids=str,
)
@pytest.mark.thorough
def test_the_us_panel(data, options, least):
    model = obligor.train(data / "us_panel.csv.gz", test_from=2012, **options)
    assert figure(model, "held out")["bad"] == 204
    assert figure(model, "held out")["auroc"] >= least
    assert "Without interest_to_sales, as there is no interest_expense." in model.fitted["notes"]


@pytest.mark.parametrize(("kind", "least"), [("additive", 0.90), ("rbf", 0.89)])
@pytest.mark.thorough
def test_the_polish_firms(data, kind, least):
    model = obligor.train(data / "polish_5year.arff", kind=kind, target="class", features="all")
    row = figure(model, "out of fold")
    assert (len(model.features.names), row["rows"], row["bad"]) == (64, 5910, 410)
    assert row["auroc"] >= least
    assert row["mean_pd"] == pytest.approx(row["rate"], rel=0.1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.thorough
def test_every_kind_learns_is_calibrated_and_survives_its_file(history, tmp_path, kind):
    model = obligor.train(history, tmp_path / "m.obligor", kind=kind, folds=3, test_from=2024)
    row = figure(model, "out of fold")
    assert row["auroc"] > 0.72
    assert row["mean_pd"] == pytest.approx(row["rate"], rel=0.1)
    scored = by_model(history, tmp_path / "m.obligor")
    pd.testing.assert_frame_equal(scored, by_model(history, model), check_exact=True)
    scored = scored.dropna(subset="pd")
    assert (np.diff(scored.sort_values("score").pd) >= 0).all()
    later = scored[scored.year >= 2024]
    assert figure(model, "held out")["auroc"] == pytest.approx(
        roc_auc_score(later.default, later.score)
    )


def test_nothing_is_learnt_from_the_held_out_years(history):
    spoilt = history.copy()
    later = spoilt.year >= 2023
    spoilt.loc[later, ["sales", "ebit"]] *= -50
    spoilt.loc[later, "default"] = 1 - spoilt.default[later]
    models = [
        obligor.train(frame, kind="linear", test_from=2023, tune=True, folds=2)
        for frame in (history, spoilt)
    ]
    assert_allclose(*(by_model(history, model).pd for model in models), rtol=0)


@pytest.mark.parametrize("shape", ["sigmoid", "isotonic", "grade"])
def test_calibration_finds_a_known_curve(shape):
    random = np.random.default_rng(0)
    scores = random.normal(size=200_000)
    truth = expit(1.3 * scores - 3.5)
    calibration = fit_calibration(scores, (random.random(len(scores)) < truth) * 1.0, shape)
    found = calibration.pd(CPU, scores)
    assert abs(found - truth).mean() < (0.012 if shape == "grade" else 0.004)
    grid = calibration.pd(CPU, np.r_[-1e300, np.linspace(-9, 9, 100_001), 1e300])
    assert 0 < grid[0] < grid[-1] < 1
    assert (np.diff(grid) >= 0).all()
    assert (len(set(found)) <= 10) == (shape == "grade")


@pytest.mark.parametrize("shape", ["sigmoid", "isotonic", "grade"])
@pytest.mark.parametrize("scores", [np.zeros(40), -np.arange(40.0), np.arange(40.0)])
def test_calibration_of_useless_and_perfect_scores(shape, scores):
    found = fit_calibration(scores, (np.arange(40) >= 30) * 1.0, shape).pd(CPU, np.sort(scores))
    assert found.mean() == pytest.approx(0.25)
    assert (np.diff(found) >= 0).all()


def test_market_labels_give_market_pds_or_the_base_rate(history):
    listed = history.dropna(subset="market_cap").drop(columns="default")
    market = obligor.score(listed, method="naive", drift="equity").pd
    model = obligor.train(listed, kind="logit", market_labels=0.1)
    assert by_model(listed, model).pd.mean() == pytest.approx(market.mean(), rel=0.05)
    assert "market PDs" in model.fitted["calibration"]
    anchored = obligor.train(listed, kind="logit", market_labels=0.1, base_rate=0.005)
    assert by_model(listed, anchored).pd.mean() == pytest.approx(0.005, rel=0.05)
    assert "0.50%" in anchored.fitted["calibration"]


def test_the_logit_is_statsmodels():
    random = np.random.default_rng(1)
    x = random.normal(size=(3000, 6))
    x[:, 5] = x[:, 0]
    y = (random.random(3000) < expit(x[:, 0] - 0.5 * x[:, 2] - 2)) * 1.0
    ours = fit_logit(x[:, :5], y)
    theirs = sm.Logit(y, sm.add_constant(x[:, :5], prepend=False)).fit(disp=0)
    assert_allclose([*ours.weights, ours.intercept], theirs.params, atol=1e-7)
    assert_allclose(ours.errors, theirs.bse, rtol=1e-6)
    assert [k % 5 for k in forward_selection(x, y)[0]] == [0, 2]


def test_signs_are_checked(history):
    for frame, verdict in (
        (history, "as expected"),
        (history.assign(ebit=-history.ebit), "UNEXPECTED"),
    ):
        model = obligor.train(frame, kind="logit", features="ebit_to_assets")
        assert model.fitted["tables"]["coefficients"][0]["sign"] == verdict


def test_folds_are_stratified_and_keep_firms_together(history):
    folds = assign_folds(history.default.to_numpy(), history.firm_id.to_numpy(), 5, 0)
    assert history.assign(fold=folds).groupby("firm_id").fold.nunique().max() == 1
    assert np.ptp(np.bincount(folds, history.default)) <= 1
    assert np.ptp(np.bincount(folds)) < 30


def test_pattern_search_leaves_a_setting_of_zero_alone():
    ranges = {"a": (1, 16), "l2": (0.1, 300)}
    assert pattern_search(lambda s: s["a"], {"a": 1, "l2": 0}, ranges) == {"a": 16, "l2": 0}


def test_pattern_search_climbs_within_its_ranges():
    def merit(s):
        return -(np.log(s["C"] / 32) ** 2) - np.log(s["gamma"] / 1e-9) ** 2

    found = pattern_search(
        merit, {"C": 1, "gamma": 1, "other": 3}, {"C": (0.01, 99), "gamma": (0.1, 9)}
    )
    assert found == {"C": 32, "gamma": 0.125, "other": 3}


def test_ratios_follow_their_printed_formulas(history):
    items = {name: history[name].to_numpy() for name in history.select_dtypes(float)}
    for name, ratio in RATIOS.items():
        expected = history.eval(ratio.formula.replace("×", "*").replace("ln(", "log("))
        defined = history.eval(ratio.bottom or ratio.top) > 0
        assert_allclose(CPU.fused(ratio.compute, items), expected.where(defined), err_msg=name)


@pytest.mark.thorough
def test_missing_is_information_and_outliers_are_harmless(history):
    telling = history.assign(
        receivables=history.receivables.mask((history.default == 1) & (history.index % 2 == 0))
    )
    firm = history.dropna(subset="market_cap").iloc[[0] * 5].reset_index(drop=True)
    firm["receivables"] *= [np.nan, 0, 1, 1e6, 1e200]
    for kind in ("logit", "additive"):
        model = obligor.train(telling, kind=kind)
        with pytest.warns(
            obligor.ObligorWarning, match="receivables( is implausible .*)?, in 2 rows"
        ):
            scored = by_model(firm, model)
        assert scored.pd[0] > 10 * scored.pd[1:].max()
        assert (
            scored.reason[0]
            == "collection_period is missing or undefined, which the model allows for"
        )
        assert scored.pd[3] == scored.pd[4]


def test_a_change_looks_up_the_year_before_in_any_order(history, tmp_path, monkeypatch):
    monkeypatch.setattr("obligor.tables.parquet.BATCH_ROWS", 1000)
    ratio = history.ebit / history.total_assets
    by_hand = history.assign(ebit_to_assets_change=ratio.groupby(history.firm_id).diff())
    model = obligor.train(history, kind="linear", features="ebit_to_assets_change,log_assets")
    history.sample(frac=1, random_state=0).to_parquet(tmp_path / "in.parquet", index=False)
    obligor.score(tmp_path / "in.parquet", tmp_path / "out.parquet", model=model, model_only=True)
    found = pd.read_parquet(tmp_path / "out.parquet").sort_values(["firm_id", "year"])
    assert_allclose(found.pd, by_model(by_hand, model).pd)


def test_segments_have_their_own_models_and_a_fallback(history):
    sized = history.assign(size=np.where(history.total_assets > 80, "large", "small"))
    sized.loc[:30, "size"] = "tiny"
    model = obligor.train(sized, kind="logit", segment="size")
    scored = by_model(sized, model)
    assert list(model.segments) == ["large", "small"]
    large, tiny = sized[sized["size"] == "large"], sized[:31]
    assert_allclose(scored.pd[large.index], by_model(large, obligor.train(large, kind="logit")).pd)
    assert_allclose(scored.pd[:31], by_model(tiny, obligor.train(sized, kind="logit")).pd)
    reasons = set(scored.reason[:31][~(tiny.long_term_debt < 0).to_numpy()])
    assert reasons == {"size has no model of its own, so the pooled one is used"}


@pytest.mark.parametrize("encoder", ["pca", "autoencoder"])
def test_peers_lend_their_volatility_to_firms_like_them(encoder):
    random = np.random.default_rng(0)
    group, year = np.arange(600) % 2, 2020 + np.arange(600) // 2 % 3
    items = {
        "sales": 1.0,
        "gross_profit": 0.1 + 0.6 * group,
        "receivables": 0.5 - 0.4 * group,
        "ebit": 0.3 * group,
    }
    book = pd.DataFrame({k: v + 0.01 * random.random(600) for k, v in items.items()})
    book = book.assign(
        year=year, total_assets=2.0, total_liabilities=1.2, default_point=1.0, risk_free_rate=0.03
    )
    # The second group has no listed firm in 2021, and there is none at all in 2022.
    listed = (np.arange(600) < 120) & (year < 2022) & ~((year == 2021) & (group == 1))
    book = book.assign(
        market_cap=np.where(listed, 1, np.nan), equity_vol=0.3 + 0.4 * group + 0.1 * (year - 2020)
    )
    model = obligor.train(book, kind="peers", encoder=encoder)
    equity_vol = np.where(year == 2020, book.equity_vol, 0.4)
    vol = (equity_vol + 0.05 + 0.25 * equity_vol) / 2
    assert_allclose(by_model(book, model).pd, ndtr(-(np.log(2 / 1.2) + 0.03 - vol**2 / 2) / vol))
    average = obligor.train(book, kind="peers", features="peer_pd_average", encoder=encoder)
    assert_allclose(by_model(book, average).pd, ndtr(-(np.log(2) + 0.03 - vol**2 / 2) / vol))
    assert "1 cluster-year with no peer" in model.fitted["notes"][-1]


def test_the_command(command, history):
    history.to_csv("in.csv", index=False)
    shown = command(
        "train",
        "in.csv",
        "-o",
        "m.obligor",
        "--kind",
        "linear",
        "--tune",
        "--test-from",
        2024,
        "--folds",
        2,
    ).out
    for phrase in (", ".join(SEVEN), "training", "out of fold", "held out", "(tuned)"):
        assert phrase in shown
    everything = command(
        "train", "in.csv", "-o", "m.obligor", "--kind", "lda", "--features", "all", "--json"
    ).json
    assert set(history) - set(everything["features"]) == {"firm_id", "year", "sector", "default"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "adittive"}, "Did you mean 'additive'"),
        ({"features": "curent_ratio"}, "Did you mean 'current_ratio'"),
        ({"features": "empty"}, "No row has a value of empty"),
        ({"features": "default"}, "is the label"),
        ({"target": "sector"}, "is not a label"),
        ({"market_labels": 20}, "such as 0.2"),
        ({"test_from": 1990}, "check --test-from"),
        ({"settings": {"c": 1}}, "Did you mean 'C'"),
        ({"base_rate": 2}, "such as 0.02"),
        ({"segment": "firm_id"}, "Group them"),
        ({"calibration": "none"}, "Only --kind peers"),
    ],
    ids=str,
)
def test_unusable_options(history, options, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.train(history.assign(empty=np.nan), **{"kind": "linear", "folds": 2} | options)
