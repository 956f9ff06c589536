import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr, ndtri

import obligor
from obligor_kernels.formulas.defaults import threefry
from tests.support import sized

SMALL = pd.DataFrame(
    {
        "pd": [0.01, 0.03, 0.08, 0.002, 0.2],
        "ead": [10, 7, 3, 20, 1.5],
        "lgd": 0.5,
        "sector": list("aabbb"),
    }
)


def test_the_generator_is_threefry():
    # The known answer of Random123 for threefry4x32 with 13 rounds.
    assert threefry(0, 0, 0, 0, 0, 0) == (0x531C7E4F, 0x39491EE5, 0x2C855A92, 0x3D6ABF9A)


def exact_distribution(correlation, between, degrees):
    """Every set of defaults of `SMALL`, integrated over both factors and the t copula's scale."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    scales = (
        np.sqrt(stats.chi2.ppf((np.arange(400) + 0.5) / 400, degrees) / degrees)
        if degrees
        else np.ones(1)
    )
    a, b, scale = (axis.ravel() for axis in np.meshgrid(nodes, nodes, scales, indexing="ij"))
    weight = np.outer(weights, weights).repeat(len(scales)) / weights.sum() ** 2 / len(scales)
    factors = np.where(
        (SMALL.sector == "a").to_numpy()[:, None], a, between * a + np.sqrt(1 - between**2) * b
    )
    thresholds = (stats.t(degrees) if degrees else stats.norm).ppf(SMALL.pd)
    pds = ndtr(
        (thresholds[:, None] * scale - np.sqrt(correlation) * factors) / np.sqrt(1 - correlation)
    )
    sets = np.array(list(itertools.product([0, 1], repeat=5)))
    chances = np.array([np.where(s[:, None], pds, 1 - pds).prod(axis=0) @ weight for s in sets])
    return sets * (SMALL.ead * SMALL.lgd).to_numpy(), chances


def exact_tail(parts, chances, level):
    losses = parts.sum(axis=1)
    var = min(loss for loss in losses if chances[losses > loss].sum() <= 1 - level)
    filling = (1 - level - chances[losses > var].sum()) / chances[losses == var].sum()
    return var, (chances * ((losses > var) + filling * (losses == var))) @ parts / (1 - level)


@pytest.mark.parametrize("importance", [True, False])
@pytest.mark.parametrize("degrees", [None, 4])
@pytest.mark.thorough
def test_a_small_book_has_its_exact_distribution(degrees, importance):
    copula = {"copula": "t", "degrees": degrees} if degrees else {}
    found = obligor.simulate(
        SMALL,
        paths=2_000_000,
        levels=[0.95, 0.995],
        correlation=0.3,
        sector_correlation=0.5,
        importance=importance,
        **copula,
    )
    parts, chances = exact_distribution(0.3, 0.5, degrees)
    assert found.expected_loss == pytest.approx(chances @ parts.sum(axis=1), rel=2e-3)
    assert found.simulated_expected_loss == pytest.approx(found.expected_loss, rel=0.01)
    for level in found.var:
        var, shares = exact_tail(parts, chances, float(level))
        assert found.var[level] == var
        assert found.expected_shortfall[level] == pytest.approx(shares.sum(), rel=0.015)
        assert_allclose(
            found.contributions[f"shortfall_{level}"], shares, atol=0.015 * shares.sum()
        )


def test_a_large_uniform_book_has_vasiceks_quantiles():
    found = obligor.simulate(
        pd.DataFrame({"pd": np.full(20_000, 0.02), "ead": 1 / 20_000, "lgd": 1}),
        paths=20_000,
        correlation=0.2,
    )
    for level, (low, high) in found.var_interval.items():
        assert (
            low
            < ndtr((ndtri(0.02) + 0.2**0.5 * ndtri(float(level))) / 0.8**0.5)
            < high
            < 1.06 * low
        )


@pytest.mark.parametrize("importance", [True, False])
@pytest.mark.thorough
def test_the_intervals_cover_as_often_as_they_claim(importance):
    firms, level, runs = 200, 0.99, 200
    nodes, weights = np.polynomial.hermite_e.hermegauss(200)
    pds = ndtr((ndtri(0.05) - 0.3**0.5 * nodes) / 0.7**0.5).clip(1e-30, 1)
    chances = stats.binom.pmf(np.arange(firms + 1)[:, None], firms, pds) @ weights / weights.sum()
    var, [shortfall] = exact_tail(np.arange(firms + 1.0)[:, None], chances, level)
    book, covered = pd.DataFrame({"pd": np.full(firms, 0.05), "lgd": 1, "ead": 1}), np.zeros(3)
    for seed in range(runs):
        found = obligor.simulate(
            book, paths=8192, levels=[level], correlation=0.3, importance=importance, seed=seed
        )
        intervals = (
            found.expected_loss_interval,
            found.var_interval["0.99"],
            found.expected_shortfall_interval["0.99"],
        )
        covered += [
            low <= truth <= high
            for truth, (low, high) in zip((10, var, shortfall), intervals, strict=True)
        ]
    # 95% of 200, give or take three standard errors. Discrete losses make VaR's wider.
    assert (covered >= 181).all()
    assert (covered[[0, 2]] <= 199).all()


def test_importance_sampling_narrows_the_far_tail():
    book = pd.DataFrame({"pd": np.full(500, 0.01)})
    plain, tilted = (
        np.ptp(obligor.simulate(book, importance=i).expected_shortfall_interval["0.999"])
        for i in (False, True)
    )
    assert tilted < plain / 5


def test_a_seed_gives_the_same_draws_anywhere(device, monkeypatch):
    book = pd.concat([SMALL] * sized(900, 2)).assign(pd=lambda b: b.pd * 3)
    options = {
        "paths": sized(9001, 101),
        "levels": [0.9],
        "sector_correlation": 0.6,
        "seed": 2**40 + 5,
    }
    one = obligor.simulate(book, device="cpu", threads=1, **options)
    monkeypatch.setattr("obligor.simulation.jobs.MOST_BLOCKS", 1)
    other = obligor.simulate(book, device=device, threads=3, **options)
    exact = {"rel": 1e-12 if device == "cpu" or sized(False, True) else 1e-4}
    assert other.simulated_expected_loss == pytest.approx(one.simulated_expected_loss, **exact)
    assert list(other.sectors[0].values())[1:] == pytest.approx(
        list(one.sectors[0].values())[1:], **exact
    )
    assert (
        obligor.simulate(book, device="cpu", **options | {"seed": 5}).simulated_expected_loss
        != one.simulated_expected_loss
    )


def test_contributions_add_up_and_nothing_is_left_out_in_silence(command):
    random = np.random.default_rng(0)
    book = pd.DataFrame(
        {
            "pd": random.beta(1, 40, 301),
            "ead": random.lognormal(size=301),
            "sector": random.choice(list("abc"), 301),
        }
    )
    book.loc[:3, "pd"], book.loc[4, "ead"] = [np.nan, np.nan, 0, 1], np.nan
    book.to_csv("in.csv", index=False)
    pd.DataFrame([[1, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]], list("abc"), list("abc")).to_csv(
        "c.csv"
    )
    found = command(
        "simulate",
        "in.csv",
        "--paths",
        20_000,
        "--sector-correlation",
        "c.csv",
        "--copula",
        "t",
        "-o",
        "o.csv",
        "--report",
        "r.html",
        "--json",
    ).json
    firms = pd.read_csv("o.csv")
    for level, measure in itertools.product(("0.99", "0.999"), ("var", "expected_shortfall")):
        column = f"{measure.removeprefix('expected_')}_{level}"
        assert firms[column].sum() == pytest.approx(found[measure][level], rel=1e-10)
        assert sum(sector[column] for sector in found["sectors"]) == pytest.approx(
            found[measure][level], rel=1e-10
        )
    assert_allclose(firms["shortfall_0.99"][:4], [np.nan, np.nan, 0, 0.45 * book.ead[3]])
    assert found["exposure_without_pd"] == pytest.approx(book.ead[:2].sum())
    assert [note[:12] for note in found["notes"]] == [
        "There is no ",
        "No ead or no",
        "No PD for 2 ",
    ]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"sector": list("abcde")}, {"sector_correlation": -0.5}, "not positive semi-definite"),
        ({}, {"sector_correlation": pd.DataFrame({"s": ["a"], "a": [1]})}, "lacks the sector 'b'"),
        ({"lgd": [0.1, 0.1, 0.1, -0.1, 0.1]}, {}, "lgd in row 4"),
        ({"pd": [0.1, 0.1, 1.5, 0.1, 0.1]}, {}, "pd in row 3"),
        ({"pd": np.nan}, {}, "obligor score"),
        ({}, {"correlation": 1}, "--correlation"),
        ({}, {"levels": [99]}, "such as 0.99"),
    ],
)
def test_unusable_input(change, options, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.simulate(SMALL.assign(**change), **options)


def test_small_firms_get_basels_lower_correlation():
    book = pd.DataFrame({"pd": [0.01] * 200, "ead": 1.0, "lgd": 1.0, "turnover": 5})
    basels = 0.24 - 0.12 * (1 - np.exp(-0.5)) - 0.04
    found, by_hand = (obligor.simulate(book, paths=2000, correlation=c) for c in (None, basels))
    assert found.expected_shortfall == pytest.approx(by_hand.expected_shortfall)
