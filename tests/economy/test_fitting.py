from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

import obligor
from obligor.economy.link import read_link
from tests.release.surface import STORED


@pytest.fixture(scope="module")
def files(data):
    return data / "business_loan_delinquency.csv", next((data / "fed").glob("*Historic*"))


def column(rows, name):
    return [row[name] for row in rows]


def test_the_link_is_that_of_statsmodels_and_is_the_shipped_one(files):
    rates, history = map(pd.read_csv, files)
    rates.index = pd.PeriodIndex(rates.DATE, freq="Q")
    history.index = pd.PeriodIndex(history.Date.str.replace(" ", ""), freq="Q")
    table = pd.DataFrame(
        {
            "y": ndtri(rates.DRBLACBS / 100).diff(),
            "jobs": history["Unemployment rate"].diff().clip(-1.5, 1.5),
            "spread": history["BBB corporate yield"] - history["10-year Treasury yield"],
        }
    )
    table = table.dropna()[:"2019Q4"]
    fit = obligor.macro(files[0], history=files[1], until=2019)
    model = sm.OLS(table.y, sm.add_constant(table[["jobs", "spread"]]))
    theirs = model.fit(cov_type="HAC", cov_kwds={"maxlags": fit.lags})
    for name, expected in ("coefficient", "params"), ("error", "bse"), ("p_value", "pvalues"):
        assert_allclose(column(fit.coefficients, name), getattr(theirs, expected), 1e-8)
    assert (fit.r_squared, fit.periods, fit.signs_hold) == (
        pytest.approx(theirs.rsquared),
        125,
        True,
    )
    assert_allclose(theirs.params, [-0.0382, 0.0453, 0.0201], atol=5e-5)
    shipped = read_link("us-business-loans")
    assert_allclose(
        [shipped.constant, *(e.coefficient for e in shipped.effects)], theirs.params, 1e-7
    )


@pytest.mark.parametrize(
    ("until", "predicted", "observed"),
    [("2000 Q1", 1.47, 1.86), ("2007 Q4", 4.15, 3.34), ("2019 Q4", 1.28, 1.19)],
)
def test_the_peaks_of_three_recessions_out_of_time(files, until, predicted, observed):
    fit = obligor.macro(files[0], history=files[1], until=until)
    [test] = (row for row in fit.backtests if row["fitted_to"] == until == fit.fitted_to)
    assert_allclose(
        [test["predicted_peak"], test["observed_peak"]], [predicted, observed], atol=0.005
    )
    assert abs(test["error_share"]) < 0.35


def test_the_correlation_of_standard_and_poors_counts(command, data):
    fit = command(
        "macro", data / "sp_defaults.csv", "-o", "link.toml", "--report", "r.html", "--json"
    ).json
    assert fit["asset_correlation"] == pytest.approx(0.0553, abs=5e-5)
    assert_allclose(column(fit["grades"], "pd"), [0.00043, 0.00229, 0.00976, 0.0504, 0.208], 0.01)
    Path("book.csv").write_text("pd\n0.1\n")
    simulated = command("simulate", "book.csv", "--paths", 100, "--macro", "link.toml", "--json")
    assert "asset correlation 0.055" in simulated.json["method"]
    assert command("stress", "book.csv", "-o", "o.csv", "--macro", "link.toml").refused("--history")


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.0, 0.2])
def test_a_planted_correlation_lies_in_its_interval(correlation):
    random, pds = np.random.default_rng(0), np.array([0.003, 0.04])
    factor = random.standard_normal((150, 1))
    defaults = random.binomial(
        2000, ndtr((ndtri(pds) - correlation**0.5 * factor) / (1 - correlation) ** 0.5)
    )
    counts = {"year": np.arange(1900, 2050).repeat(2), "grade": ["A", "B"] * 150, "firms": 2000}
    fit = obligor.macro(pd.DataFrame(counts | {"defaults": defaults.ravel()}))
    low, high = fit.correlation_interval
    assert low <= correlation <= high < low + 0.1


def planted(effect=-0.03):
    """Quarterly rates, and a monthly index whose growth moves them."""
    random = np.random.default_rng(1)
    index = 100 * np.exp(np.cumsum(random.normal(0, 0.01, 240)))
    growth = 100 * np.diff(np.log(index.reshape(-1, 3).mean(axis=1)), prepend=np.log(100))
    rates = ndtr(-2 + np.cumsum(effect * growth + random.normal(0, 0.002, 80)))
    return (
        pd.DataFrame({"date": pd.date_range("2000", periods=80, freq="QS"), "rate": rates}),
        pd.DataFrame(
            {"date": pd.date_range("2000", periods=240, freq="ME"), "house_prices": index}
        ),
    )


def test_any_dated_table_will_do_and_the_file_gives_the_link_back(tmp_path):
    rates, history = planted()
    history = history.rename(columns={"house_prices": 'Öl "<b>"\\'})[::-1]
    options = {"variables": f"growth({history.columns[1]}):sign=-", "report": tmp_path / "r.html"}
    fit = obligor.macro(rates, tmp_path / "link.toml", history=history, **options)
    [effect] = (link := read_link(tmp_path / "link.toml")).effects
    assert (effect.coefficient, link.periods_per_year) == (pytest.approx(-0.03, 0.02), 4)
    assert effect.term.name == fit.coefficients[1]["term"]
    assert max(map(abs, column(fit.backtests, "error_share"))) < 0.05
    assert "<b>" not in (tmp_path / "r.html").read_text()


def test_a_wrong_sign_is_told():
    rates, history = planted(effect=0.03)
    fit = obligor.macro(rates, history=history, variables="growth(house_prices)")
    assert (fit.signs_hold, fit.coefficients[1]["sign"]) == (False, "WRONG")
    assert "wrong sign" in fit.notes[0]


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda r: r, {"history": None, "variables": ()}, "--history"),
        (lambda r: r, {"variables": "house_price"}, "Did you mean 'house_prices'"),
        (lambda r: r, {"variables": ["house_prices"] * 2}, "follows from the others"),
        (lambda r: r, {"until": 2000}, "share 3 periods"),
        (lambda r: r, {"until": "soon"}, "not a date"),
        (lambda r: r.assign(rate=r.rate * (r.index != 4)), {}, "row 5 .* between 0 and 100%"),
        (lambda r: pd.concat([r, r[:1]]), {}, "Row 81 .* repeats"),
        (lambda r: r.drop(columns="date"), {}, "no column date"),
        (lambda r: r.assign(firms=5, defaults=6), {}, "no more defaults"),
    ],
)
def test_unusable_series(spoil, options, message):
    rates, history = planted()
    with pytest.raises(obligor.InputError, match=message):
        obligor.macro(spoil(rates), **{"history": history, "variables": "house_prices"} | options)


def test_a_stored_link_opens():
    link = read_link(STORED / "links" / "v1.toml")
    assert (link.constant, link.periods_per_year, link.asset_correlation) == (0.2, 1, 0.05)
    assert [(e.term.name, e.term.cap, e.coefficient) for e in link.effects] == [
        ("change(unemployment)", 3, 0.1),
        ("gdp_growth", np.inf, -0.08),
    ]
