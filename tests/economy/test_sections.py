"""Tables with labels among their dated rows, and what a fit claims about its signs."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import ndtr

import obligor
from obligor import InputError
from obligor.columns.options import ReadOptions
from obligor.scenarios.files import read_scenarios

QUARTERS = [f"Q{p.quarter} {p.year}" for p in pd.period_range("2005Q1", periods=24, freq="Q")]
LEVELS = np.random.default_rng(0).uniform(4, 8, 24).round(1)
ROWS = [f"{quarter},{level}" for quarter, level in zip(QUARTERS, LEVELS, strict=True)]
PAST, FUTURE = ROWS[:20], ROWS[20:]
FOOT = ["Guidance,", "Long-run level,4.5", "1 See the annex,"]
# The rates follow the economy exactly, except in the quarters of the projections.
RATES = pd.DataFrame({"date": QUARTERS, "rate": [*ndtr(0.1 * LEVELS[:20] - 3), *[0.3] * 4]})
TERM = "change(unemployment)"


def table(tmp_path, *lines, header="date", form="csv"):
    path = tmp_path / "economy.csv"
    lines = [f"{line},20" if line.startswith("Q") else f"{line}," for line in lines]
    path.write_text("\n".join([f"{header},unemployment,vix", *lines, ""]))
    if form == "xlsx":
        pd.read_csv(path, header=None).to_excel(
            path := path.with_suffix(".xlsx"), header=False, index=False
        )
    return {"pandas": pd.read_csv, "polars": pl.read_csv}.get(form, Path)(path)


@pytest.mark.parametrize(
    ("header", "form"),
    [*itertools.product(["", "date", "Quarter"], ["csv", "xlsx", "pandas"]), ("date", "polars")],
)
def test_one_table_serves_as_history_and_as_a_path(tmp_path, header, form):
    lines = "Historical data,", *PAST, "Projections,", *FUTURE, *FOOT
    economy = table(tmp_path, *lines, header=header, form=form)
    fit = obligor.macro(RATES, history=economy, variables=TERM)
    assert (fit.fitted_to, fit.coefficients[1]["coefficient"]) == ("2009 Q4", pytest.approx(0.1))
    [path] = read_scenarios(economy, {}, ReadOptions())
    assert (path.name, path.steps[0].period, path.years_per_period) == (
        "Projections",
        "2010 Q1",
        0.25,
    )
    assert path.economy["unemployment"] == LEVELS[19:].tolist()
    assert "Left out 'Projections' (4 rows)" in str(fit.notes)
    for notes in map(" ".join, (fit.notes, path.notes)):
        assert "Left out 3 undated rows" in notes
        assert "not a date" not in notes


@pytest.mark.parametrize(
    "lines",
    [
        [*PAST, "Forecast,", *FUTURE],
        ["Actual,", *PAST, "Our view,", *FUTURE],
        ["Outlook,Outlook", *FUTURE[::-1], "Outturn,Outturn", *PAST[::-1]],
        ["Observed,", *PAST, "Forecast,", *FUTURE[:2], "Extension,", *FUTURE[2:]],
    ],
)
def test_other_labels_and_orders(tmp_path, lines):
    economy = table(tmp_path, *lines)
    assert obligor.macro(RATES, history=economy, variables=TERM).fitted_to == "2009 Q4"
    [path] = read_scenarios(economy, {}, ReadOptions())
    assert path.economy["unemployment"] == LEVELS[19:].tolist()


@pytest.mark.parametrize("header", ["date", "period"])
def test_sections_over_the_same_dates_are_scenarios_of_their_own(tmp_path, header):
    lines = "Actual,", *PAST, "Mild,", "Q1 2010,7", "Severe,", "Q1 2010,9"
    found = read_scenarios(table(tmp_path, *lines, header=header), {}, ReadOptions())
    assert {path.name: path.economy["unemployment"] for path in found} == {
        "Mild": [LEVELS[19], 7],
        "Severe": [LEVELS[19], 9],
    }


def test_the_rates_may_have_sections_too(tmp_path):
    rows = [f"{date},{rate}" for date, rate in RATES.to_numpy()]
    rates = tmp_path / "rates.csv"
    rates.write_text("\n".join(["Quarter,arrears", "Actual,", *rows[:20], "Forecast,", *rows[20:]]))
    fit = obligor.macro(rates, history=table(tmp_path, *ROWS), variables=TERM)
    assert (fit.fitted_to, fit.r_squared) == ("2009 Q4", pytest.approx(1))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["Actual,", *PAST, "Q5 2009,4"], "'Q5 2009' in date is not a date"),
        ([*PAST[:9], "Average,4", *PAST[9:]], "'Average' in date is not a date"),
        (["Actual,", *PAST, ",4"], "a date in each"),
        (["Projections,", *ROWS], "holds only 'Projections'"),
    ],
)
def test_figures_are_not_taken_for_labels(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        obligor.macro(RATES, history=table(tmp_path, *lines), variables=TERM)


def test_a_label_that_the_reader_took_for_a_remark_is_named(tmp_path):
    economy = table(tmp_path, *PAST, "Forecast: baseline,", *FUTURE)
    fit = obligor.macro(RATES, history=economy, variables=TERM)
    assert "If it labels a section" in str(fit.notes)


def test_the_bank_of_englands_workbook(command, data):
    workbook, sheet = data / "exports" / "boe-2025-scenarios.xlsx", "Macroeconomic variables"
    fitting = "macro", data / "business_loan_delinquency.csv", "--history", workbook
    assert command(*fitting).refused("--sheet history:NAME")
    fitting += ("--sheet", f"history:{sheet}")
    assert command(*fitting).refused("--variables")
    terms = "--variables", "change(US unemployment rate)"
    fit = command(*fitting, *terms, "-o", "link.toml", "--json").json
    constant, slope = (row["coefficient"] for row in fit["coefficients"])
    Path("book.csv").write_text("pd,ead,lgd\n0.5,100,0.4\n")
    options = "--scenarios", workbook, "--sheet", f"scenarios:{sheet}", "--macro", "link.toml"
    found = command("stress", "book.csv", *options, "-o", "out.csv", "--json").json
    levels = pd.read_excel(workbook, sheet, header=1, index_col=0, engine="calamine")[
        "US unemployment rate"
    ]
    rises = (levels["Q1 2025":"Q4 2029"] - levels["Q4 2024"]).to_numpy(float)
    news = slope * np.diff(rises, prepend=0)
    expected = ndtr(np.cumsum(news + np.sign(constant) * np.minimum(abs(constant), abs(news))))
    assert pd.read_csv("out.csv").mean_pd[1:].to_numpy() == pytest.approx(expected, rel=1e-6)
    assert "Left out 2 undated rows" in str(found["notes"])


@pytest.mark.parametrize(
    ("terms", "holds", "words"),
    [
        (["change(jobless)"], None, "unchecked"),
        (["change(jobless):sign=+"], True, "as expected"),
        (["change(jobless):sign=+", "other"], None, "1 as expected; 1 unchecked"),
        (["change(jobless):sign=-", "other"], False, "WRONG"),
    ],
)
def test_only_signs_that_were_checked_are_said_to_hold(tmp_path, terms, holds, words):
    history = pd.DataFrame({"date": QUARTERS, "jobless": LEVELS, "other": np.arange(24) % 3})
    page = tmp_path / "page.html" if words == "unchecked" else None
    fit = obligor.macro(RATES[:20], history=history, variables=terms, report=page)
    assert (fit.to_dict()["signs_hold"], fit.figures["Signs"]) == (holds, words)
    assert page is None or "as expected" not in page.read_text()


def test_counts_alone_have_no_sign_to_hold():
    counts = {"year": range(2020, 2026), "firms": 1000, "defaults": [4, 30, 9, 15, 6, 22]}
    assert obligor.macro(pd.DataFrame(counts)).signs_hold is None
