import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import obligor
from obligor.explanation.contributions import contributions
from obligor.portfolio.synthetic import portfolio_batches
from obligor.validation.challengers import CHALLENGERS
from obligor_kernels.cpu.backend import CpuBackend
from tests.support.datasets import noisy_classes


@pytest.fixture(scope="module")
def history():
    return next(portfolio_batches(5000, dirt=0.05)).to_pandas()


@pytest.mark.thorough
def test_compare_holds_out_what_train_holds_out(history):
    found = obligor.compare(history, kinds=["lda", *CHALLENGERS], folds=3)
    aurocs = {row["kind"]: row["auroc"] for row in found.models}
    assert aurocs["lda"] == pytest.approx(
        obligor.train(history, kind="lda", folds=3).fitted["figures"][1]["auroc"]
    )
    assert min(aurocs.values()) > 0.6
    assert len(found.pairs) == math.comb(7, 2)


def test_years_and_a_group_of_features(command, history):
    history.assign(
        tip=history.default + np.random.default_rng(0).normal(0, 0.3, len(history))
    ).to_parquet("in.parquet")
    options = (
        "--kinds",
        "logit",
        "--features",
        "ratios,tip",
        "--without",
        "tip",
        "--scheme",
        "years",
    )
    found = command("compare", "in.parquet", *options, "--report", "r.html", "--json").json
    [pair] = found["pairs"]
    assert (pair["first"], pair["second"], pair["p_value"] < 0.001) == (
        "logit",
        "logit without tip",
        True,
    )
    last = history[history.year == 2025]
    scores = obligor.score(last, model=obligor.train(history, kind="logit", test_from=2025)).score
    assert found["by_year"][-1]["logit without tip"] == pytest.approx(
        roc_auc_score(last.default, scores)
    )


def test_leave_one_out_is_a_plain_loop_over_firms():
    x, y = noisy_classes(40, 2)
    firms = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "default": y, "firm_id": np.arange(40) // 2})
    scores = []
    for firm in range(20):
        others, own = firms[firms.firm_id != firm], firms[firms.firm_id == firm]
        model = obligor.train(others, kind="lda", features="a,b", folds=2)
        scores += list(obligor.score(own, model=model).score)
    found = obligor.compare(firms, kinds="lda", features="a,b", scheme="leave-one-out")
    assert (found.rows, found.scheme) == (40, "one firm left out at a time")
    assert found.models[0]["auroc"] == pytest.approx(roc_auc_score(y, scores))


def test_leave_one_out_on_haerdles_firms(data):
    found = obligor.compare(
        data / "haerdle_84.dat",
        names="a,b,default",
        features="all",
        kinds="lda,anisotropic",
        scheme="leave-one-out",
    )
    assert (found.rows, found.scheme) == (84, "one firm left out at a time")
    assert all(0.7 < row["auroc"] < row["training_auroc"] for row in found.models)


@pytest.mark.parametrize(
    "options",
    [{"kind": kind} for kind in ("additive", "logit", "rbf", "boosted")]
    + [{"kind": "scorecard", "features": "ratios,sector"}],
    ids=str,
)
@pytest.mark.thorough
def test_contributions_add_up_to_the_score(history, tmp_path, options):
    model = obligor.train(history, folds=2, **options)
    firms = history[:300].assign(firm_id="<script>")
    page = tmp_path / "r.html"
    found = obligor.explain(firms, model=model, model_only=True, samples=2, report=page)
    parts = found.firms.filter(like="contribution_")
    assert_allclose(
        parts.sum(axis=1) + found.firms.baseline, obligor.score(firms, model=model).score, atol=1e-9
    )
    raising = parts.max(axis=1) > 1e-9
    leading = parts.idxmax(axis=1).str.removeprefix("contribution_").str.replace("_", " ")
    assert list(found.firms.reason_1[raising].str.split(" is ").str[0]) == list(leading[raising])
    assert found.firms.reason_1[~raising].isna().all()
    assert "<script" not in (tmp_path / "r.html").read_text()


@pytest.mark.thorough
def test_sampled_shapley_values_approach_the_exact_ones(history):
    model = obligor.train(history, kind="rbf", features="ebit,sales,cash", folds=2)
    cpu = CpuBackend()
    pipeline = model.pooled.pipeline
    x = history[["ebit", "sales", "cash"]].to_numpy()[:400:50].T
    found, _ = contributions(pipeline, x, x, 600, 0, cpu, lambda rows: None)

    def worth(own):
        return np.mean(
            [
                pipeline.scores(cpu, np.where(np.isin(range(3), own)[:, None], x, other[:, None]))
                for other in x.T
            ],
            axis=0,
        )

    orders = list(itertools.permutations(range(3)))
    exact = [
        np.mean([worth(o[: o.index(k) + 1]) - worth(o[: o.index(k)]) for o in orders], axis=0)
        for k in range(3)
    ]
    assert_allclose(found, exact, atol=0.06 * np.ptp(exact))


def test_the_command_finds_what_matters(command, history):
    frame = history.assign(noise=np.random.default_rng(0).normal(size=len(history)))
    frame.to_csv("in.csv", index=False)
    obligor.train(frame, "m.obligor", features="ebit_to_assets,noise", folds=2)
    options = "--model", "m.obligor", "--model-only", "-o", "o.csv", "--tables", "t", "--json"
    found = command("explain", "in.csv", *options).json
    strong, weak = found["importance"]
    assert (strong["feature"], strong["auroc_fall"] > 3 * weak["auroc_fall"]) == (
        "ebit_to_assets",
        True,
    )
    assert found["riskiest"][0]["reasons"].startswith("ebit to assets is very low")
    assert [row["p_value"] < 1e-6 for row in found["group_means"]] == [True, False]
    assert (
        sum(cluster["rows"] for cluster in found["clusters"]) == len(pd.read_csv("o.csv")) == 5000
    )
    assert Path("t/importance.csv").exists()


def test_shuffling_a_contribution_is_the_same_as_scoring_again(history, monkeypatch):
    model = obligor.train(history, kind="lda", folds=2)
    quick = obligor.explain(history, model=model).importance
    monkeypatch.setattr("obligor.explanation.explanation.is_sum_of_curves", lambda model: False)
    plain = obligor.explain(history, model=model).importance
    assert_allclose(*([row["auroc_fall"] for row in found] for found in (quick, plain)), atol=1e-9)
    assert quick[0]["auroc_fall"] > 0.01
