from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics

import obligor
from obligor.metrics.delong import paired_test
from obligor.metrics.stability import psi


@pytest.fixture(scope="module")
def scored():
    random = np.random.default_rng(0)
    pd_values = random.beta(0.7, 8, 1500).round(2).clip(0.005)  # with many ties
    bad = (random.random(1500) < pd_values) * 1
    return pd.DataFrame({"pd": pd_values, "default": bad, "year": 2020 + np.arange(1500) % 3})


@pytest.mark.parametrize(
    ("bad", "good", "ks", "gini"),
    [
        ([64, 42, 16, 9, 1], [3, 26, 55, 193, 269], 0.7704, 0.8971),
        (
            [256, 181, 84, 46, 32, 17, 19, 4, 3],
            [13, 88, 185, 223, 237, 252, 520, 263, 267],
            0.6719,
            0.8210,
        ),
    ],
)
def test_giannoulis_tables(bad, good, ks, gini):
    bins = np.arange(len(bad))
    frame = pd.DataFrame(
        {
            "points": np.r_[bins.repeat(bad), bins.repeat(good)],
            "default": [1] * sum(bad) + [0] * sum(good),
        }
    )
    found = obligor.validate(frame, score="points", higher_is_safer=True)
    assert (round(found.ks, 4), round(found.gini, 4), found.brier) == (ks, gini, None)


def test_psi():
    assert (
        round(psi([270, 267, 539, *[269] * 6], [76, 182, 445, 202, 248, 167, 191, 169, 117]), 4)
        == 0.0902
    )
    assert psi([10, 0, 0], [5, 5, 0]) == pytest.approx(0.5 * np.log(2) + 0.45 * np.log(10))


def test_the_measures_are_those_of_other_libraries(scored):
    found = obligor.validate(scored, cutoff=0.1, reference=scored.assign(pd=scored.pd * 1.5))
    y = scored.default
    p = scored.pd
    assert found.auroc == pytest.approx(metrics.roc_auc_score(y, p), rel=1e-14)
    assert found.ks == pytest.approx(stats.ks_2samp(p[y == 1], p[y == 0]).statistic)
    assert found.brier == pytest.approx(metrics.brier_score_loss(y, p))
    assert found.f1 == pytest.approx(metrics.f1_score(y, p >= 0.1))
    assert list(found.confusion.values()) == list(
        metrics.confusion_matrix(y, p >= 0.1).ravel()[::-1]
    )
    groups = scored.groupby(
        pd.cut(p, np.r_[-1, np.unique(p.quantile(np.arange(1, 11) / 10, interpolation="lower"))])
    )
    n, seen, due = groups.size(), groups.default.sum(), groups.pd.sum()
    statistic = ((seen - due) ** 2 / due + (seen - due) ** 2 / (n - due)).sum()
    assert found.hosmer_lemeshow["p_value"] == pytest.approx(stats.chi2.sf(statistic, len(n)))
    for grade in found.grades:
        assert grade["binomial_p_value"] == pytest.approx(
            stats.binomtest(grade["bad"], grade["rows"], grade["mean_pd"], "greater").pvalue
        )
    assert sum(grade["rows"] for grade in found.grades) == 1500
    assert found.psi > 0.1
    assert obligor.validate(scored, reference=scored).psi == 0
    assert obligor.validate(scored.assign(pd=0.3)).auroc == 0.5


def test_jeffreys_test_is_small_when_the_pd_is_too_low():
    frame = pd.DataFrame(
        {"pd": 0.01, "default": [1] * 5 + [0] * 195, "rating": ["A"] * 100 + ["B"] * 100}
    )
    low, high = (grade["jeffreys_p_value"] for grade in obligor.validate(frame).grades)
    posterior = np.random.default_rng(0).beta(5.5, 95.5, 2_000_000)
    assert low == pytest.approx((posterior < 0.01).mean(), rel=0.1)
    assert high > 0.8


def test_delong_against_all_pairs(scored):
    y, first = scored.default.to_numpy() == 1, scored.pd.to_numpy()
    second = (first + np.random.default_rng(1).normal(0, 0.05, len(y))).round(2)
    wins = np.array([(np.sign(s[y, None] - s[~y]) + 1) / 2 for s in (first, second)])
    covariance = np.cov(wins.mean(axis=2)) / y.sum() + np.cov(wins.mean(axis=1)) / (~y).sum()
    areas = wins.mean(axis=(1, 2))
    assert obligor.validate(scored).auroc_interval == pytest.approx(
        stats.norm.interval(0.95, areas[0], covariance[0, 0] ** 0.5)
    )
    z = (areas[0] - areas[1]) / np.sqrt([1, -1] @ covariance @ [1, -1])
    assert paired_test(first, second, y) == pytest.approx(
        (areas[0] - areas[1], 2 * stats.norm.sf(abs(z)))
    )
    assert paired_test(first, first, y) == (0, 1)


def test_the_command_with_a_year_that_has_no_defaults(command, scored):
    frame = scored.assign(default=scored.default * (scored.year != 2021), sector="<script>")
    frame.loc[0, "pd"] = np.nan
    frame.to_csv("in.csv", index=False)
    found = command(
        "validate", "in.csv", "--score", "pd", "--target", "default", "--by", "year", "--json"
    ).json
    assert {"auroc", "gini", "ks"} <= found.keys()
    assert [(row["year"], row["auroc"] is None) for row in found["by"]] == [
        (2020, False),
        (2021, True),
        (2022, False),
    ]
    assert [note[:16] for note in found["notes"]] == ["Left out 1 row w", "No AUROC for yea"]
    assert "AUROC" in command("validate", "in.csv", "--by", "sector", "--report", "r.html").out
    page = Path("r.html").read_text()
    assert ("<script" in page, "&lt;script&gt;" in page, "http:" in page) == (False, True, False)
    frame.assign(default=0).to_csv("in.csv", index=False)
    assert command("validate", "in.csv", "--json", "--report", "r.html").json["auroc"] is None
    assert command("validate", "in.csv", "--score", "pdd").refused("Did you mean 'pd'")


def test_what_cannot_be_measured_is_said(scored):
    assert "add --percent pd" in obligor.validate(scored.assign(pd=scored.pd * 100)).notes[0]
    assert obligor.validate(scored.assign(pd=0.0, default=0)).grades[0]["jeffreys_p_value"] is None
    with pytest.raises(obligor.InputError, match="cannot be the reference"):
        obligor.validate(scored, reference=scored[:0])


def test_hosmer_lemeshow_has_a_degree_of_freedom_for_each_group():
    defaults = np.repeat([1, 0, 1, 0], [15, 85, 30, 70])
    found = obligor.validate(pd.DataFrame({"pd": np.repeat([0.1, 0.4], 100), "default": defaults}))
    statistic = 5**2 / 9 + 10**2 / 24
    assert found.hosmer_lemeshow["statistic"] == pytest.approx(statistic)
    assert found.hosmer_lemeshow["p_value"] == pytest.approx(np.exp(-statistic / 2))


def test_the_psi_of_a_pd_with_few_values_is_that_of_its_grades():
    pds, before, after = [0.001, 0.005, 0.02], np.array([80, 320, 600]), np.array([380, 20, 600])
    now = pd.DataFrame({"pd": np.repeat(pds, after), "default": np.arange(1000) >= 990})
    found = obligor.validate(now, reference=pd.DataFrame({"pd": np.repeat(pds, before)}))
    assert found.psi == pytest.approx((after - before) / 1000 @ np.log(after / before))
