"""Repeated defaults, steps shorter than a year and jumps in size, in the commands on panels."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import obligor
from obligor.training.event_history import event_history

QUICK = {"features": ["leverage"], "folds": 2, "device": "cpu"}


def panel(months=12, years=6, stays=False, firms=400):
    """Return shuffled rows with a 12-month label, and the months that each has `left` to live."""
    random = np.random.default_rng(0)
    leverage = random.uniform(0.2, 1, firms)
    # The labels could not date a default in the first year, so there is none.
    fails = 12 + np.floor(random.exponential(60 / leverage))
    firm, month = (a.ravel() for a in np.meshgrid(range(firms), range(0, 12 * years, months)))
    rows = pd.DataFrame({"firm_id": firm, "leverage": leverage[firm], "left": fails[firm] - month})
    rows["date"] = (np.datetime64("2016-02") + month).astype("M8[D]") - 1
    rows["pd"], rows["default"] = rows.leverage / 5, (rows.left <= 12).astype(int)
    rows["in_view"] = month.max() + 12 - month
    return rows[(rows.left > 0) | stays].sample(frac=1, random_state=0).reset_index(drop=True)


def noted(notes, phrase):
    return any(phrase in note for note in notes)


@pytest.mark.parametrize("months", [12, 3, 1])
@pytest.mark.parametrize("horizon", [1, 2, 3])
@pytest.mark.parametrize("stays", [False, True])
def test_a_backtest_counts_each_firms_true_outcome(months, horizon, stays):
    rows = panel(months, stays=stays)
    judged = rows[(rows.left > 0) & (rows.in_view >= 12 * horizon)]
    found = obligor.validate(rows, horizon=horizon)
    assert (found.rows, found.bad) == (len(judged), (judged.left <= 12 * horizon).sum())
    assert noted(found.notes, "--skip-check defaults") == stays
    assert noted(found.notes, "apart") == (months < 12 and horizon > 1)


def test_an_irregular_panel_is_followed_by_its_dates():
    rows = panel(1).sample(frac=0.3, random_state=1)
    judged = rows[rows.in_view >= 24]
    rate = obligor.validate(rows, horizon=2).rate
    assert rate == pytest.approx((judged.left <= 24).mean(), rel=0.05)


@pytest.mark.parametrize("period", ["date", "quarter", "label"])
def test_another_column_may_tell_the_rows_of_a_year_apart(period, command):
    rows = panel(3)
    expected = obligor.validate(rows, horizon=2).rate
    rows["year"] = rows.date.dt.year
    if period != "date":
        dates = rows.pop("date").dt
        rows["quarter"] = dates.quarter if period == "quarter" else dates.to_period("Q").astype(str)
    rows.to_csv("panel.csv", index=False)
    assert command("validate", "panel.csv", "--horizon", 2, "--json").json["rate"] == expected


def test_a_date_that_means_something_else_leaves_a_yearly_panel_alone(command):
    rows = pd.concat([panel()] * 2, ignore_index=True)
    rows["year"] = rows.pop("date").dt.year
    expected = obligor.validate(rows, horizon=2).rate
    for dates in (pd.date_range("1995-01-01", periods=len(rows)), "soon"):
        rows.assign(date=dates).to_csv("panel.csv", index=False)
        assert command("validate", "panel.csv", "--horizon", 2, "--json").json["rate"] == expected


def test_the_checks_can_be_switched_off():
    rows = panel(stays=True)
    assert obligor.validate(rows, skip_checks=["defaults"]).rate == rows.default.mean()
    rows = panel(3)
    by_year = rows.assign(year=rows.date.dt.year).drop(columns="date")
    skipped = {"horizon": 2, "skip_checks": ["steps", "defaults"]}
    assert obligor.validate(rows, **skipped).rate == obligor.validate(by_year, **skipped).rate


def test_a_label_named_for_a_longer_span_may_stay_on_for_that_long():
    rows = panel()
    rows["default"] = rows["default_3y"] = (rows.left <= 36).astype(int)
    assert obligor.validate(rows, target="default_3y").rows == len(rows)
    assert obligor.validate(rows.assign(pd_3y=0.3), score="pd_3y").rows == len(rows)


def test_labels_of_one_quarter_are_named_and_relabelling_mends_them():
    rows = panel(3)
    short = rows.assign(default=(rows.left <= 3).astype(int))
    assert noted(obligor.validate(short, horizon=2).notes, "seem to cover 3 months")
    assert not noted(obligor.validate(rows, horizon=2).notes, "seem to cover")


def test_a_year_that_the_panel_covers_in_part_counts_for_no_firm():
    times, labels = np.array([0, 0.25, 0, 0.25]), np.array([0, 1, 0, 0.0])
    assert np.isnan(event_history(np.array([0, 0, 1, 1]), times, labels).default_in(2)).all()


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.from_pandas])
def test_training_learns_what_it_would_without_the_repeats(frame):
    model = obligor.train(frame(panel(stays=True)), kind="logit", **QUICK)
    right = obligor.train(panel(), kind="logit", **QUICK)
    assert model.fitted["figures"] == right.fitted["figures"]
    assert model.fitted["rows_read"] == 6 * 400
    assert noted(model.fitted["notes"], "repeat an earlier default")


def test_arrears_that_stay_are_one_default_in_a_comparison():
    rows = panel(stays=True)
    rows["late"] = 120 * rows.pop("default")
    found = obligor.compare(rows, kinds=["logit"], days_past_due="late", incumbent="pd", **QUICK)
    assert noted(found.notes, f"Left out {(rows.left <= 0).sum():,} rows whose default label")


def test_a_hybrid_counts_its_horizons_in_years_on_a_quarterly_panel():
    rows = panel(3, stays=True).rename(columns={"leverage": "liabilities_to_assets"})
    options = QUICK | {"features": ["liabilities_to_assets"]}
    model = obligor.train(rows, kind="hybrid", horizons=[1, 2], **options)
    judged = rows[(rows.left > 0) & (rows.in_view >= 24)]
    second = model.fitted["tables"]["horizons"][1]
    assert (second["rows"], second["bad"]) == (len(judged), (judged.left <= 24).sum())
    assert second["mean_pd"] == pytest.approx(second["rate"], rel=0.1)


@pytest.mark.parametrize("size", ["total_assets", "market_cap"])
def test_training_names_a_size_that_jumps(size):
    rows = panel().assign(**{size: 500.0})
    firm = rows.firm_id[rows.left > 80].iloc[0]
    rows.loc[(rows.firm_id == firm) & (rows.date.dt.year == 2018), size] = 5e5
    notes = obligor.train(rows, kind="logit", **QUICK).fitted["notes"]
    assert noted(
        notes, f"{size} is about a thousandfold off the firm's other dates in 1 row ({firm})"
    )
    skipped = obligor.train(rows, kind="logit", skip_checks=["jumps"], **QUICK)
    assert not noted(skipped.fitted["notes"], "thousandfold")


def graded(*ratings):
    pd.DataFrame({"rating": ratings, "default": [0, 0, 1, 0, 1]}).to_csv("book.csv", index=False)
    return "validate", "book.csv", "--score", "rating"


@pytest.mark.parametrize(
    "ratings", [("AA", "bbb- *-", "CCC+", "CC", "D"), ("Aaa", "Baa3", "B1", "Caa1", "Ca")]
)
def test_agency_ratings_are_ranked(command, ratings):
    found = command(*graded(*ratings), "--reference", "book.csv", "--json").json
    assert (found["auroc"], found["mean_pd"], found["psi"]) == (pytest.approx(5 / 6), None, 0)
    command(*graded(*ratings), "--higher-is-safer").refused("Leave out --higher-is-safer")


def test_a_lenders_own_grades_are_ranked_by_its_scale(command):
    grades = ["strong", "good", "fair", "weak", "poor"]
    command(*graded(*grades)).refused("no agency rating", "'fair'", "--scale FILE")
    pd.DataFrame({"rating": grades, "max_pd": [0.01, 0.02, 0.05, 0.1, 1]}).to_csv("scale.csv")
    found = command(*graded(*grades), "--scale", "scale.csv", "--json").json
    assert found["auroc"] == pytest.approx(5 / 6)


def test_ratings_under_the_name_of_an_amount_need_another_name(command):
    arguments = graded("A", "BBB", "BB", "B", "CCC")
    pd.read_csv("book.csv").rename(columns={"rating": "ead"}).to_csv("odd.csv", index=False)
    command("validate", "odd.csv", "--score", "ead").refused("holds words", "--score rating")
    assert command(*arguments, "--report", "page.html").code == 0
