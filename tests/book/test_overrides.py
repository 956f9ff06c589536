"""An override replaces the model's PD on its days, and all that is made from the PD follows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, fsolve
from scipy.special import expit, logit, ndtr, ndtri
from sklearn.metrics import brier_score_loss, roc_auc_score

import obligor
from obligor.models.scale import NAMED_SCALES
from obligor.portfolio.synthetic import portfolio_batches
from tests.support import HULL_PD, hull

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")


def table(**columns):
    usual = {"firm_id": ["a"], "reason": "new owner", "author": "credit desk"}
    return pd.DataFrame(usual | {"start": "2026-03-10", "end": "2026-03-20"} | columns)


@pytest.fixture
def firms():
    return hull(3, firm_id=list("abc"), ead=100.0, lgd=0.5)


@pytest.fixture(scope="module")
def accounts():
    rows = next(portfolio_batches(400, listed_share=0.5, dirt=0)).to_pandas()
    return (
        rows.drop_duplicates("firm_id")
        .drop(columns=["year", "default"])[:30]
        .reset_index(drop=True)
    )


@pytest.mark.parametrize(("day", "holds"), [(9, False), (10, True), (20, True), (21, False)])
def test_both_days_are_included(firms, device, day, holds):
    scored = obligor.score(
        firms, overrides=table(pd=0.02), as_of=f"2026-03-{day:02}", device=device
    )
    assert_allclose(scored.pd, [0.02 if holds else HULL_PD, HULL_PD, HULL_PD])
    assert_allclose(scored.model_pd, HULL_PD)
    assert scored.override_reason.notna().tolist() == [holds, False, False]
    assert scored.override_author.dropna().tolist() == ["credit desk"] * holds


@pytest.mark.parametrize("seed", range(3))
def test_each_row_takes_the_override_of_its_own_date(seed):
    random, start = np.random.default_rng(seed), pd.Timestamp("2026-01-01")
    spells = [
        (
            firm,
            start + pd.Timedelta(days=int(first)),
            start + pd.Timedelta(days=int(last)),
            random.random(),
        )
        for firm in "abcd"
        for first, last in np.sort(random.choice(60, 6, replace=False)).reshape(3, 2)
    ]
    overrides = pd.DataFrame(spells, columns=["firm_id", "start", "end", "pd"]).sample(
        frac=1, random_state=0
    )
    days = start + pd.to_timedelta(random.integers(-3, 63, 300), "D")
    rows = hull(300, firm_id=random.choice(list("abce"), 300), date=days)
    expected = [
        next((s[3] for s in spells if s[0] == firm and s[1] <= day <= s[2]), HULL_PD)
        for firm, day in zip(rows.firm_id, rows.date, strict=True)
    ]
    assert_allclose(obligor.score(rows, overrides=overrides).pd, expected)


@pytest.mark.parametrize("scale", ["master", "agency", "own"])
def test_a_rating_gives_a_pd_of_that_rating(scale):
    own = pd.DataFrame({"rating": list("12345"), "max_pd": [0.001, 0.01, 0.05, 0.2, 1]})
    grades = list(own.rating if scale == "own" else NAMED_SCALES[scale]().grades)
    rows, overrides = (
        hull(len(grades), firm_id=grades),
        pd.DataFrame({"firm_id": grades, "rating": grades}),
    )
    scored = obligor.score(rows, overrides=overrides, scale=own if scale == "own" else scale)
    assert scored.rating.tolist() == grades


@pytest.mark.parametrize(
    ("overrides", "phrase"),
    [
        (
            table(firm_id=["a", "a"], pd=0.1, start=["2026-03-20", "2026-03-01"]),
            "Rows 1 and 2 .* 'a' on 2026-03-20",
        ),
        (table(firm_id=["a", "a"], pd=[0.1, 0.2], start=None, end=None), "both override 'a'"),
        (table(pd=0.1, rating="BB"), "both a pd and a rating"),
        (table(pd=None), "neither"),
        (table(pd=5.0), "fraction"),
        (table(rating="D"), "in_default"),
        (table(rating="good"), "no agency rating"),
        (table(pd=0.1, end="2026-03-09"), "ends before it starts"),
        (table(firm_id=[None], pd=0.1), "no firm_id"),
        (table(), "no column pd"),
    ],
)
def test_a_table_that_cannot_be_meant(firms, overrides, phrase):
    with pytest.raises(obligor.InputError, match=phrase):
        obligor.score(firms, overrides=overrides)


def test_the_notes_name_the_overrides_that_did_nothing(firms, tmp_path):
    overrides = table(
        firm_id=["a", "b", "c", "A"], pd=0.3, end=["2026-03-20", "2026-03-11", None, None]
    )
    rows = firms.assign(in_default=[0, 0, 1], equity_vol=[None, 0.8, 0.8])
    summary = obligor.score(rows, tmp_path / "pd.csv", overrides=overrides, as_of="2026-03-15")
    notes = " ".join(summary.notes)
    assert all(
        each in notes for each in ("Applied 1 of the 4", "1 of them is not in force", "'A'", "'c'")
    )
    scored = pd.read_csv(tmp_path / "pd.csv")
    assert_allclose(scored.pd, [0.3, HULL_PD, 1])
    assert (scored.status[0], np.isnan(scored.model_pd[0]), summary.not_scored) == ("ok", True, 0)


def test_an_empty_table_changes_nothing(firms, tmp_path):
    (tmp_path / "none.csv").write_text("firm_id,pd,rating,reason,author,start,end\n")
    assert_allclose(obligor.score(firms, overrides=tmp_path / "none.csv").pd, HULL_PD)


def test_the_term_structure_and_the_lifetime_loss_follow(accounts, device, tmp_path):
    overrides = pd.DataFrame({"firm_id": accounts.firm_id[:2], "pd": [0.2, 1e-4]})
    how = {"model": "reference", "overrides": overrides, "device": device}
    scored = obligor.score(accounts, horizons=range(1, 6), **how)
    plain = obligor.score(accounts, horizons=[5], model="reference", device=device)
    assert_allclose(scored.pd_5y, ndtr(ndtri(plain.pd_5y) + ndtri(scored.pd) - ndtri(plain.pd)))
    loans = {"maturity": 5.0, "ead": 1.0, "lgd": 1.0}
    lifetime = {"scenarios": {"flat": {"factor_shift": 0}}, "discount_rate": 0.0}
    for book, options in ((accounts, how), (scored, {})):
        stressed = obligor.stress(book.assign(**loans), **lifetime, **options)
        assert_allclose(stressed.lifetime_loss, scored.pd_5y.sum(), rtol=1e-9)


@pytest.mark.parametrize("is_scored", [False, True])
def test_a_shock_moves_mertons_override_as_it_would_a_firm_with_that_much_debt(
    firms, device, is_scored
):
    def assets(equity):
        def gaps(guess):
            value, vol = guess
            d1 = (np.log(value / 10) + 0.05) / vol + vol / 2
            call = value * ndtr(d1) - 10 * np.exp(-0.05) * ndtr(d1 - vol)
            return call - equity, value * ndtr(d1) * vol - 0.8 * equity

        return fsolve(gaps, [12, 0.2], xtol=1e-13)

    def pd_at(barrier, value, vol):
        return ndtr(-(np.log(value / barrier) + 0.05) / vol + vol / 2)

    barrier = brentq(lambda each: pd_at(each, *assets(3)) - 0.02, 1, 20, xtol=1e-13)
    how = {"overrides": table(pd=0.02), "as_of": "2026-03-15"}
    book = obligor.score(firms[:1], **how) if is_scored else firms[:1]
    scenarios = {"fall": {"equity_shock": -0.4}, "assets": {"asset_shock": -0.1}}
    stressed = obligor.stress(book, scenarios=scenarios, device=device, **{} if is_scored else how)
    value, vol = assets(3)
    assert_allclose(
        stressed.mean_pd,
        [0.02, pd_at(barrier, *assets(1.8)), pd_at(barrier, 0.9 * value, vol)],
        rtol=1e-7,
    )
    given = obligor.stress(pd.DataFrame({"pd": [0.02], "ead": 100, "lgd": 0.5}))
    assert stressed.capital[0] == pytest.approx(given.capital[0])


@pytest.mark.parametrize("kind", ["reference", "logit"])
def test_a_shock_moves_the_odds_of_an_override_as_it_does_the_models(accounts, history, kind):
    model = kind if kind == "reference" else obligor.train(history, kind=kind, folds=2)
    firm = accounts[accounts.market_cap.isna()][:1]
    how = {"model": model, "scenarios": {"slump": {"ebit_shock": -0.8, "debt_shock": 0.5}}}
    before, after = obligor.stress(firm, **how).mean_pd
    stressed = obligor.stress(firm, overrides=firm[["firm_id"]].assign(pd=0.1), **how)
    assert after > 1.05 * before
    assert_allclose(stressed.mean_pd, [0.1, expit(logit(0.1) + logit(after) - logit(before))])


def test_validate_judges_both_figures(command):
    random = np.random.default_rng(0)
    truth = random.beta(1, 12, 2000)
    rows = pd.DataFrame({"firm_id": range(2000), "pd": truth * random.uniform(0.1, 1, 2000)})
    rows = rows.assign(year=2025, default=(random.random(2000) < truth).astype(int))
    pd.DataFrame({"firm_id": range(500), "pd": truth[:500], "start": "2025-06-30"}).to_csv(
        "o.csv", index=False
    )
    rows.to_csv("rows.csv", index=False)
    final = np.r_[truth[:500], rows.pd[500:]]
    obligor.score("rows.csv", "scored.csv", pd_from="column", overrides="o.csv")
    for arguments in (("rows.csv", "--overrides", "o.csv"), ("scored.csv",)):
        found = command("validate", *arguments, "--json").json
        assert found["auroc"] == pytest.approx(roc_auc_score(rows.default, final))
        cases = [(final, 2000), (rows.pd, 2000), (final, 500), (rows.pd, 500)]
        for row, (pds, count) in zip(found["overrides"], cases, strict=True):
            expected = [
                each(rows.default[:count], pds[:count])
                for each in (roc_auc_score, brier_score_loss)
            ]
            assert_allclose([row["auroc"], row["brier"]], expected)


def test_an_output_does_not_replace_the_overrides(firms, command):
    firms.to_csv("firms.csv", index=False)
    table(pd=0.1).to_csv("o.csv", index=False)
    assert command("score", "firms.csv", "--overrides", "o.csv", "-o", "o.csv").refused(
        "would replace"
    )
    assert "credit desk" in Path("o.csv").read_text()


def test_overrides_are_not_laid_over_others(firms):
    how = {"overrides": table(pd=0.02), "as_of": "2026-03-15"}
    scored = obligor.score(firms.assign(default=[1, 0, 1], in_default=[0, 0, 1]), **how)
    with pytest.raises(obligor.InputError, match="have overrides already"):
        obligor.stress(scored, **how)
    again = obligor.validate(scored, overrides=pd.DataFrame({"firm_id": ["a", "c"], "pd": 0.02}))
    assert again.overrides == obligor.validate(scored).overrides


@pytest.mark.parametrize("start", ["Oct 2017", "2017", "2017-10", "2017Q4", 2017])
def test_a_start_must_be_a_day(firms, start):
    with pytest.raises(obligor.InputError, match="first day"):
        obligor.score(firms, overrides=table(pd=0.1, start=start))


def test_a_column_that_is_not_read_and_a_very_high_pd_are_noted(firms, tmp_path):
    notes = obligor.score(firms, tmp_path / "o.csv", overrides=table(pd=0.5, new_pd=0.05)).notes
    assert all(each in " ".join(notes) for each in ("new_pd is not read", "first 50%, in row 1"))
