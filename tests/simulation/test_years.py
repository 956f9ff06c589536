"""Simulations over several years, and each borrower's own correlation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr, ndtri

import obligor
from tests.provisioning import plain
from tests.support import sized
from tests.support.pooling import loosen_the_bound
from tests.support.servers import dask_cluster

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")


def test_the_five_year_count_of_benjamin_cathcart_and_ryan():
    """The chance of at most four defaults is 25%, so three quarters of the paths have more."""
    book = pd.DataFrame({"pd": [0.0169] * 100, "ead": 1, "lgd": 1})
    how = {
        "years": 5,
        "persistence": 0.3,
        "correlation": 0.12,
        "paths": 200_000,
        "importance": False,
    }
    levels = [0.5, 0.9, 0.99]
    found = obligor.simulate(book, levels=levels, **how)
    factors, random = np.zeros((5, 200_000)), np.random.default_rng(0)
    for year in range(5):
        factors[year] = 0.3 * factors[year - 1] + np.sqrt(1 - 0.09 * bool(year)) * random.normal(
            size=200_000
        )
    chance = 1 - np.prod(
        1 - ndtr((ndtri(0.0169) - np.sqrt(0.12) * factors) / np.sqrt(0.88)), axis=0
    )
    assert stats.binom.cdf(4, 100, chance).mean() == pytest.approx(0.25, abs=0.005)
    counts = random.binomial(100, chance)
    assert list(found.var.values()) == np.quantile(counts, levels).tolist()
    assert found.simulated_expected_loss == pytest.approx(counts.mean(), rel=0.005)


def test_a_quarter_of_the_paths_have_at_most_four_defaults(monkeypatch, tmp_path):
    seen = []
    monkeypatch.setattr(
        "obligor.report.loss_page.write_loss_page", lambda *given: seen.append(given[-1])
    )
    book = pd.DataFrame({"pd": [0.0169] * 100, "ead": 1, "lgd": 1})
    obligor.simulate(
        book,
        years=5,
        persistence=0.3,
        correlation=0.12,
        paths=200_000,
        report=tmp_path / "page.html",
    )
    assert 1 - seen[0].beyond[seen[0].values.searchsorted(4 - 1e-9)] == pytest.approx(
        0.25, abs=0.005
    )


@pytest.mark.parametrize("years", [None, 1])
def test_the_two_sectors_of_ccruncher(years):
    pds = np.repeat([0.05, 0.1, 0.2] * 2, [167, 166, 167, 167, 167, 166])
    book = pd.DataFrame({"pd": pds, "ead": 1, "lgd": 1, "sector": ["a"] * 500 + ["b"] * 500})
    book["correlation"] = np.where(book.sector == "a", 0.16, 0.1225)
    how = {"sector_correlation": 0.25, "copula": "t", "degrees": 15, "levels": [0.95, 0.99, 0.999]}
    found = obligor.simulate(book, paths=200_000, years=years, **how)
    errors = 2 * np.array([1.1, 2.2, 5.4])  # they are standard errors
    assert (abs(np.array(list(found.var.values())) - [252, 338, 442]) <= errors).all(), found.var
    assert (
        abs(np.array(list(found.expected_shortfall.values())) - [304.6, 383.8, 481.0]) <= errors
    ).all()
    assert any("column correlation gives ρ for 1,000" in note for note in found.notes)


def test_the_option_overrules_the_column_and_an_empty_cell_takes_basels():
    book = pd.DataFrame({"pd": [0.02] * 300, "ead": 1, "lgd": 1})

    def var(rows, **options):
        return obligor.simulate(rows, paths=5000, **options).var

    assert (
        var(book.assign(correlation=0.5))
        == var(book.assign(correlation=0.1), correlation=0.5)
        != var(book)
    )
    assert var(book.assign(correlation=np.nan)) == var(book)
    with pytest.raises(obligor.InputError, match=r"row 1 .* is 12"):
        var(book.assign(correlation=12))


def test_one_year_has_the_draws_of_the_usual_simulation(device):
    book = plain.random_tape(sized(200, 12), 0)[["firm_id", "pd", "sector", "drawn", "lgd"]]
    how = {"paths": sized(3000, 200), "sector_correlation": 0.4, "device": device}
    usual, yearly = (obligor.simulate(book, years=years, **how) for years in (None, 1))
    assert yearly.var == pytest.approx(usual.var)
    assert_allclose(yearly.contributions["shortfall_0.99"], usual.contributions["shortfall_0.99"])


def test_each_year_loses_what_the_schedules_say(device):
    tape = plain.random_tape(sized(60, 8), 1).drop(columns="days_past_due")
    found = obligor.simulate(tape, years=4, paths=sized(100_000, 300), device=device)
    by_year = np.diff(
        [[plain.loss(x, until=k, discounted=False) for k in range(5)] for x in tape.itertuples()]
    )
    years = pd.DataFrame(found.by_year)
    assert_allclose(years.expected_loss, by_year.sum(axis=0), rtol=1e-9)
    assert_allclose(years.simulated_mean, years.expected_loss, rtol=sized(0.03, 0.9))
    assert_allclose(found.contributions.expected_loss, by_year.sum(axis=1), rtol=1e-9)
    assert found.contributions["shortfall_0.999"].sum() == pytest.approx(
        found.expected_shortfall["0.999"]
    )
    assert years["cumulative_var_0.99"].iloc[-1] == pytest.approx(found.var["0.99"])


def wide_book(count):
    random = np.random.default_rng(0)
    pds = random.lognormal(-4.5, 1, count).clip(max=0.25)
    return pd.DataFrame(
        {"firm_id": range(count), "pd": pds, "pd_3y": pds * random.uniform(2.5, 3.2, count)}
    ).assign(
        ead=random.lognormal(0, 1, count),
        lgd=0.4,
        maturity=random.uniform(0.5, 6, count),
        repayment="linear",
        payments_per_year=4,
    )


@pytest.mark.thorough
@pytest.mark.parametrize("options", [{}, {"copula": "t", "degrees": 8}])
def test_the_pool_is_within_its_bound(options):
    how = {"years": 3, "persistence": 0.4, "paths": 12_000} | options
    exact, pooled = (
        obligor.simulate(wide_book(40_000), pool=pool, **how) for pool in (False, True)
    )
    assert pooled.pooling["pooled"] > 30_000
    assert pooled.expected_shortfall == pytest.approx(exact.expected_shortfall, rel=0.005)
    assert_allclose(
        *(pd.DataFrame(each.by_year).simulated_mean for each in (pooled, exact)), rtol=0.005
    )
    tenths = pd.qcut(exact.contributions.pd, 10)
    assert_allclose(
        *(
            each.contributions["shortfall_0.99"].groupby(tenths, observed=True).sum()
            for each in (pooled, exact)
        ),
        rtol=0.06,
    )


def test_the_pool_is_the_same_on_each_device(device, monkeypatch):
    loosen_the_bound(monkeypatch, sized(0.1, 0.5))
    book = wide_book(sized(2000, 100)).assign(pd=0.02, pd_3y=0.07, ead=1.0)
    how = {"years": 2, "persistence": 0.4, "paths": sized(2000, 128), "pool": True, "levels": [0.9]}
    found, expected = (obligor.simulate(book, device=each, **how) for each in (device, "cpu"))
    assert found.pooling["pooled"]
    assert_allclose(
        found.contributions["shortfall_0.9"], expected.contributions["shortfall_0.9"], rtol=1e-4
    )


@pytest.mark.thorough
@pytest.mark.parametrize("pool", [False, True])
def test_a_cluster_gives_the_same(pool, monkeypatch):
    loosen_the_bound(monkeypatch)
    book = wide_book(4000).assign(correlation=0.2)
    how = {"years": 3, "persistence": 0.4, "paths": 9000, "pool": pool}
    with dask_cluster(n_workers=2, processes=False, protocol="tcp://") as cluster:
        shared = obligor.simulate(book, scheduler=cluster.scheduler_address, **how)
    assert shared.by_year == obligor.simulate(book, **how).by_year
    assert not pool or shared.pooling["pooled"]


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"years": 0}, "--years"),
        ({"years": 2, "persistence": 1.5}, "from 0 to 1"),
        ({"persistence": 0.4}, "Add --years"),
    ],
)
def test_unusable_options(options, phrase):
    with pytest.raises(obligor.InputError, match=phrase):
        obligor.simulate(wide_book(5), **options)
