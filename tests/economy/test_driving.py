"""Scenarios through a link."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from tests.release.surface import STORED

LINK = STORED / "links" / "v1.toml"
ONE_FIRM = pd.DataFrame({"pd": [0.0112], "ead": 100, "lgd": 0.5})


@pytest.fixture
def fed(data, tmp_path):
    """The baseline and the severely adverse scenario, beside their history."""
    return sorted(
        Path(shutil.copytree(data / "fed", tmp_path / "fed", copy_function=shutil.copyfile)).glob(
            "*Supervisory*"
        )
    )


def stress(book, tmp_path, scenarios, macro="us-business-loans", **options):
    return obligor.stress(book, tmp_path / "out.csv", scenarios=scenarios, macro=macro, **options)


def test_the_baseline_leaves_the_loss_and_the_severe_scenario_multiplies_it(fed, tmp_path):
    result = stress(ONE_FIRM, tmp_path, fed, report=tmp_path / "page.html")
    today, baseline, severe = result.summary
    peaks = [row["peak_pd"] / today["peak_pd"] for row in (baseline, severe)]
    assert_allclose(peaks, [1.0, 4.7], atol=0.1)
    assert (baseline["years"], baseline["loss"] / 2.25) == (2.25, pytest.approx(today["loss"], 0.1))
    assert severe["loss"] == result.scenarios[1 + 13 + 8]["cumulative_loss"]
    assert list(severe["shocks"]) == ["probit_shift"]
    assert "Worst loss, 9 quarters" in (tmp_path / "page.html").read_text()


def test_a_deeper_recession_always_costs_more(fed, tmp_path):
    book, table = next(portfolio_batches(300)), pd.read_csv(fed[1])
    losses = []
    for depth in 0, 1, 1.1, 3, 5:
        deeper = table.assign(
            **{"Unemployment rate": 4.1 + depth * (table["Unemployment rate"] - 4.1)}
        )
        deeper.to_csv(fed[1], index=False)
        both = (
            stress(book, tmp_path, fed[1], macro, model="reference")
            for macro in ("us-business-loans", None)
        )
        losses.append([(last := result).summary[1]["loss"] for result in both])
    linked, unlinked = np.transpose(losses)
    assert (np.diff(linked) > 0).all()
    assert np.ptp(unlinked) == 0
    [note] = (note for note in last.notes if note.startswith("Ignored"))
    assert ("Unemployment rate" in note, "Real GDP growth" in note, "Dow" in note) == (
        True,
        True,
        False,
    )


def test_a_market_shock_beside_the_link_must_be_asked_for_and_is_noted(fed, tmp_path):
    book = next(portfolio_batches(100, listed_share=1, dirt=0))
    alone, both = (stress(book, tmp_path, fed[1], sensitivities=s) for s in ({}, {"equity": 1}))
    shift = alone.summary[1]["shocks"]["probit_shift"]
    assert alone.summary[1]["peak_pd"] == pytest.approx(
        np.average(ndtr(ndtri(obligor.score(book)["pd"]) + shift), weights=book["ead"])
    )
    assert [any("counts twice" in note for note in r.notes) for r in (alone, both)] == [False, True]
    assert both.summary[1]["loss"] > alone.summary[1]["loss"]


TABLES = {
    "periods.csv": "scenario,period,unemployment,growth\ns,2,8,1\ns,0,4,\ns,1,7%,-2\n",
    "years.csv": "Scenario;Year;Unemployment rate;Real GDP growth\n"
    "s;2027;7,0;-2\ns;2028;8;1\nActual;2025;9;9\nActual;2026;4;3\n",
    "toml.toml": "[s]\nunemployment = [7, 8]\ngdp_growth = [-2, 1]\n[s.start]\nunemployment = 4\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_a_users_own_years(tmp_path, device, name):
    (tmp_path / name).write_text(TABLES[name])
    result = stress(ONE_FIRM, tmp_path, tmp_path / name, LINK, device=device)
    steps, shifts = result.scenarios[1:], np.cumsum([0.2 + 0.1 * 3 + 0.08 * 2, 0.2 + 0.1 - 0.08])
    if name != "years.csv":  # today's growth is taken as -2, and the trend only matches the news
        shifts = np.cumsum([0.1 * 3 + 0.3, (0.1 - 0.08 * 3) + 0.14])
        assert "does not give today's" in " ".join(result.notes)
    assert_allclose([step["mean_pd"] for step in steps], ndtr(ndtri(0.0112) + shifts))
    ignoring = stress(ONE_FIRM, tmp_path, tmp_path / name, None)
    assert ignoring.scenarios[-1]["mean_pd"] == 0.0112
    assert any("Ignored" in note and "nemployment" in note for note in ignoring.notes)


def test_quarters_and_years_end_at_the_same_pd(tmp_path):
    quarters = pd.DataFrame(
        {
            "scenario": ["actual", *["base"] * 4],
            "date": pd.date_range("2026-12-31", periods=5, freq="QE"),
            "unemployment": [4, 4.5, 6, 6.5, 7],
            "gdp_growth": [0, -4, -2, -2, 0],
        }
    )
    last = stress(ONE_FIRM, tmp_path, quarters, LINK).scenarios[-1]
    assert (last["scenario"], last["period"]) == ("base case", "2027 Q4")
    assert last["mean_pd"] == pytest.approx(ndtr(ndtri(0.0112) + 0.66))


@pytest.mark.parametrize(
    ("scenario", "macro", "message"),
    [
        ({"unemployment": 7, "gdp_growth": 1}, LINK, "Give today's value"),
        ({"unemployment": 7, "start": {"unemployment": 4}}, LINK, "has no gdp_growth"),
        ({"unemployment": 0.07, "growth": 0, "start": {"unemployment": 0.04}}, LINK, "same unit"),
        ({"unemployment": "high"}, LINK, "needs numbers"),
        ({"equity_shok": -0.1, "unemployment": 7}, LINK, "Did you mean 'equity_shock'"),
        ({"equity_shock": -0.1}, LINK, "--macro needs scenarios with unemployment, gdp_growth"),
        ({"oil": 1}, None, "needs --macro"),
        ({}, "us-busines-loans", "Did you mean 'us-business-loans'"),
        ({}, STORED / "inputs" / "scenarios.toml", "is not a link"),
    ],
)
def test_unusable_scenarios_and_links(tmp_path, scenario, macro, message):
    with pytest.raises(obligor.InputError, match=message):
        stress(ONE_FIRM, tmp_path, {"s": scenario}, macro)


@pytest.mark.parametrize("spoilt", ["coefficient = 0.1", "constant = 0.2", "values = [-1.0, 3.0]"])
def test_a_damaged_link_is_named(tmp_path, spoilt):
    key = spoilt.split()[0]
    (path := tmp_path / "link.toml").write_text(LINK.read_text().replace(spoilt, f"{key} = 'no'"))
    with pytest.raises(obligor.InputError, match=f"damaged: look at '{key}'"):
        stress(ONE_FIRM, tmp_path, {"s": {}}, path)
