import numpy as np
import pytest
from scipy.special import expit

from obligor_kernels.curves import Curve, curve_table
from obligor_kernels.formulas.hazards import Hazards
from obligor_kernels.hazards import cumulative_pds
from tests.support import sized


@pytest.mark.parametrize("years", [1, 2, 5])
def test_against_a_plain_life_table(backend, years):
    random, rows = np.random.default_rng(years), sized(3001, 75)
    x = random.normal(size=(5, rows))
    x[random.random(x.shape) < 0.05] = np.nan
    features, firms = np.array([3, 0, 4]), np.flatnonzero(random.random(rows) < 0.7)
    knots = [np.sort(random.normal(size=count)) for count in (1, 7, 32)]
    curves = [Curve(each, random.normal(size=len(each)), 0.3) for each in knots]
    weights, intercepts = random.normal(size=(3, 2 * years)), random.normal(-2, 1, 2 * years)
    hazards = Hazards(
        backend.asarray(features, np.int64), *map(backend.asarray, (weights, intercepts))
    )

    found = cumulative_pds(
        backend,
        curve_table(backend, curves),
        hazards,
        backend.asarray(x),
        backend.asarray(firms, np.int64),
    )

    terms = [np.interp(x[k, firms], *curve[:2]) for k, curve in zip(features, curves, strict=True)]
    terms = np.where(np.isnan(x[features][:, firms]), 0.3, terms)
    log_odds = weights.T @ terms + intercepts[:, None]
    present, defaulted, expected = 1.0, 0.0, [log_odds[0]]
    for default, leaving in zip(expit(log_odds[::2]), expit(log_odds[1::2]), strict=True):
        defaulted = defaulted + present * default
        present = present * (1 - default) * (1 - leaving)
        expected.append(defaulted)
    np.testing.assert_allclose(backend.to_host(found), expected, 1e-12, 1e-14)
