import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr, ndtri

import obligor
from obligor.simulation.cut import MOST_ERROR, defaults_off
from obligor.simulation.factors import FactorModel
from obligor.simulation.knots import Grid
from obligor.simulation.losses import Firms
from obligor.simulation.pool import pool_loss, possible_rates
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.pools import pool_moments
from tests.support import sized
from tests.support.pooling import loosen_the_bound


def made_up_book(size, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "firm_id": np.arange(size),
            "pd": random.lognormal(-4, 1, size).clip(max=0.9),
            "ead": random.lognormal(0, 1.5, size),
            "lgd": random.uniform(0.2, 0.7, size),
            "sector": random.choice(list("abc"), size),
            "turnover": random.lognormal(3, 1, size),
        }
    )


def figures(result):
    return [*result.var.values(), *result.expected_shortfall.values()]


def assert_shared_out(result):
    """Each measure is the sum of its contributions, and no loan has more than it can lose."""
    loans = result.contributions
    for level, shortfall in result.expected_shortfall.items():
        parts = loans[f"shortfall_{level}"].dropna()
        assert parts.sum() == pytest.approx(shortfall, rel=1e-10)
        assert loans[f"var_{level}"].sum() == pytest.approx(result.var[level], rel=1e-10)
        assert parts.between(0, (loans.ead * loans.lgd)[parts.index] * (1 + 1e-9)).all()
        assert loans[f"var_{level}"].min() >= 0


def test_a_large_book_has_vasiceks_quantiles_and_contributions():
    book = made_up_book(200_000).assign(ead=1.0)
    found = obligor.simulate(book, pool=True, correlation=0.2, levels=[0.999])
    assert found.pooling["drawn_singly"] == 0

    def losses_at(level):
        return book.lgd * ndtr((ndtri(book.pd) + 0.2**0.5 * ndtri(level)) / 0.8**0.5)

    # Gauss-Laguerre, over the logarithm of the chance of a worse year.
    nodes, weights = np.polynomial.laguerre.laggauss(8)
    in_tail = sum(
        w * losses_at(1 - 0.001 * np.exp(-x)) for x, w in zip(nodes, weights, strict=True)
    )
    assert found.var["0.999"] == pytest.approx(losses_at(0.999).sum(), rel=0.005)
    assert_allclose(found.contributions["shortfall_0.999"], in_tail, rtol=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize("correlation", [0.0, 0.01, 0.2])
def test_a_lumpy_book_has_the_tail_of_its_exact_convolution(correlation):
    counts, losses, pds = [20_000, 3000, 4], [1, 2, 300], [0.2, 0.1, 0.05]
    book = pd.DataFrame({"pd": np.repeat(pds, counts), "ead": np.repeat(losses, counts), "lgd": 1})
    found = obligor.simulate(book, pool=True, correlation=correlation, paths=400_000)
    assert found.pooling["drawn_singly"] == 4

    # The characteristic functions of the loss, and of the loss given that one of a kind defaults.
    size, factors = 1 << 15, np.linspace(-7, 7, 701 if correlation else 1)
    turns = np.exp(-2j * np.pi * np.outer(losses, np.arange(2048)) / size)  # the rest vanish
    whole, joint = 0, 0
    densities = stats.norm.pdf(factors)
    for factor, weight in zip(factors, densities / densities.sum(), strict=True):
        p = ndtr((ndtri(pds) - correlation**0.5 * factor) / (1 - correlation) ** 0.5)[:, None]
        each = 1 - p + p * turns
        given = weight * np.exp(counts @ np.log(each))
        whole, joint = whole + given, joint + given * p * turns / each
    chances, with_default = np.fft.irfft(whole, size), np.fft.irfft(joint, size)
    for level in found.var:
        tail = 1 - float(level)
        var = np.searchsorted(chances.cumsum(), float(level))
        filling = (tail - chances[var + 1 :].sum()) / chances[var]
        parts = (with_default[:, var + 1 :].sum(1) + filling * with_default[:, var]) * losses / tail
        assert found.var[level] == pytest.approx(var, rel=MOST_ERROR)
        assert found.expected_shortfall[level] == pytest.approx(parts @ counts, rel=MOST_ERROR)
        means = found.contributions.groupby("ead")[f"shortfall_{level}"].mean()
        assert_allclose(means[:2], parts[:2], rtol=0.004)
        assert means[300] == pytest.approx(parts[2], rel=0.03)


def test_the_two_sectors_of_ccrunchers_manual(monkeypatch):
    loosen_the_bound(monkeypatch)
    # Its sectors differ in their correlation, which no option gives.
    monkeypatch.setattr(
        "obligor.simulation.obligors.asset_correlation",
        lambda *_: np.repeat([0.16, 0.1225], 500),
    )
    pds = np.repeat([0.05, 0.1, 0.2] * 2, [167, 166, 167, 167, 167, 166])
    book = pd.DataFrame({"pd": pds, "ead": 1, "lgd": 1, "sector": np.repeat(["a", "b"], 500)})
    found = obligor.simulate(
        book, pool=True, levels=[0.95, 0.99, 0.999], sector_correlation=0.25, copula="t", degrees=15
    )
    assert found.pooling["pooled"] == 1000
    published, errors = [252, 338, 442, 304.6, 383.8, 481.0], [1.1, 2.2, 5.4] * 2
    assert (abs(np.subtract(figures(found), published)) < 3 * np.array(errors)).all()


def with_a_giant(book):
    return book.assign(
        ead=book.ead.mask(book.index == 0, 1e5), pd=book.pd.mask(book.index == 0, 5e-4)
    )


def with_extremes(book):
    pds = np.resize([0, 1, 1e-200, 1e-12, 1 - 1e-12], 1000)
    return book.assign(pd=np.r_[pds, book.pd[1000:]], ead=book.ead.mask(book.index % 97 == 0, 0))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("change", "options"),
    [
        (pd.DataFrame, {"importance": False, "levels": [0.5, 0.99]}),
        (pd.DataFrame, {"sector_correlation": 0.3}),
        (pd.DataFrame, {"copula": "t", "degrees": 1}),
        (pd.DataFrame, {"correlation": 0.99, "sector_correlation": 0.5, "copula": "t"}),
        (
            pd.DataFrame,
            {"scenarios": {"slump": {"probit_shift": 0.5}}, "downturn_lgd": True},
        ),
        (with_a_giant, {}),
        (with_extremes, {"copula": "t", "degrees": 2}),
    ],
)
def test_it_agrees_with_the_exact_simulation(change, options):
    book = change(made_up_book(20_000))
    exact, pooled = (obligor.simulate(book, paths=30_000, pool=p, **options) for p in (False, True))
    assert exact.pooling is None
    assert pooled.pooling["pooled"] > 10_000
    assert 0 < pooled.pooling["error_bound"] <= MOST_ERROR
    assert_allclose(figures(pooled), figures(exact), rtol=0.01)
    assert pooled.simulated_expected_loss == pytest.approx(exact.simulated_expected_loss, rel=0.002)
    tenths = book.pd.rank(method="first") * 10 // (len(book) + 1)
    by_tenth = (
        each.contributions["shortfall_0.99"].groupby(tenths).sum() for each in (pooled, exact)
    )
    assert_allclose(*by_tenth, rtol=0.03)
    if "scenarios" not in options:  # which raises the LGDs
        assert_shared_out(pooled)
    assert (pooled.contributions["shortfall_0.99"][book.pd == 0] == 0).all()


@pytest.mark.parametrize(
    "book",
    [
        made_up_book(1),
        made_up_book(60),
        made_up_book(5000).assign(pd=1e-7),
        made_up_book(5000).assign(pd=0.0),
        made_up_book(2000).assign(ead=1.0, lgd=1.0),
    ],
    ids=["one", "tiny", "safe", "riskless", "coarse"],
)
def test_a_book_that_has_no_pool_within_the_bound_gets_the_exact_result(book):
    exact, pooled = (obligor.simulate(book, paths=5000, pool=pool) for pool in (False, True))
    assert pooled.pooling == {
        "drawn_singly": len(book),
        "pooled": 0,
        "largest_pooled_loss": 0,
        "error_bound": 0,
    }
    pd.testing.assert_frame_equal(pooled.contributions, exact.contributions, check_exact=True)


def test_the_full_run_overrules_a_pilot_that_chose_too_high_a_cut(monkeypatch):
    # The giant defaults just too seldom to set VaR, but on this seed's pilot it does.
    monkeypatch.setattr("obligor.simulation.cut.PILOT_PATHS", 100)
    book = made_up_book(20_000)
    book.loc[0, ["pd", "ead"]] = 0.09, 1e6
    options = {"levels": [0.9], "importance": False}
    seed = next(
        seed
        for seed in range(50)
        if obligor.simulate(book, paths=100, seed=seed, **options).var["0.9"] > 1e5
    )
    found = obligor.simulate(book, paths=20_000, seed=seed, pool=True, **options)
    assert found.var["0.9"] < 1e4
    assert 0 < found.pooling["largest_pooled_loss"] * defaults_off(0.9) < 0.005 * found.var["0.9"]


def test_a_grid_that_is_too_coarse_is_refined(monkeypatch):
    book = made_up_book(20_000)
    usual = obligor.simulate(book, pool=True, paths=5000)
    monkeypatch.setattr("obligor.simulation.cut.FIRST_STEP", 2.0)
    refined = obligor.simulate(book, pool=True, paths=5000)
    assert refined.pooling["pooled"] > 10_000
    assert_allclose(figures(refined), figures(usual), rtol=0.004)
    monkeypatch.setattr("obligor.simulation.cut.LEAST_STEP", 1.9)
    assert obligor.simulate(book, pool=True, paths=5000).pooling["pooled"] == 0


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99, 0.999, 0.9999, 1 - 1e-8])
@pytest.mark.parametrize("size", [3, 100, 1_000_000])
def test_the_bound_covers_every_binomial_pool(level, size):
    in_tail = -ndtri((1 - level) * (np.arange(2000) + 0.5) / 2000)
    for mean in np.geomspace(1e-4, min(0.999 * size, 3000), 60):
        count = stats.binom(size, mean / size)
        var = count.ppf(level)
        shortfall = var + count.sf(var + np.arange(1000)).sum() / (1 - level)
        normal = pool_loss(np.array(mean), count.var(), np.r_[ndtri(level), in_tail], size)
        assert abs(normal[0] - var) <= defaults_off(level)
        assert abs(normal[1:].mean() - shortfall) <= defaults_off(level)


@pytest.mark.parametrize("seed", range(8))
def test_the_gap_between_knots_and_centres_covers_the_grids_error(seed):
    random, size = np.random.default_rng(seed), 5000
    pds = random.lognormal(random.uniform(-8, -3), 1.5, size).clip(max=1)
    correlation = random.uniform(0.5, 1, size) * random.uniform(0.05, 0.7)
    firms = Firms.of(pds, random.lognormal(size=size), correlation, random.integers(0, 2, size))
    model = FactorModel(np.eye(2), 4.0 if seed % 2 else None, seed)
    grid, (paths, _) = Grid(firms, model, 0.1), model.draw(np.arange(200))
    knots, used = grid.knots(firms.loss)
    law = stats.t(4) if seed % 2 else stats.norm
    own = np.outer(paths.scale, law.ppf(pds)) - np.sqrt(correlation) * paths.factors[firms.sector].T
    truth = ndtr(own / np.sqrt(1 - correlation)) @ firms.loss
    by_knots, by_centres = (
        pool_moments(HOST, each, paths)[0] for each in (knots, grid.centres(firms.loss))
    )
    worst = np.argsort(truth)[-20:]
    assert abs(by_knots - truth)[worst].sum() < abs(by_knots - by_centres)[worst].sum()
    assert_allclose(grid.read(used, np.ones(len(used))), 1)


def test_a_pools_loss_is_possible_and_keeps_its_mean():
    normals = ndtri((np.arange(1000) + 0.5) / 1000)
    for mean in 0.0, 0.01, 5.0, 9.99, 10.0:
        losses = pool_loss(np.array(mean), np.array(4.0), normals, 10.0)
        assert 0 <= losses.min() <= losses.max() <= 10
        assert losses.mean() == pytest.approx(mean)


def test_impossible_rates_are_mended_and_still_add_up():
    loss = np.array([1.0, 2.0, 3.0, 4.0, 5.0])
    for rates in np.array([[-0.1, 0, 0.5, 0.2, 0.3], [1.4, 0, 0.5, -0.2, 0.9]]):
        mended = possible_rates(rates, loss, rates @ loss, 1.0)
        assert mended @ loss == pytest.approx(rates @ loss)
        assert mended[1] == 0 == mended.min() < mended.max() <= 1


def test_a_seed_gives_the_same_result_anywhere(device, monkeypatch):
    loosen_the_bound(monkeypatch, sized(0.1, 0.5))
    book = made_up_book(sized(3001, 101)).assign(pd=lambda b: b.pd.round(1) + 0.1)
    options = {"paths": sized(9001, 101), "levels": [0.9], "sector_correlation": 0.6}
    options |= {"pool": True, "correlation": 0.2, "seed": 2**40 + 5}
    one = obligor.simulate(book, device="cpu", threads=1, **options)
    monkeypatch.setattr("obligor.simulation.jobs.MOST_BLOCKS", 1)
    monkeypatch.setattr("obligor.simulation.factors.KEPT_BYTES", 0)
    other = obligor.simulate(
        book.sample(frac=1, random_state=0), device=device, threads=3, **options
    )
    assert 0 < one.pooling["drawn_singly"] == other.pooling["drawn_singly"] < len(book) / 2
    same = 1e-12 if device == "cpu" else 1e-4
    assert_allclose(figures(other), figures(one), rtol=same)
    assert_allclose(
        other.contributions.sort_values("firm_id")["shortfall_0.9"],
        one.contributions["shortfall_0.9"],
        rtol=same,
    )
    assert_shared_out(other)


@pytest.mark.parametrize("size", [50, 20_000])
def test_the_summary_and_the_page_state_the_cut_and_the_bound(command, tmp_path, size):
    made_up_book(size).to_csv("in.csv", index=False)
    arguments = "simulate", "in.csv", "--pool", "--paths", 5000
    pooling = command(*arguments, "--json").json["pooling"]
    assert pooling["drawn_singly"] + pooling["pooled"] == size
    summary = command(*arguments, "--report", "losses.html").out
    bound = np.ceil(10_000 * pooling["error_bound"]) / 100
    for text in summary, (tmp_path / "losses.html").read_text():
        assert f"{pooling['drawn_singly']:,} firms" in text.partition("Drawn singly")[2]
        assert (f"at most {bound:.2f}%" if pooling["pooled"] else "exact simulation") in text
