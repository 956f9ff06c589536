from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

import obligor
from obligor.models.scale import master_scale
from obligor.portfolio.synthetic import portfolio_batches
from obligor_kernels.stress import distances
from tests.support import sized

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")


@pytest.fixture(scope="module")
def model():
    return obligor.train(next(portfolio_batches(8000)), kind="logit", device="cpu")


@pytest.fixture(scope="module")
def book():
    frame = next(portfolio_batches(sized(4001, 23), seed=1, listed_share=0.6, dirt=0.1)).to_pandas()
    return frame.assign(sector=np.resize(["Energy", "Energy", "Retail"], len(frame)))


def detail(book, tmp_path, scenario, **options):
    result = obligor.stress(
        book,
        tmp_path / "o.csv",
        scenarios={"s": scenario},
        detail=tmp_path / "d.parquet",
        **options,
    )
    return result, pd.read_parquet(tmp_path / "d.parquet").query("scenario == 's'").reset_index()


def correlation(pd, turnover=50):
    w = (1 - np.exp(-50 * pd)) / (1 - np.exp(-50))
    return 0.12 * w + 0.24 * (1 - w) - 0.04 * (1 - (turnover - 5) / 45)


def capital(pd, maturity):
    pd = np.maximum(pd, 0.0005)
    r, b = correlation(pd), (0.11852 - 0.05478 * np.log(pd)) ** 2
    return (
        (ndtr((ndtri(pd) + np.sqrt(r) * ndtri(0.999)) / np.sqrt(1 - r)) - pd)
        * (1 + (maturity - 2.5) * b)
        / (1 - 1.5 * b)
    )


def test_the_normal_quantile(backend):
    tails = np.geomspace(1e-300, 0.5, sized(2001, 21))
    pd = np.r_[tails, 1 - tails, np.linspace(0, 1, 31), np.nan]
    assert_allclose(
        backend.to_host(distances(backend, backend.asarray(pd))), -ndtri(pd), 1e-14, 1e-15
    )


def test_a_zero_shock_gives_the_base_pds(book, model, tmp_path):
    _, firms = detail(book, tmp_path, {"equity_shock": 0, "ebit_shock": 0.0}, model=model)
    assert_allclose(firms.pd, obligor.score(book, model=model).pd, rtol=0)


@pytest.mark.parametrize("options", [{}, {"method": "naive", "drift": "equity"}], ids=str)
def test_a_scenario_is_score_on_input_shocked_by_hand(book, model, tmp_path, device, options):
    scenario = {"equity_shock": -0.3, "vol_shock": 0.2, "debt_shock": 0.1, "rate_shift": 0.02}
    scenario |= {
        "sales_shock": -0.1,
        "interest_shock": 0.5,
        "sectors": {"Energy": {"equity_shock": -0.6, "ebit_shock": -0.4}},
    }
    result, firms = detail(book, tmp_path, scenario, model=model, device=device, **options)
    energy = book.sector == "Energy"
    shocked = book.assign(
        market_cap=book.market_cap * np.where(energy, 0.4, 0.7),
        equity_vol=book.equity_vol * 1.2,
        risk_free_rate=book.risk_free_rate + 0.02,
        sales=book.sales * 0.9,
        interest_expense=book.interest_expense * 1.5,
        ebit=book.ebit - 0.4 * energy * book.ebit.abs(),
    )
    before = obligor.score(book, model=model, device="cpu", **options)
    listed = before.pd_source == "market"
    shocked.loc[listed, ["current_liabilities", "long_term_debt"]] *= 1.1
    after = obligor.score(shocked, model=model, device="cpu", **options)
    assert_allclose(firms.pd, after.pd, rtol=1e-8)

    step, loss_on_default = result.scenarios[1], book.ead * book.lgd
    sums = pd.DataFrame(
        {
            "expected_loss": after.pd * loss_on_default,
            "capital": capital(after.pd, book.maturity) * loss_on_default,
        }
    )
    for group, keys in (("sector", book.sector), ("rating", before.rating)):
        found = pd.DataFrame(step[f"by_{group}"]).set_index(group).sort_index()
        assert_allclose(found[list(sums)], sums.groupby(keys).sum(), rtol=1e-8)
        assert_allclose(found.mean_pd, after.pd.groupby(keys).mean(), rtol=1e-8)
    assert step["weighted_pd"] == pytest.approx(np.average(after.pd, weights=book.ead))
    assert step["rwa"] == pytest.approx(12.5 * sums.capital.sum())
    grades = master_scale().grades
    assert (
        step["migration"]
        == pd.crosstab(before.rating, after.rating)
        .reindex(index=grades, columns=grades, fill_value=0)
        .to_numpy()
        .tolist()
    )
    assert [firm["row"] - 1 for firm in step["hardest_hit"]] == list(
        ((after.pd - before.pd) * loss_on_default).nlargest(5).index
    )


def test_asset_market_and_factor_shocks(book, model, tmp_path, device):
    scenario = {
        "market_shock": -0.2,
        "asset_shock": -0.15,
        "asset_vol_shock": 0.3,
        "factor_shift": -1,
        "private_factor_shift": -0.5,
    }
    book = book.assign(horizon=2.0)
    _, firms = detail(book, tmp_path, scenario, model=model, device=device)
    today = obligor.score(book, model=model, device="cpu")
    solved = obligor.score(book.assign(market_cap=book.market_cap * 0.8**book.beta), device="cpu")
    vol, debt = 1.3 * solved.asset_vol, book.current_liabilities + book.long_term_debt / 2
    with np.errstate(all="ignore"):
        distance = (
            np.log(0.85 * solved.asset_value / debt) + 2 * (book.risk_free_rate - vol**2 / 2)
        ) / (vol * 2**0.5)
    loading = np.sqrt(correlation(today.pd))
    expected = np.where(
        today.pd_source == "market", ndtr(loading - distance), ndtr(ndtri(today.pd) + 1.5 * loading)
    )
    assert_allclose(firms.pd, expected, rtol=1e-7, atol=1e-200)


def test_a_path_counts_each_default_once(book, device):
    scenario = {"equity_shock": [-0.2, -0.5, -0.3], "periods_per_year": 4}
    table = obligor.stress(book, scenarios={"a": scenario, "b": scenario}, device=device)
    pds = np.array(
        [
            obligor.score(book.assign(market_cap=book.market_cap * (1 + s)), device="cpu").pd
            for s in scenario["equity_shock"]
        ]
    )
    expected = np.nansum(
        (1 - np.cumprod((1 - pds) ** 0.25, axis=0)) * (book.ead * book.lgd).to_numpy(), axis=1
    )
    assert_allclose(table.cumulative_loss[1:], np.tile(expected, 2), rtol=1e-8)


def test_batches_and_threads_change_nothing(book, tmp_path, monkeypatch):
    shocks = pd.DataFrame({"asset_shock": np.linspace(-0.4, 0, 70)})
    whole = obligor.stress(book, tmp_path / "a.csv", scenarios=shocks, threads=1)
    monkeypatch.setattr("obligor.book.passes.BATCH_ROWS", 777)
    monkeypatch.setattr("obligor.stress_testing.stresser.STEPS_AT_ONCE", 30)
    parts = obligor.stress(book, tmp_path / "b.csv", scenarios=shocks, threads=3)
    pd.testing.assert_frame_equal(
        whole.table("sector").to_pandas(), parts.table("sector").to_pandas(), rtol=1e-12
    )
    assert [s["hardest_hit"] for s in whole.scenarios] == [
        s["hardest_hit"] for s in parts.scenarios
    ]


def risk_weights(pd_values, turnover, **options):
    book = pd.DataFrame(
        {
            "pd": pd_values,
            "turnover": turnover,
            "sector": [f"{k:02}" for k in range(len(pd_values))],
        }
    )
    return (
        obligor.stress(book, scenarios={"s": {}}, by="sector", **options)
        .query("scenario == 'base'")
        .rwa
        * 100
    )


@pytest.mark.parametrize("turnover", [50, 5])
def test_basels_table(data, device, turnover):
    table = pd.read_csv(data / "basel_risk_weights.csv")
    found = risk_weights(table.pd_pct / 100, turnover, pd_floor=0.0003, device=device)
    assert_allclose(found, table[f"rw_pct_turnover{turnover}"], rtol=0, atol=0.01)


@pytest.mark.parametrize(
    ("pd_value", "turnover", "percent"),
    [(0.001, 50, 29.65), (0.01, 50, 92.32), (0.01, 5, 72.40), (0.2, 5, 188.42)],
)
def test_basels_risk_weights(device, pd_value, turnover, percent):
    """Basel II, Annex 5, with an LGD of 45% and a maturity of 2.5 years."""
    assert_allclose(risk_weights([pd_value], turnover, device=device), percent, atol=0.01)


def test_capital_at_the_extremes(device):
    # Basel II, Annex 5, gives 19.65% at the floor of 0.05%. A sure default is all expected loss.
    assert_allclose(risk_weights([0, 2.9e-6, 1], 50, device=device), [19.65, 19.65, 0], atol=0.01)


def test_capital_holds_maturity_within_one_to_five_years():
    book = pd.DataFrame({"pd": 0.01, "maturity": [0.25, 1, 5, 12], "sector": list("abcd")})
    found = obligor.stress(book, scenarios={"s": {}}, by="sector").capital[:4]
    assert_allclose(found, 0.45 * capital(book.pd, np.array([1, 1, 5, 5])))


def test_reverse_stress(book):
    result = obligor.stress(
        book, scenarios={"fall": {"asset_shock": -0.1}, "rise": {"asset_shock": 0.1}}, reverse=2000
    )
    fall, rise = result.reverse
    assert obligor.stress(
        book, scenarios={"s": {"asset_shock": -0.1 * fall["scale"]}}
    ).expected_loss[1] == pytest.approx(2000, rel=1e-6)
    assert (rise["scale"], rise["remark"][:12]) == (None, "out of reach")


def test_the_feds_files(command, book, data):
    book.to_parquet("in.parquet")
    tables = sorted((data / "fed").glob("*Supervisory*"))
    steps = command(
        "stress",
        "in.parquet",
        "--scenarios",
        *tables,
        "-o",
        "o.csv",
        "--report",
        "r.html",
        "--json",
    ).json["scenarios"]
    baseline, severe = steps[1:14], steps[14:]
    assert [step["period"] for step in severe[::12]] == ["2025 Q1", "2028 Q1"]
    assert severe[-1]["cumulative_loss"] > baseline[-1]["cumulative_loss"] > 0
    now = pd.read_csv(next((data / "fed").glob("*Historic*"))).iloc[-1]
    first = pd.read_csv(tables[1]).iloc[0]
    index, vix = (first.iloc[k] / now.iloc[k] for k in (14, 17))
    rate = book.risk_free_rate + (first.iloc[8] - now.iloc[8]) / 100
    by_hand = obligor.score(
        book.assign(
            market_cap=book.market_cap * index**book.beta,
            equity_vol=book.equity_vol * vix**0.5,
            risk_free_rate=rate,
        )
    )
    assert severe[0]["mean_pd"] == pytest.approx(by_hand.pd.mean())
    calm = obligor.stress(
        book, scenarios=tables[1], sensitivities={"equity": 0, "vol": 0, "rate": 0}
    )
    assert_allclose(calm.mean_pd, calm.mean_pd[0])


@pytest.mark.thorough
def test_toml_and_tables_say_the_same(command, book):
    book.assign(firm_id="<script>" + book.firm_id).to_parquet("in.parquet")
    Path("s.toml").write_text(
        '[[scenario]]\nname = "<b>$x$"\nequity_shock = [-0.1, '
        "-0.3]\n[scenario.sectors.Energy]\nvol_shock = [0, 0.5]\n"
    )
    Path("s.csv").write_text(
        "Scenario;Period;Sector;Equity shock;Vol "
        "shock\n<b>$x$;2;Energy;;50%\n<b>$x$;2;;-30%;\n<b>$x$;1;;-10%;\n"
    )
    results = [
        command(
            "stress",
            "in.parquet",
            "--scenarios",
            name,
            "-o",
            "o.csv",
            "--json",
            "--report",
            "r.html",
        ).json
        for name in ("s.toml", "s.csv")
    ]
    assert results[0]["scenarios"] == results[1]["scenarios"]
    unscored = obligor.score(book).pd.isna()
    assert results[0]["scenarios"][1]["exposure_without_pd"] == pytest.approx(
        book.ead[unscored].sum()
    )
    assert (
        f"No PD for {unscored.sum():,} firms" in command("stress", "in.parquet", "-o", "o.csv").out
    )
    page = Path("r.html").read_text()
    assert ("<script" in page, "<b>" in page, "&lt;script&gt;" in page) == (False, False, True)


@pytest.mark.parametrize(
    ("scenarios", "change", "message"),
    [
        ({"s": {"equity_shok": -0.1}}, {}, "Did you mean 'equity_shock'"),
        (pd.DataFrame({"vol": [0.1]}), {}, "which is no shock"),
        ({"s": {"asset_shock": -1}}, {}, "fall of 100% or more"),
        ({"s": {"rate_shift": 2}}, {}, "0.02 is two"),
        ({"s": {"vol_shock": "high"}}, {}, "must be a number"),
        (
            {"s": {"sectors": {"Enrgy": {"vol_shock": 1}}}},
            {},
            "no firm is in. Did you mean 'Energy'",
        ),
        ("mild-recesion", {}, "Did you mean 'mild-recession'"),
        (None, {"lgd": np.r_[0.4, 1.2, np.zeros(8)]}, "lgd in row 2 .* from 0 to 1"),
        (None, {"lgd": np.nan}, "both ead and lgd"),
        (None, {"market_cap": np.nan}, "No row of .* has a PD"),
        (None, {"ead": -1}, "ead in row 1"),
    ],
)
def test_unusable_input(book, scenarios, change, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.stress(book[:10].assign(**change), scenarios=scenarios)
