import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.utils.class_weight import compute_sample_weight

import obligor
from obligor.models.woe import information_value, weight_of_evidence
from obligor.training.logit import stepwise
from obligor.training.trees import from_boosted, from_forest
from obligor_kernels.cpu.backend import CpuBackend
from tests.support import sized
from tests.support.datasets import noisy_classes
from tests.training.test_training import by_model, figure


@pytest.fixture(scope="module")
def firms():
    random = np.random.default_rng(0)
    a, b, noise = random.normal(size=(3, 6000))
    region = random.choice(["n", "s", "e", "safe"], 6000)
    state = random.choice(3, 6000, p=[0.8, 0.1, 0.1])
    risk = expit(np.choose(state, [a, 1.5, -1.5]) + (region == "s") + b * (a > 0) - 2) * (
        region != "safe"
    )
    columns = {"a": np.choose(state, [a, np.nan, -999]), "b": b, "noise": noise, "region": region}
    return pd.DataFrame(columns | {"twin": b * 2, "default": (random.random(6000) < risk) * 1})


def test_giannoulis_weights_of_evidence():
    good, bad = np.array([296, 179, 71]), np.array([91, 33, 8])
    assert list(weight_of_evidence(good, bad).round(4)) == [-0.2403, 0.2711, 0.7634]
    assert round(information_value(good, bad), 4) == 0.1095


def test_table_score_and_points_agree(firms, tmp_path, device):
    options = {"special": {"a": [-999]}, "settings": {"min_iv": 0.05}, "folds": 2, "device": "cpu"}
    model = obligor.train(
        firms, kind="scorecard", features="a,b,twin,noise,region", tables=tmp_path / "t", **options
    )
    bins, points, screening = (
        pd.read_csv(tmp_path / "t" / f"{n}.csv")
        .replace({"'= -999": "= -999"})
        .set_index("variable")
        for n in ("bins", "points", "screening")
    )
    assert sorted(screening.verdict[["b", "twin"]].str[:6]) == ["a stro", "in the"]
    assert screening.verdict["noise"] == "too weak"
    of_a = bins.loc["a"].set_index("bin").woe
    for label, rows in (("missing", firms.a.isna()), ("= -999", firms.a == -999)):
        shares = firms.default[rows].value_counts() / firms.default.value_counts()
        assert of_a[label] == pytest.approx(np.log(shares[0] / shares[1]))
    assert (np.diff(of_a[:-2]) < 0).all()
    of_region = bins.loc["region"].set_index("bin")
    assert (of_region.woe["unseen"], np.isfinite(of_region.woe).all()) == (0, True)

    new = pd.DataFrame(
        {"a": [np.nan, -999, 50], "b": 9, "twin": 18, "noise": 0, "region": ["s", "mars", None]}
    )
    table = points.reset_index().set_index(["variable", "bin"]).points
    top = table["b" if "b" in points.index else "twin"].iloc[-2]
    by_hand = (
        top
        + table["a"].iloc[[-1, -2, -3]].to_numpy()
        + table["region"][["s", "unseen", "missing"]].to_numpy()
    )
    with pytest.warns(obligor.ObligorWarning, match="no region 'mars'"):
        score = by_model(new, model, device=device).score
    assert_allclose(600 + 20 * np.log2(np.exp(-score) / 50), by_hand)
    assert_allclose(obligor.explain(new, model=model, device="cpu").firms.points, by_hand)


def test_joint_bins_catch_an_interaction():
    random = np.random.default_rng(1)
    frame = pd.DataFrame(random.normal(size=(4000, 2)), columns=["a", "b"])
    frame["default"] = (
        random.random(4000) < np.where((frame.a > 0) & (frame.b > 0), 0.5, 0.05)
    ) * 1
    frame.loc[:99, "a"] = np.nan
    model = obligor.train(frame, kind="scorecard", features="a,b", joint=[("a", "b")], folds=2)
    joint = pd.DataFrame(model.fitted["tables"]["bins"]).query("variable == 'a × b'")
    assert (joint.good + joint.bad).iloc[-1] == 100
    assert (joint.good + joint.bad).sum() == 4000
    assert model.fitted["tables"]["screening"][0]["variable"] == "a × b"


def test_woe_lets_any_kind_take_text(firms):
    with pytest.raises(obligor.InputError, match="add --woe"):
        obligor.train(firms, kind="lda", features="b,region")
    assert (
        figure(
            obligor.train(firms, kind="laplace", features="b,region", woe=True, folds=2),
            "out of fold",
        )["auroc"]
        > 0.65
    )


def test_stepwise_ends_where_no_single_move_lowers_aic():
    x, y = noisy_classes(500, 8)
    x[:, 2] = x[:, 0] + x[:, 3] / 3
    chosen, _ = stepwise(x, y, penalty=2)

    def aic(inputs):
        return (
            sm.Logit(y, sm.add_constant(x[:, sorted(inputs)], has_constant="add"))
            .fit(disp=0, method="bfgs")
            .aic
        )

    assert all(aic(set(chosen) ^ {k}) > aic(chosen) for k in range(8))


def test_sampling_down_is_corrected_and_labels_come_from_days_past_due(firms):
    days = np.where(firms.default, 90, np.arange(6000) % 35)
    late = firms.drop(columns=["default", "region"]).assign(dpd=days)
    model = obligor.train(late, kind="logit", features="all", days_past_due="dpd", good_share=0.5)
    row = figure(model, "training")
    assert (row["rows"], row["bad"]) == (((days < 30) | (days >= 90)).sum(), firms.default.sum())
    assert row["mean_pd"] == pytest.approx(row["rate"], rel=0.05)
    assert "dpd" not in model.features.names
    assert all(
        t["ks_p_value"] > 0.001 and t["psi"] < 0.05 for t in model.fitted["tables"]["sample tests"]
    )


def test_trees_give_their_librarys_prediction(backend):
    x, y = noisy_classes(1500)
    x[::7, 0], x[:, 4] = np.nan, np.arange(1500) + 2.0**24  # float32 cannot tell these all apart
    new = np.where(np.random.default_rng(0).random(x.shape) < 0.1, np.nan, x)[: sized(1001, 19)]
    forest = RandomForestClassifier(sized(20, 2), class_weight="balanced", random_state=0).fit(x, y)
    boosted = HistGradientBoostingClassifier(max_iter=sized(30, 3)).fit(x, y)
    for ours, theirs in (
        (from_forest(forest), forest.predict_proba(new)[:, 1]),
        (from_boosted(boosted), boosted.decision_function(new)),
    ):
        assert_allclose(
            backend.to_host(ours.scores(backend, backend.asarray(new.T))), theirs, atol=1e-13
        )


@pytest.mark.thorough
def test_the_elastic_net_and_mars_are_what_they_say(history):
    items = history.dropna(subset=["ebit", "sales"])
    net, mars = (
        obligor.train(items, kind=kind, features="ebit,sales,total_liabilities", folds=2)
        for kind in ("elastic-net", "mars")
    )
    ranks = net.pooled.pipeline.inputs(CpuBackend(), items[list(net.features.names)].to_numpy().T).T
    weights = compute_sample_weight("balanced", items.default)
    # statsmodels minimises the mean loss, and scikit-learn C times the sum.
    glm = sm.GLM(items.default, sm.add_constant(ranks), sm.families.Binomial(), var_weights=weights)
    theirs = glm.fit_regularized(
        alpha=np.r_[0, np.full(3, 10 / len(items))], L1_wt=0.5, maxiter=500
    )
    assert_allclose(by_model(items, net).score, sm.add_constant(ranks) @ theirs.params, atol=0.05)
    basis = []
    for term in mars.fitted["tables"]["terms"]:
        k, (side, knot) = mars.features.names.index(term["input"]), term["hinge"].split()
        basis.append(np.maximum((ranks[:, k] - float(knot)) * (1 if side == "above" else -1), 0))
    refitted = sm.Logit(items.default, sm.add_constant(np.column_stack(basis))).fit(disp=0)
    assert_allclose(by_model(items, mars).score, refitted.fittedvalues, atol=0.02)


@pytest.mark.thorough
def test_bayesian_search_mends_a_bad_setting(command, history, monkeypatch):
    monkeypatch.setattr("obligor.training.folds.BAYES_TRIALS", 7)
    history.to_parquet("in.parquet")
    options = "--kind", "elastic-net", "--set", "C=0.0001", "--folds", 2, "--json"
    plain, tuned = (
        command("train", "in.parquet", "-o", "m", *options, *more).json
        for more in ([], ["--tune", "bayes"])
    )
    assert tuned["figures"][1]["auroc"] > max(0.72, plain["figures"][1]["auroc"])


@pytest.mark.slow
def test_the_polish_firms(data):
    found = obligor.compare(
        data / "polish_5year.arff", kinds="scorecard,boosted", target="class", features="all"
    )
    aurocs = {row["kind"]: row["auroc"] for row in found.models}
    assert aurocs["scorecard"] >= 0.90
    assert aurocs["boosted"] >= 0.95
