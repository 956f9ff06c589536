"""A real book of 2,139 listed firms goes through every command, with made-up loans."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import obligor
from tests.book import plain

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")]

MODEL, TODAY, IN_TWO_YEARS = "reference-1", "2017-10-31", "2019-10-31"
RATES = {"USD": 1.0, "EUR": 1.16}
MARKET = ["market_cap", "equity_vol", "equity_return"]


def with_accounts(estimates, balance):
    """Return a book for `score`: each firm's estimates beside its last known balance sheet."""
    last_day = balance.firm_id.map(pd.to_datetime(estimates.set_index("firm_id").date))
    known = balance[pd.to_datetime(balance.date) <= last_day - pd.Timedelta(days=90)]
    sheets = known.sort_values("date").groupby("firm_id").tail(1).drop(columns=["date", "shares"])
    market = estimates[MARKET].where(estimates.merton_pd.notna())
    return estimates[["firm_id", "risk_free_rate"]].join(market).merge(sheets, "left", "firm_id")


def made_up_loans(firms):
    random, count = np.random.default_rng(0), 6000
    return pd.DataFrame(
        {
            "firm_id": random.choice(firms, count),
            "ead": random.lognormal(1, 1, count),
            "lgd": random.uniform(0.2, 0.7, count),
            "maturity": random.uniform(1, 5, count),
            "currency": random.choice(list(RATES), count),
            "in_default": random.random(count) < 0.005,
        }
    )


def test_the_cohort_goes_through_every_command(command, data):
    cohort = data / "cohort"
    sheets = ("--balance", cohort / "balance.csv", "--rate", 0.014, "--model", MODEL)
    assert command("calibrate", cohort / "prices.parquet", *sheets, "-o", "pd.parquet").code == 0
    firms = pd.read_parquet("pd.parquet")
    assert len(firms) == 2139
    assert firms.pd.notna().mean() >= 0.995
    judged = firms.merge(pd.read_csv(cohort / "outcomes.csv")).dropna(subset="pd")
    assert roc_auc_score(pd.to_datetime(judged.filed) <= IN_TWO_YEARS, judged.pd) >= 0.92
    without_prices = firms[firms.merton_pd.isna()]
    assert set(without_prices.pd_source) == {"hybrid_private"}
    assert without_prices.reason.str.endswith("the accounts alone").all()

    book = with_accounts(firms, pd.read_csv(cohort / "balance.csv"))
    book.to_parquet("2017-10-31.parquet")
    whole = ("--with-accounts", "-o", "book.csv")
    assert command("calibrate", cohort / "prices.parquet", *sheets, *whole).code == 0
    assert_allclose(obligor.explain("book.csv", model=MODEL).firms["pd"], firms.pd, rtol=1e-9)
    reasons = obligor.explain(book, model=MODEL).firms
    assert_allclose(reasons.pd, firms.pd, rtol=1e-9)
    assert reasons.reason_1[firms.pd > 0.05].notna().all()

    (tape := made_up_loans(firms.firm_id)).to_csv("tape.csv", index=False)
    loss = plain.expected_loss(plain.loans_with_pds(firms, tape, RATES))
    lending = {"exposures": "tape.csv", "fx": RATES}
    for source, options in (("pd.parquet", {}), ("2017-10-31.parquet", {"model": MODEL})):
        options |= lending
        base, crash = obligor.stress(source, scenarios="severe-recession", **options).to_pylist()
        assert_allclose(base["expected_loss"], loss, rtol=1e-9)
        assert crash["expected_loss"] > 1.5 * loss
        simulated = obligor.simulate(source, paths=20_000, **options)
        assert_allclose(simulated.expected_loss, loss, rtol=1e-9)
        assert simulated.simulated_expected_loss == pytest.approx(loss, rel=0.05)

    later = book.assign(market_cap=book.market_cap * 0.8)[10:]
    later.to_parquet("2017-11-01.parquet")
    later_loss = plain.expected_loss(
        plain.loans_with_pds(obligor.score(later, model=MODEL), tape, RATES)
    )
    config = {"input": "{as_of}.parquet", "output": "nights", "model": MODEL} | lending
    config["scenarios"] = "severe-recession"
    first, second = (obligor.run(config, day) for day in (TODAY, "2017-11-01"))
    in_default = firms.firm_id.isin(tape.firm_id[tape.in_default])
    assert_allclose(pd.read_parquet(first.data).pd, firms.pd.mask(in_default, 1), rtol=1e-9)
    change = second.manifest["comparison"]
    totals = [change[night]["expected_loss"] for night in ("before", "tonight")]
    assert_allclose(totals, [loss, later_loss], rtol=1e-9)
    assert (change["changes"]["gone"], change["changes"]["new"]) == (10, 0)
    assert change["changes"]["downgraded"] > 10 * change["changes"]["upgraded"]
