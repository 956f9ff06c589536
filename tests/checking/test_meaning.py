"""The checks on meaning. Where a message offers a remedy, the test follows it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.columns.checks import MEANINGS, Check
from obligor.columns.vocabulary import COSTS, FLOWS
from tests.checking.conftest import loss_of
from tests.support import ROOT, hull

REFERENCE = "--model", "reference-1"  # which asks for no money unit
LIFETIME = "--lifetime", "--discount-rate", 0.05


def test_every_check_is_in_the_manual_and_a_wrong_name_is_refused(stressed, loans):
    manual = (ROOT / "docs" / "checks.md").read_text()
    assert [check for check in Check if f"| `{check}` | {MEANINGS[check]} |" not in manual] == []
    assert stressed(loans, "--skip-check", "sum").refused("Did you mean 'sums'?")


@pytest.mark.parametrize(
    ("ours", "header", "factor"),
    [
        ("pd", "PD (%) 2025", 100),
        ("pd", "Ausfall [bp] intern", 1e4),
        ("pd", "% default probability", 100),
        ("ead", "Exposure th EUR", 1e3),
        ("ead", "EUR bn outstanding", 1e-3),
        ("maturity", "Months to maturity", 12),
    ],
)
def test_a_unit_counts_wherever_it_stands_in_a_header(stressed, loans, ours, header, factor):
    theirs = loans.assign(**{ours: loans[ours] * factor}).rename(columns={ours: header})
    found = stressed(theirs, "--column", f"{ours}={header}", "--unit", "money=millions")
    assert found["expected_loss"] == loss_of(loans)
    assert found["capital"] == pytest.approx(stressed(loans)["capital"])


@pytest.mark.parametrize("header", ["Exposure lakh", "Obligo (Lakh)", "Obligo lakh INR"])
def test_a_word_that_means_nothing_is_named(stressed, loans, header):
    theirs, mapped = loans.rename(columns={"ead": header}), ("--column", f"ead={header}")
    assert re.search("did not recognise '[Ll]akh'", stressed(theirs, *mapped)["notes"])
    found = stressed(theirs, *mapped, "--unit", "ead=100000", "--unit", "money=millions")
    assert found["exposure"] == pytest.approx(loans.ead.sum() / 10)
    assert (
        "did not recognise"
        not in found["notes"] + stressed(theirs, *mapped, "--skip-check", "headers")["notes"]
    )


@pytest.mark.parametrize("header", ["Boersenwert", "Summe der Kredite", "Exposure at default 2025"])
def test_a_plain_name_is_all_name(stressed, loans, header):
    theirs = loans.rename(columns={"ead": header})
    assert "did not recognise" not in stressed(theirs, "--column", f"ead={header}")["notes"]


@pytest.mark.parametrize("years", [3, 15, 30])
def test_a_later_pd_counts_at_any_horizon_and_in_any_unit(stressed, loans, years):
    loans = loans.assign(maturity=years, later=loans.pd * 2)
    theirs = loans.assign(later=loans.later * 100).rename(columns={"later": f"PD {years}Y (%)"})
    found = stressed(theirs, "--lifetime", "--discount-rate", 0)
    assert found["lifetime_loss"] == pytest.approx((loans.ead * loans.lgd * loans.later).sum())


def test_a_cumulative_pd_does_not_fall(stressed, loans):
    single_years = loans.assign(pd_2y=loans.pd * 0.97, maturity=2)
    assert stressed(single_years, *LIFETIME).refused("pd_2y is less than pd", "add them up")
    added_up = single_years.assign(pd_2y=single_years.pd + single_years.pd_2y)
    found = stressed(added_up, "--lifetime", "--discount-rate", 0)
    assert found["lifetime_loss"] == pytest.approx((loans.ead * loans.lgd * added_up.pd_2y).sum())
    added_up.loc[6, "pd_2y"] = 0.0001
    assert "pd_2y is less than pd, in 1 row (first row 7" in stressed(added_up, *LIFETIME)["notes"]
    assert (
        "less than" not in stressed(single_years, *LIFETIME, "--skip-check", "cumulative")["notes"]
    )


def test_ratios_in_percent_are_named_together(scored, firms):
    ratios = {"gross_margin": firms.gross_profit / firms.sales}
    ratios["current_ratio"] = firms.current_assets / firms.current_liabilities
    right = firms.drop(columns=["gross_profit", "current_assets"]).assign(**ratios)
    theirs = right.assign(**{name: 100 * values for name, values in ratios.items()})
    assert scored(theirs, *REFERENCE).refused(
        "--percent 'gross_margin'", "also refuse current_ratio"
    )
    found, _ = scored(theirs, *REFERENCE, "--percent", "gross_margin", "--percent", "current_ratio")
    assert_allclose(found.pd, scored(right, *REFERENCE)[0].pd, rtol=1e-9)


def test_impossible_accounts_get_a_reason(scored, firms):
    firms.loc[0, "total_liabilities"] *= -1
    firms.loc[1, "total_liabilities"] = 0
    firms.loc[2, "total_liabilities"] /= 1000
    firms.loc[3, "current_assets"] = 2 * firms.total_assets[3]
    found, notes = scored(firms, *REFERENCE)
    too_small = "total_liabilities is less than current_liabilities plus long_term_debt"
    expected = ["total_liabilities has the wrong sign", too_small, too_small]
    assert list(found.reason[:4]) == [*expected, "total_assets is less than current_assets"]
    assert f"{too_small}, in 2 rows (first row 2" in notes
    assert "--unit" not in notes  # which would spoil all the other rows
    quiet, notes = scored(firms, *REFERENCE, "--skip-check", "parts,signs")
    assert "less than" not in notes + " ".join(quiet.reason.dropna())


@pytest.mark.parametrize("turned", [COSTS, ["total_liabilities", "current_liabilities", "sales"]])
def test_a_column_with_the_other_sign_is_turned(device, firms, turned):
    firms = firms[:45]
    model = obligor.train(
        firms.assign(default=firms.index % 3 == 0), kind="lda", features="all", folds=2
    )
    theirs = firms.assign(**{name: -firms[name] for name in turned if name in firms})
    how = {"model": model, "model_only": True, "device": device}
    with pytest.warns(obligor.ObligorWarning, match="Turned the sign of"):
        assert_allclose(obligor.score(theirs, **how).pd, obligor.score(firms, **how).pd)
    units = dict.fromkeys(set(turned) & set(firms), "negative")
    assert_allclose(
        obligor.score(theirs[:1], units=units, **how).pd, obligor.score(firms[:1], **how).pd
    )


@pytest.mark.parametrize(
    ("column", "cells", "years"),
    [
        ("fiscal_period", ["Q1", "Q2", "Q3", "Q4"], [0.25] * 4),
        ("Fiscal Period", ["2025 H1", "FY", "9M", "2024Q3"], [0.5, 1, 0.75, 0.25]),
        ("period_months", [12, 15, 6, None], [1, 1.25, 0.5, 1]),
        ("fiscal_period", ["Q4"] * 4, [1] * 4),
    ],
)
def test_flows_are_scaled_to_a_year(scored, firms, column, cells, years):
    years, cells = np.resize(years, len(firms)), np.resize(np.array(cells, object), len(firms))
    theirs = firms.assign(**{name: firms[name] * years for name in FLOWS if name in firms})
    found, notes = scored(theirs.assign(**{column: cells}), *REFERENCE)
    assert_allclose(found.pd, scored(firms, *REFERENCE)[0].pd, rtol=1e-9)
    assert "--unit flows=" in notes


def test_an_option_states_the_period_of_flows(scored, firms):
    expected = scored(firms, *REFERENCE)[0].pd
    quarters = firms.assign(**{name: firms[name] / 4 for name in FLOWS if name in firms})
    for rows, period in (firms.assign(fiscal_period="Q2"), "yearly"), (quarters, "quarterly"):
        assert_allclose(scored(rows, *REFERENCE, "--unit", f"flows={period}")[0].pd, expected)


def with_sums(loans, label, *, above=False, column="firm_id"):
    parts = []
    for sector, own in loans.groupby("sector"):
        row = pd.DataFrame(
            {column: [label.format(sector)], "ead": own.ead.sum(), "pd": own.pd.mean()}
        )
        parts += [row, own] if above else [own, row]
    total = pd.DataFrame({column: ["Grand Total"], "ead": loans.ead.sum(), "pd": 0.02})
    return pd.concat([total, *parts] if above else [*parts, total])[list(loans)].assign(lgd=0.45)


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize(
    "arranged",
    [
        lambda loans: with_sums(loans, "{} Total"),
        lambda loans: with_sums(loans, "Total {}"),
        lambda loans: with_sums(loans, "Subtotal", above=True),
        lambda loans: with_sums(loans, "{} Total", column="sector"),
        lambda loans: with_sums(loans, "Summe ({})").sample(frac=1, random_state=0),
    ],
)
def test_sums_are_no_loans_wherever_they_stand(stressed, loans, monkeypatch, form, arranged):
    monkeypatch.setattr("obligor.tables.formats.text.stream.PIECE_BYTES", 300)
    monkeypatch.setattr("obligor.tables.parquet.BATCH_ROWS", 7)
    rows = arranged(loans)
    getattr(rows, f"to_{form}")("tape", index=False)
    found = stressed("tape")
    assert (found["expected_loss"], found["firms"]) == (loss_of(loans), len(loans))
    assert "which are sums of other rows" in found["notes"]
    assert stressed("tape", "--skip-check", "sums")["exposure"] == pytest.approx(rows.ead.sum())


def test_firms_with_total_in_their_names_stay_without_a_word(stressed, loans):
    loans.loc[[3, 20], "firm_id"] = "Total System Services", "TotalEnergies"
    found = stressed(loans)
    assert (found["expected_loss"], "Total" in found["notes"]) == (loss_of(loans), False)


@pytest.mark.parametrize("place", ["book", "tape", "no firms"])
def test_a_repeated_loan_is_named(stressed, loans, place):
    loans = loans.assign(loan_id=loans.index + 1000)
    twice = pd.concat([loans, loans[:3]]).drop(columns="firm_id" if place == "no firms" else [])
    twice.to_csv("twice.csv", index=False)
    arguments = (
        (loans[["firm_id", "pd"]], "--exposures", "twice.csv")
        if place == "tape"
        else ("twice.csv",)
    )
    said = f"comes again in 3 rows (first row 41), with an exposure of {loans.ead[:3].sum():,.2f}"
    assert said in stressed(*arguments)["notes"]
    assert "comes again" not in stressed(*arguments, "--skip-check", "keys")["notes"]


def test_each_borrower_may_number_its_loans_from_one(stressed, loans):
    numbered = loans.assign(firm_id=loans.index // 4, loan_id=loans.index % 4, pd=0.01)
    assert "comes again" not in stressed(numbered)["notes"]


@pytest.mark.parametrize("name", ["CCY", "Währung"])
def test_currencies_are_not_added_up_in_silence(stressed, loans, name):
    theirs = loans.assign(**{name: ["EUR", "JPY"] * 20})
    found = stressed(theirs)
    assert found.refused("--fx") if name == "CCY" else f"'currency={name}'" in found["notes"]
    found = stressed(theirs, "--column", f"currency={name}", "--fx", "EUR=1", "JPY=0.006")
    assert found["exposure"] == pytest.approx((loans.ead * ([1, 0.006] * 20)).sum())


@pytest.mark.parametrize(
    ("name", "bad", "good"),
    [
        ("Stage", 3, 2),
        ("IFRS 9 stage", "Stage 3", "Stage 1"),
        ("DPD", 200, 90),
        ("rating", "D", "BB+"),
    ],
)
def test_signs_of_default_count_unless_in_default_says_otherwise(stressed, loans, name, bad, good):
    theirs = loans.assign(**{name: [bad] * 2 + [good] * 38})
    found = stressed(theirs)
    assert (found["expected_loss"], found["exposure_in_default"]) == (
        loss_of(loans[2:]),
        loans.ead[:2].sum(),
    )
    assert "in 2 rows (first row 1), which count as in default" in found["notes"]
    overruled = stressed(theirs.assign(in_default=[0, None] + [0] * 38))
    assert overruled["expected_loss"] == loss_of(loans.drop(index=1))
    assert "in 1 row (first row 1), which count as performing" in overruled["notes"]
    assert stressed(theirs, "--skip-check", "arrears")["expected_loss"] == loss_of(loans)


@pytest.mark.parametrize(
    "columns",
    [{"rating": list("ABCDE") * 8}, {"stage": [1, 2, 3, 4] * 10}, {"dpd": 200, "default": 1}],
    ids=["a scale from A to E", "other stages", "a history"],
)
def test_what_only_looks_like_a_default(stressed, loans, columns):
    assert stressed(loans.assign(**columns))["expected_loss"] == loss_of(loans)


def test_a_grade_of_ours_named_d_is_no_default(command, stressed):
    Path("scale.csv").write_text("rating,max_pd\nBBB,0.01\nBB,0.05\nD,1\n")
    hull(2, market_cap=[3, 30], ead=1, lgd=1).to_csv("in.csv", index=False)
    mean = command("score", "in.csv", "--scale", "scale.csv", "-o", "pd.csv", "--json").json[
        "mean_pd"
    ]
    assert stressed("pd.csv")["expected_loss"] == pytest.approx(2 * mean)


@pytest.mark.parametrize(
    "columns",
    [
        {"default_point": 0.024},
        {"default_point": 1e-4, "total_assets": 2.0},
        {"default_point": 360.0},
        {"lgd": 0.01},
        {"maturity": 25.0},
    ],
    ids=["nearly free of debt", "free of debt", "banks in a crisis", "guaranteed", "long"],
)
def test_odd_books_that_are_real_are_scored(stressed, columns):
    found = stressed(hull(30, ead=1.0, **columns))
    assert found["firms"] == 30
    assert "--percent" not in found["notes"]


def test_biotech_firms_are_scored(scored, firms):
    biotech = firms.assign(sales=firms.sales / 1000, gross_profit=-firms.sales, inventory=0.0)
    assert scored(biotech, *REFERENCE)[0].pd.notna().all()


def test_a_high_rate_that_is_stated_is_quiet():
    scored = obligor.score(hull(30, risk_free_rate=45.0), percent=["risk_free_rate"])
    assert scored.reason.isna().all()


def test_percent_is_advised_only_for_a_column_of_percentages(stressed, loans):
    one_slip = stressed(loans.assign(pd=loans.pd.mask(loans.index == 9, 14.2)))
    assert one_slip.refused("row 10")
    assert "--percent" not in one_slip.err
    in_percent = loans.assign(pd=loans.pd * 100)
    assert stressed(in_percent).refused("--percent 'pd'")
    assert stressed(in_percent, "--percent", "pd")["expected_loss"] == loss_of(loans)


@pytest.mark.parametrize("name", ["PD_12M", "1Y PD", "Probability of default"])
def test_a_likely_pd_is_suggested_before_mertons_columns(stressed, loans, name):
    theirs = loans.rename(columns={"pd": name})
    assert stressed(theirs).refused(f"Did you mean --column 'pd={name}'?")
    assert stressed(theirs, "--column", f"pd={name}")["expected_loss"] == loss_of(loans)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
@pytest.mark.parametrize(
    "name", ["us_panel.csv.gz", "cohort/balance.csv", "private/norway.csv", "private/italy.csv"]
)
def test_real_books_pass_whole_and_by_size_or_year(data, name):
    book = pd.read_csv(data / name)
    assert obligor.check(data / name).problems == []
    subsets = [own for _, own in book.groupby("year")] if "year" in book else []
    for size in {"total_assets", "sales", "market_cap"} & set(book):
        rising = book.dropna(subset=size).sort_values(size)
        subsets += [own for _, own in rising.groupby(np.arange(len(rising)) * 10 // len(rising))]
        subsets += [rising[:200], rising[-200:]]
    for rows in subsets:
        assert obligor.score(rows, model="reference").pd.notna().mean() > 0.99
