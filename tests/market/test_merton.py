import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

import obligor
from obligor.system.devices import choose_backend
from obligor_kernels.merton import default_probability
from tests.support import HULL, HULL_PD, ROOT, exact_merton, sized

RESULTS = ("asset_value", "asset_vol", "distance_to_default", "pd")


def random_firms(rows, seed=0):
    """From safe to hopeless, with equity down to a billionth of debt; half pay dividends."""
    random = np.random.default_rng(seed)
    debt = 10 ** random.uniform(-2, 10, rows)
    return {
        "market_cap": debt * 10 ** random.uniform(-9, 4, rows),
        "equity_vol": 10 ** random.uniform(-1.5, 0.6, rows),
        "default_point": debt,
        "risk_free_rate": random.uniform(-0.02, 0.2, rows),
        "horizon": 10 ** random.uniform(-1, 1, rows),
        "dividend_yield": random.uniform(0, 0.1, rows) * random.integers(0, 2, rows),
    }


def stacked(result):
    return np.array([getattr(result, name) for name in RESULTS])


@pytest.mark.filterwarnings("ignore:.* is implausible")  # half of the firms are meant to be
def test_the_50_digit_reference(device):
    table = pd.read_csv(ROOT / "tests" / "data" / "merton_reference.csv", engine="pyarrow")
    scored = obligor.score(table, device=device)
    assert list(scored.status) == ["ok"] * 1000
    assert_allclose(scored.asset_value, table.expected_asset_value, rtol=1e-10)
    assert_allclose(scored.asset_vol, table.expected_asset_vol, rtol=1e-10)
    distance = table.expected_distance_to_default
    assert (
        abs(scored.distance_to_default - distance) <= 1e-10 * np.maximum(1, abs(distance))
    ).all()
    visible = table.expected_pd >= 1e-300
    assert_allclose(scored.pd[visible], table.expected_pd[visible], rtol=1e-7)
    assert (scored.pd[~visible] <= 1e-300).all()


@pytest.mark.parametrize(
    ("firm", "assets", "vol", "pd"),
    [
        pytest.param((3, 0.8, 10, 0.05), 12.395387189, 0.212304713, 0.126971241, id="Hull"),
        pytest.param((45.63363371, 0.73064501, 100, 0.05), 140, 0.25, 0.077674524, id="round"),
        pytest.param((45633633.71, 0.73064501, 1e8, 0.05), 1.4e8, 0.25, 0.077674524, id="units"),
        pytest.param((1e8, 0.6, 5e9, 0.03), 4950613041.75, 0.012876092, 0.060266924, id="bank"),
        pytest.param((1, 1.5, 1000, 0.03), 968.683116190, 0.004501411, 0.657653243, id="penny"),
        pytest.param((50, 0.4, 100, -0.005), 150.495747148, 0.133022039, 0.001494775, id="rate"),
        pytest.param((900, 0.25, 100, 0.03), 997.044553355, 0.225666947, 8.90128715e-25, id="safe"),
    ],
)
def test_known_cases(device, firm, assets, vol, pd):
    result = obligor.merton(*firm, device=device)
    assert result.status == "ok"
    assert result.asset_value == pytest.approx(assets, rel=1e-9)
    assert result.asset_vol == pytest.approx(vol, abs=2e-9)
    assert result.pd == pytest.approx(pd, abs=min(2e-9, pd * 1e-6))


def test_the_solution_satisfies_both_equations(device):
    firms = random_firms(sized(150, 45))
    found = stacked(obligor.merton(**firms, device=device))
    rows = zip(zip(*firms.values(), strict=True), found[:2].T, strict=True)
    exact = np.array([exact_merton.solve(*firm, near=near) for firm, near in rows]).T
    assert_allclose(found[:2], exact[:2], rtol=1e-10)
    assert (abs(found[2] - exact[2]) <= 1e-10 * np.maximum(1, abs(exact[2]))).all()


def test_every_firm_converges():
    assert set(obligor.merton(**random_firms(200_000, seed=1), device="cpu").status) == {"ok"}


@pytest.mark.parametrize("method", ["solve", "naive"])
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_money_unit_changes_nothing(device, method, unit):
    firms = random_firms(sized(5000, 29), seed=2)
    scaled = firms | {name: firms[name] * unit for name in ("market_cap", "default_point")}
    before, after = (obligor.merton(**f, method=method, device=device) for f in (firms, scaled))
    assert_allclose(after.asset_value, before.asset_value * unit, rtol=1e-10)
    assert_allclose(after.asset_vol, before.asset_vol, rtol=1e-10)
    assert_allclose(after.distance_to_default, before.distance_to_default, 1e-10, 1e-10)


@pytest.mark.parametrize("method", ["solve", "naive"])
def test_a_row_depends_on_no_neighbour_batch_or_thread(device, method):
    rows = sized(20_011, 37)
    firms = random_firms(rows, seed=3)
    firms["market_cap"][::7], firms["default_point"][::11], firms["horizon"][::2] = np.nan, 0, 1

    def results(chosen, threads=2):
        some = {name: values[chosen] for name, values in firms.items()}
        return stacked(obligor.merton(**some, method=method, device=device, threads=threads))

    together = results(np.arange(rows))
    shuffled = np.random.default_rng(4).permutation(rows)
    for threads in (1, 3):
        assert_array_equal(results(shuffled, threads), together[:, shuffled])
    for batch in np.split(shuffled[:36], [1, 2, 3, 4, 5, 6, 8]):
        assert_array_equal(results(batch), together[:, batch])


def test_naive_is_bharath_and_shumway(device):
    firms = random_firms(sized(2000, 21), seed=5)
    equity, equity_vol, debt, rate, horizon, payout = firms.values()
    returns = np.random.default_rng(6).normal(0.05, 0.4, len(equity))
    result = obligor.merton(**firms, method="naive", equity_return=returns, device=device)
    assets = equity + debt
    vol = equity / assets * equity_vol + debt / assets * (0.05 + 0.25 * equity_vol)
    growth = (np.maximum(returns, rate) - payout - vol**2 / 2) * horizon
    distance = (np.log(assets / debt) + growth) / (vol * np.sqrt(horizon))
    assert_allclose(stacked(result)[:3], [assets, vol, distance], rtol=1e-12, atol=1e-13)
    assert_allclose(result.pd, ndtr(-distance), rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize(
    ("given", "drift"),
    [({}, 0.05), ({"drift": -0.1}, -0.1), ({"equity_return": 0.3}, 0.3)]
    + [({"equity_return": value}, 0.05) for value in (-0.5, np.nan)],
)
def test_drifts(device, given, drift):
    result = obligor.merton(**HULL, horizon=2, dividend_yield=0.02, device=device, **given)
    vol = result.asset_vol
    expected = (np.log(result.asset_value / 10) + (drift - 0.02 - vol**2 / 2) * 2) / (vol * 2**0.5)
    assert result.distance_to_default == pytest.approx(expected, rel=1e-12)
    assert result.status == "ok"


@pytest.mark.parametrize("method", ["solve", "naive"])
@pytest.mark.parametrize(
    ("name", "invalid"),
    [
        ("market_cap", [0, -1]),
        ("equity_vol", [0, -0.3]),
        ("default_point", [-1e-9]),
        ("risk_free_rate", []),
        ("horizon", [0, -1]),
        ("dividend_yield", [-0.01]),
        ("drift", []),
    ],
)
def test_a_bad_value_costs_its_row_only(device, method, name, invalid):
    good = HULL | {"horizon": 1.0, "dividend_yield": 0.0, "drift": 0.05}
    values = [good[name], np.nan, np.inf, -np.inf, *invalid]
    result = obligor.merton(**good | {name: values}, method=method, device=device)
    assert list(result.status) == ["ok", "missing_input"] + ["invalid_input"] * (len(values) - 2)
    assert all(reason.startswith(name) for reason in result.reason[1:])
    assert np.isnan(stacked(result)[:, 1:]).all()
    assert np.isfinite(stacked(result)[:, 0]).all()


@pytest.mark.parametrize("method", ["solve", "naive"])
def test_no_debt_is_the_limit_of_little_debt(device, method):
    result = obligor.merton(
        7, 0.3, [0, 1e-12], 0.05, dividend_yield=0.04, method=method, device=device
    )
    assert list(result.status) == ["no_debt", "ok"]
    assert (result.pd[0], result.distance_to_default[0]) == (0, np.inf)
    assert_allclose(*stacked(result)[:2].T, rtol=1e-11)


def test_overflow_is_a_status_and_not_a_number(device):
    result = obligor.merton([1e300, 1e-300], 0.3, [1e-300, 1e300], 0.05, device=device)
    assert list(result.status) == ["not_converged"] * 2
    assert np.isnan(stacked(result)).all()


def test_arguments_broadcast(device):
    strided = np.full((4, 1), 3, np.int32)[::2]
    result = obligor.merton(strided, [0.8, 0.8, 0.8], 10, 0.05, device=device)
    assert_allclose(result.pd, np.full((2, 3), HULL_PD), rtol=1e-8, strict=True)
    assert obligor.merton([], 0.8, 10, 0.05, device=device).pd.shape == (0,)
    masked = np.ma.array([3, 3], mask=[0, 1])
    assert list(obligor.merton(masked, 0.8, 10, 0.05).status) == ["ok", "missing_input"]


@pytest.mark.cuda
def test_device_arrays_stay_on_the_device():
    equity = choose_backend("cuda").xp.asarray([[3, 3], [3, 3]])[:, 0]
    result = obligor.merton(equity, np.array([0.8, 0.8]), 10, 0.05)
    assert_allclose(result.pd.get(), [HULL_PD] * 2, rtol=1e-8)
    assert list(result.status) == ["ok", "ok"]
    with pytest.raises(TypeError):
        np.asarray(result.pd)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"market_cap": [1, 2], "equity_vol": [1, 2, 3]}, r"market_cap \(2,\), equity_vol \(3,\)"),
        ({"market_cap": "much"}, "market_cap must be numbers"),
        ({"method": "naiv"}, "Did you mean 'naive'"),
        ({"device": "gpu"}, "auto, cpu, cuda"),
        ({"threads": 0}, "1 or more"),
        ({"drift": 0.1, "equity_return": 0.1}, "not both"),
    ],
)
def test_unusable_arguments(wrong, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.merton(**HULL | wrong)


def test_an_earlier_result_can_take_the_next(device):
    equity = np.linspace(1, 9, 74).reshape(2, 37)
    first = obligor.merton(-equity, 0.4, 10, 0.05, device=device)
    second = obligor.merton(equity, 0.8, 10, 0.05, device=device, out=first)
    assert np.shares_memory(second.pd, first.pd)
    np.testing.assert_array_equal(
        second.pd, obligor.merton(equity, 0.8, 10, 0.05, device=device).pd
    )
    assert (second.status == "ok").all()
    for wrong in (
        obligor.merton(equity[0], 0.8, 10, 0.05),
        obligor.merton(3, 0.8, 10, 0.05),
        equity,
    ):
        with pytest.raises(obligor.InputError, match=r"earlier result .* \(2, 37\)"):
            obligor.merton(equity, 0.8, 10, 0.05, device=device, out=wrong)


def test_a_pd_too_small_for_a_normal_float_is_zero_on_every_device(backend):
    pd = backend.to_host(default_probability(backend, backend.asarray([37.49, 37.51, 37.6, 38.2])))
    np.testing.assert_allclose(pd, [ndtr(-37.49), 0, 0, 0], rtol=1e-12)
