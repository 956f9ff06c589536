"""The hybrid's kernel against NumPy, from raw columns to cumulative PDs."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from obligor.models.hybrid import Floor, Hybrid, HybridPart
from obligor.models.hybrid_scorer import HybridScorer, Reading
from obligor.models.missing_terms import Moments, weights_without
from obligor_kernels.curves import Curve, curve_table, each_curve
from obligor_kernels.formulas import features as kinds
from obligor_kernels.formulas.hazards import NO_PART, NO_REMARK, Inputs
from obligor_kernels.hazards import Recipe
from tests.support import sized


def made_up_part(random, features, years, knots=32):
    curves = [
        Curve(
            np.sort(random.normal(size=knots)), random.normal(size=knots), np.nan if k % 5 else 0.3
        )
        for k in features
    ]
    count, spread = len(features), random.normal(size=(len(features), 200))
    weights, intercepts = random.random((count, 2 * years)) / count, random.normal(-2, 1, 2 * years)
    return HybridPart(
        features, curves, weights, intercepts, Moments(np.zeros(count), np.cov(spread))
    )


def plain_log_odds(part, firm, size):
    def value(curve, x):
        return curve.missing if np.isnan(x) else np.interp(x, curve.knots, curve.values)

    terms = np.array(list(map(value, part.curves, firm[part.features])))
    if part.slope:
        terms[np.not_equal(part.features, size)] *= value(part.slope, firm[size])
    gaps = np.flatnonzero(np.isnan(terms)).tolist()
    weights, intercepts = weights_without(gaps, part.weights, part.intercepts, part.moments)
    return np.nan_to_num(terms) @ weights + intercepts


def plain_forecast(hybrid, firm, years):
    """Return one firm's log-odds and PDs, by a life table."""
    code = hybrid.part_codes(firm[:, None])[0]
    if code == NO_PART:
        return [np.nan] * (1 + years)
    log_odds = plain_log_odds(hybrid.parts[code], firm, hybrid.size)
    if hybrid.floor:
        floor = plain_log_odds(hybrid.floor.parts[code], firm, None)
        if np.isnan(size := firm[hybrid.size]):
            log_odds = floor
        else:
            floor[::2] = np.maximum(floor[::2], log_odds[::2])
            log_odds += np.interp(size, *hybrid.floor.share[:2]) * (floor - log_odds)
    present, defaulted, expected = 1.0, 0.0, [log_odds[0]]
    for default, leaving in zip(expit(log_odds[::2]), expit(log_odds[1::2]), strict=True):
        defaulted = defaulted + present * default
        present = present * (1 - default) * (1 - leaving)
        expected.append(defaulted)
    return expected


@pytest.mark.parametrize(
    ("years", "count", "knots", "sizing"),
    [(1, 6, 32, ""), (5, 6, 70, "slope"), (2, 90, 3, ""), (3, 7, 32, "slope and floor")],
)
def test_against_a_plain_life_table(backend, monkeypatch, years, count, knots, sizing):
    monkeypatch.setattr("obligor.models.hybrid_scorer.SAMPLE_ROWS", 10)  # so patterns come late
    random, rows = np.random.default_rng(years), sized(601, 37)
    x = random.normal(size=(count, rows))
    x[random.random(x.shape) < 0.5 / count] = np.nan
    x[:2, ::3], x[2:, ::7] = np.nan, np.nan
    of_parts = list(range(count)), [0, 1], list(range(2, count))
    hybrid = Hybrid([made_up_part(random, k, years, knots) for k in of_parts], *of_parts[1:])
    if "slope" in sizing:
        slope = Curve(np.array([-1.0, 0.0, 2.0]), np.array([0.5, 1.0, 1.7]), 1.0)
        hybrid = replace(hybrid, size=3).with_parts(
            lambda _, part: replace(part, slope=slope if 3 in part.features else None)
        )
    if "floor" in sizing:
        x[3, rows // 2 :] += 3  # so that whole vectors do without the floor
        parts = [made_up_part(random, [k for k in own if k != 3], years) for own in of_parts]
        hybrid = replace(hybrid, floor=Floor(parts, Curve([-0.5, 0.5], [1.0, 0.0])))

    found = hybrid.forecast(backend, x, years)

    expected = np.transpose([plain_forecast(hybrid, firm, years) for firm in x.T])
    assert_allclose([backend.to_host(each) for each in (found.score, *found.pds)], expected, 1e-11)
    assert list(backend.to_host(found.part)) == list(hybrid.part_codes(x))
    np.testing.assert_array_equal(backend.to_host(found.sample), x[:, :: found.stride])


def test_features_and_outcomes_follow_their_recipes(backend):
    random, rows = np.random.default_rng(0), sized(1001, 41)
    a, b, c = columns = random.normal(1, 1, (3, rows))
    a[1::5], b[2::7], b[3::11], c[1::10] = np.nan, 0.0, np.inf, np.nan
    first, second, third = ([(k, 1.0)] for k in range(3))
    recipes = [
        Recipe(kinds.GIVEN, [third]),
        Recipe(kinds.RATIO, [[(0, 1.0), (2, -1.0)], second, third], 365.0),
        Recipe(kinds.LOGARITHM, [first]),
    ]
    inputs = Inputs([1000.0, 1.0, 1.0], [np.nan, np.nan, 0.0], [1, 2, 3])
    hybrid = Hybrid([None, None, made_up_part(random, [0, 1, 2], 1)], [], [0, 1, 2])
    scorer = HybridScorer(backend, hybrid, Reading(recipes, inputs, 4, [5, NO_REMARK, 7]))

    found = scorer.forecast(list(map(backend.asarray, columns)))

    a, c = 1000 * a, np.where(c > 0, c, np.nan)
    with np.errstate(all="ignore"):
        x = np.array([c, np.where(b > 0, 365 * (a - c) / b, np.nan) - c, np.log(a)])
    assert_allclose(backend.to_host(found.sample), x, 1e-13, 1e-13)
    gaps = np.isnan(x)
    outcomes = np.select([np.isinf(b), gaps.all(axis=0), gaps[0], gaps[2]], [2, 4, 5, 7])
    assert set(outcomes) == {0, 2, 4, 5, 7}
    assert list(backend.to_host(found.outcome)) == list(outcomes)
    assert list(np.isnan(backend.to_host(found.pds[0]))) == list(np.isin(outcomes, [2, 4]))


@pytest.mark.parametrize("knots", [1, 2, 9, 31, 32, 33])
def test_a_curve_is_read_as_numpy_does_at_and_between_its_knots(backend, knots):
    random = np.random.default_rng(knots)
    curves = [Curve(np.sort(random.normal(size=knots)), random.normal(size=knots)) for _ in "ab"]
    x = np.array([np.r_[each.knots, -np.inf, np.inf, random.normal(size=40)] for each in curves])
    found = each_curve(backend, curve_table(backend, curves), backend.asarray(x))
    expected = [np.interp(own, *curve[:2]) for own, curve in zip(x, curves, strict=True)]
    assert_allclose(backend.to_host(found), expected, 1e-12, 1e-14)
