import numpy as np
import pytest
from scipy.special import expit

from obligor_kernels.curves import Curve, curve_table
from obligor_kernels.formulas.hazards import Hazards
from obligor_kernels.hazards import cumulative_pds, find_cohorts
from tests.support import sized


@pytest.mark.parametrize("years", [1, 2, 5])
def test_against_a_plain_life_table(backend, years):
    random, rows = np.random.default_rng(years), sized(3001, 75)
    x = random.normal(size=(5, rows))
    x[random.random(x.shape) < 0.05] = np.nan
    features, cohorts = np.array([3, 0, 4]), random.choice(3, rows, p=[0.7, 0.2, 0.1])
    knots = [np.sort(random.normal(size=count)) for count in (1, 7, 32)]
    curves = [Curve(each, random.normal(size=len(each)), 0.3) for each in knots]
    weights, intercepts = (
        random.normal(size=(3, 3, 2 * years)),
        random.normal(-2, 1, (3, 2 * years)),
    )
    intercepts[2] = np.nan
    hazards = Hazards(features, np.array([[0, 3], [2, 3], [3, 3]]), weights, intercepts)

    table, on_device = curve_table(backend, curves), backend.asarray(cohorts, np.int32)
    found = cumulative_pds(backend, table, hazards, backend.asarray(x), on_device)

    terms = [np.interp(x[k], *curve[:2]) for k, curve in zip(features, curves, strict=True)]
    terms = np.where(np.isnan(x[features]), 0.3, terms)
    sums = np.where(cohorts == 0, weights[0].T @ terms, np.outer(weights[1, 0], terms[2]))
    log_odds = sums + intercepts[cohorts].T
    present, defaulted, expected = 1.0, 0.0, [log_odds[0]]
    for default, leaving in zip(expit(log_odds[::2]), expit(log_odds[1::2]), strict=True):
        defaulted = defaulted + present * default
        present = present * (1 - default) * (1 - leaving)
        expected.append(defaulted)
    np.testing.assert_allclose(backend.to_host(found), expected, 1e-12, 1e-14)


@pytest.mark.parametrize("crowded", [False, True])
def test_each_firm_is_in_the_cohort_of_its_part_and_gaps(backend, monkeypatch, crowded):
    if crowded and backend.name == "cuda":
        monkeypatch.setattr("obligor_kernels.cuda.hazards.USUAL_SLOTS", 3)
    random, rows = np.random.default_rng(0), sized(3001, 41)
    x, parts = np.where(random.random((70, rows)) < 0.02, np.nan, 1.0), random.integers(0, 3, rows)
    watched = [range(70), [], [3, 69]]
    cohorts, of_firm = find_cohorts(
        backend, backend.asarray(x), backend.asarray(parts, np.uint8), watched
    )
    assert len(set(cohorts)) == len(cohorts)
    assert [cohorts[k] for k in backend.to_host(of_firm)] == [
        (part, tuple(k for k in watched[part] if np.isnan(x[k, firm])))
        for firm, part in enumerate(parts)
    ]
