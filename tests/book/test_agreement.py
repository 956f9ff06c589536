"""Every command gives one book the same PDs and the same expected loss, whatever the options.

The cases cover each pair of `CHOICES`. A new option belongs there, and in `plain.py`.
"""

import itertools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import obligor
from obligor.models.file import save_model
from obligor.portfolio.synthetic import portfolio_batches
from tests.book import plain
from tests.support.pooling import loosen_the_bound
from tests.support.servers import dask_cluster

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")

CHOICES = {
    "source": ["merton", "hybrid", "sized", "accounts", "column"],
    "anchor": ["unanchored", "anchored"],
    "loans": ["one", "several", "tape"],
    "defaults": ["performing", "defaults", "stages"],
    "reading": ["ours", "layout"],
    "currencies": ["euro", "currencies"],
    "format": ["parquet", "csv", "folder"],
    "order": ["sorted", "shuffled"],
    "batch": ["whole", "batches"],
    "workers": ["thread", "threads", "dask"],
    "scale": ["master", "agency"],
    "draws": ["exact", "pooled", "grouped"],
    "judgement": ["unjudged", "overridden"],
}
BORROWERS, BATCH_ROWS, BASE_RATE, SHIFT = 3000, 700, 0.03, 0.3
RATES = {"EUR": 1.0, "USD": 0.9, "JPY": 0.006}
THEIRS = {"market_cap": "Boersenwert", "ead": "Obligo"}
IN_THEIRS = {"equity_vol": 100, "lgd": 100, "interest_expense": -1}
SCENARIO = f"[slump]\nprobit_shift = {SHIFT}\n"
EXACT = {"rtol": 1e-9, "atol": 1e-300}


def is_possible(case):
    return case["anchor"] == "unanchored" or case["source"] in ("hybrid", "sized", "accounts")


def pairs_in(case):
    return set(itertools.combinations(case.values(), 2))


def covering_cases():
    """Of many drawn cases, take the one with the most pairs not yet covered, until none is left."""
    random = np.random.default_rng(0)
    drawn = ({key: str(random.choice(each)) for key, each in CHOICES.items()} for _ in range(5000))
    cases = [(case, pairs_in(case)) for case in drawn if is_possible(case)]
    wanted = set().union(*(pairs for _, pairs in cases))
    while wanted:
        case, pairs = max(cases, key=lambda each: len(each[1] & wanted))
        wanted -= pairs
        yield pytest.param(SimpleNamespace(**case), id="-".join(case.values()))


@pytest.fixture(scope="module")
def models(history):
    how = {"features": plain.RATIOS, "folds": 2, "device": "cpu"}
    sized = {"features": [*plain.RATIOS, "log_assets"]}
    sized["settings"] = {"floor": history.total_assets.median()}
    return {
        "sized": obligor.train(history, kind="hybrid", **how | sized),
        "hybrid": obligor.train(history, kind="hybrid", **how),
        "accounts": obligor.train(history, kind="logit", **how),
    }


@pytest.fixture(scope="module")
def borrowers():
    """Each borrower has one row, and a second one, with a wilder share, for some further loans."""
    random = np.random.default_rng(24)
    firms = next(portfolio_batches(BORROWERS, seed=24, listed_share=0.6, dirt=0)).to_pandas()
    firms = firms.drop(columns=["year", "default", "ead", "lgd", "maturity"]).assign(
        firm_id=[f"F{number:04}" for number in range(BORROWERS)],
        group_id=[f"G{number % 60}" if number < 200 else None for number in range(BORROWERS)],
        equity_return=firms.equity_return.fillna(0).where(firms.market_cap.notna()),
        given=np.where(random.random(BORROWERS) < 0.02, np.nan, random.beta(1, 40, BORROWERS)),
    )
    wilder = firms.assign(equity_vol=firms.equity_vol * 1.2, given=firms.given * 1.2)
    rows = pd.concat([firms, wilder], ignore_index=True)
    return rows.assign(merton=plain.merton_pd(rows))


@pytest.fixture(scope="module")
def scheduler():
    """Its workers are threads of this process, so that they see the small batches too."""
    with dask_cluster(n_workers=2, processes=False, protocol="tcp://") as cluster:
        yield cluster.scheduler_address


def made_up_book(case, borrowers):
    """Return the rows of the input, and the loans, which are the same rows unless on a tape."""
    random = np.random.default_rng(0)
    firms = loans = borrowers[:BORROWERS]
    if case.loans == "several":
        loans = pd.concat([firms, borrowers.sample(2000, replace=True, random_state=0)])
    elif case.loans == "tape":
        names = [*random.choice(firms.firm_id, 5000), "not in the book"]
        loans = pd.DataFrame({"firm_id": names})
    count = len(loans)
    currency = random.choice(list(RATES) if case.currencies == "currencies" else ["EUR"], count)
    loans = loans.reset_index(drop=True).assign(
        loan_id=[f"L{number}" for number in range(count)],
        ead=random.lognormal(3, 1, count) / pd.Series(currency).map(RATES),
        lgd=random.uniform(0.1, 0.9, count),
        currency=currency,
        in_default=random.random(count) < (0 if case.defaults == "performing" else 0.03),
    )
    if case.order == "shuffled":
        firms, loans = (rows.sample(frac=1, random_state=1) for rows in (firms, loans))
    else:
        loans = loans.sort_values("firm_id", kind="stable")
    firms, loans = firms.reset_index(drop=True), loans.reset_index(drop=True)
    return firms if case.loans == "tape" else loans, loans


def written(rows, name, case):
    rows = rows.drop(columns="merton", errors="ignore").rename(columns={"given": "pd"})
    if case.defaults == "stages" and "in_default" in rows:
        rows["IFRS9 Stage"] = np.where(rows.in_default, 3, 1 + rows.index % 2)
    if case.reading == "layout":
        rows = rows.assign(
            **{ours: rows[ours] * IN_THEIRS[ours] for ours in IN_THEIRS if ours in rows}
        )
        rows = rows.rename(columns=THEIRS)
    unwanted = {"pd": case.source != "column", "in_default": case.defaults != "defaults"}
    rows = rows.drop(columns=[name for name in rows if unwanted.get(name)])
    if case.format == "csv":
        rows.to_csv(name := f"{name}.csv", index=False)
    elif case.format == "parquet":
        rows.to_parquet(name := f"{name}.parquet", row_group_size=BATCH_ROWS)
    else:
        Path(name).mkdir()
        for number, part in rows.groupby(np.arange(len(rows)) * 3 // len(rows)):
            part.to_parquet(f"{name}/{number}.parquet", index=False)
    return name


def plain_pds(case, firms, model, factor):
    """Return each row's PD, and whether a model gave it."""
    if case.source in ("merton", "column"):
        return firms.merton if case.source == "merton" else firms.given, None
    if case.source in ("hybrid", "sized"):
        return plain.with_odds_factor(plain.hybrid_pd(firms, model), factor), firms.firm_id.notna()
    by_model = plain.with_odds_factor(plain.logit_pd(firms, model), factor)
    return firms.merton.fillna(by_model), firms.merton.isna()


@pytest.mark.thorough
@pytest.mark.parametrize("case", list(covering_cases()))
def test_all_commands_agree_with_pandas(case, borrowers, models, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if case.batch == "batches":
        for module in ("tables.parquet", "tables.source", "book.passes"):
            monkeypatch.setattr(f"obligor.{module}.BATCH_ROWS", BATCH_ROWS)
        monkeypatch.setattr("obligor.tables.formats.text.stream.PIECE_BYTES", 100_000)
        monkeypatch.setattr("obligor.api.stress.PORTION_ROWS", BATCH_ROWS)
    is_pooled = case.draws == "pooled"
    if is_pooled:  # within the true bound, so small a book would have no pool
        loosen_the_bound(monkeypatch)
    firms, loans = made_up_book(case, borrowers)
    book, model = written(firms, "book", case), models.get(case.source)
    Path("slump.toml").write_text(SCENARIO)

    rating = {"pd_from": "column"} if case.source == "column" else {}
    if model:
        rating["model"] = "model.obligor"
        save_model(model, tmp_path / "model.obligor")
    if case.anchor == "anchored":
        rating["base_rate"] = BASE_RATE
    overriding = pd.Series(dtype=float)
    if case.judgement == "overridden":
        overriding = pd.Series(np.geomspace(1e-4, 0.4, 300), borrowers.firm_id[:BORROWERS:10])
        overriding.to_frame("pd").assign(start="2020-01-01", end=None).to_csv("overrides.csv")
        rating["overrides"] = "overrides.csv"
    lending = {"fx": RATES} if case.currencies == "currencies" else {}
    if case.loans == "tape":
        lending["exposures"] = written(loans, "tape", case)
    reading = {}
    if case.reading == "layout":
        told = {"columns": THEIRS, "percent": ["equity_vol", "lgd"]}
        assert obligor.check(book, "layout.toml", **lending, **told).problems == []
        reading["layout"] = "layout.toml"
    local = reading | {"threads": 1 if case.workers == "thread" else 2, "device": "cpu"}
    shared = {"scheduler": request.getfixturevalue("scheduler")} if case.workers == "dask" else {}

    graded = rating | {"scale": case.scale}
    factor = obligor.score(book, "scored.parquet", **graded, **local).odds_factor or 1.0
    pds, by_model = plain_pds(case, firms, model, factor)
    is_flagged = firms.get("in_default", pd.Series(False, firms.index))
    if case.anchor == "anchored":
        assert pds[by_model & ~is_flagged].mean() == pytest.approx(BASE_RATE, rel=1e-5)
    pds = firms.firm_id.map(overriding).fillna(pds)
    of_rows = pds.mask(is_flagged, 1.0)
    assert_allclose(pd.read_parquet("scored.parquet").pd, of_rows, **EXACT)
    if model:
        explained = obligor.explain(book, what_if={"loss": 1e-14}, **graded, **local).firms
        assert_allclose(explained["pd"], of_rows, **EXACT)
        assert_allclose(explained["pd_after_loss"], of_rows, **EXACT)
        assert explained["rating"].to_pylist() == list(pd.read_parquet("scored.parquet").rating)

    loans = plain.loans_with_pds(firms.assign(pd=pds), loans, RATES)
    losses = [plain.expected_loss(loans), plain.expected_loss(loans, SHIFT)]
    exposure = loans.exposure[loans.pd.notna()].sum()
    assert losses[1] > losses[0] > 0

    # A scored file is the same book, and needs the model no more.
    for source, options in ((book, rating), ("scored.parquet", {})):
        options = options | lending | local | shared
        if source != book and case.source == "column":
            options["pd_from"] = "column"
        stressed = obligor.stress(source, scenarios="slump.toml", **options)
        assert_allclose(stressed["expected_loss"], losses, **EXACT)
        assert_allclose(stressed["exposure"], exposure, **EXACT)
        options["group_defaults"] = case.draws == "grouped"
        simulated = obligor.simulate(source, paths=1000, pool=is_pooled, **options)
        assert_allclose(simulated.expected_loss, losses[0], **EXACT)
        by_loan = simulated.contributions.to_pandas().set_index("loan_id").loc[loans.loan_id]
        assert_allclose(by_loan.expected_loss.fillna(0), (loans.pd * loans.loss).fillna(0), **EXACT)
        shortfall = simulated.expected_shortfall["0.99"]
        assert_allclose(by_loan["shortfall_0.99"].sum(), shortfall, **EXACT)
        if is_pooled:
            assert simulated.pooling["pooled"] > BORROWERS / 3
            pooled, exact = (  # ten paths in the tail would leave more noise than the pool's error
                obligor.simulate(source, paths=10_000, pool=pool, **options).expected_shortfall
                for pool in (True, False)
            )
            assert pooled["0.99"] == pytest.approx(exact["0.99"], rel=0.01)
    under = obligor.simulate(
        book, scenarios="slump.toml", paths=1000, pool=is_pooled, **rating, **lending, **local
    )
    assert_allclose(under.expected_loss, losses[1], **EXACT)

    obligor.stress(book, scenarios="slump.toml", detail="detail.csv", **rating, **lending, **local)
    detail = pd.read_csv("detail.csv").query("scenario == 'base'").set_index("loan_id")
    rated = loans[loans.pd.notna()]
    assert_allclose(detail.pd[rated.loan_id], rated.pd, **EXACT)

    how = {"scenarios": "slump.toml", "discount_rate": 0.0} | rating | lending | local
    provided = obligor.provision(book, **how).by_loan.to_pandas().set_index("loan_id")
    assert_allclose(provided.ecl_12m[rated.loan_id].sum(), losses[1], **EXACT)
    assert (provided.stage[loans.loan_id] == 3).tolist() == loans.in_default.tolist()
    yearly = obligor.simulate(
        book, years=1, paths=1000, pool=is_pooled, **rating, **lending, **local
    )
    assert_allclose(yearly.expected_loss, losses[0], **EXACT)

    config = {"input": book, "output": "nights", "scenarios": "slump.toml"} | graded | lending
    config |= {"provision": True, "weights": {"slump": 1}, "discount_rate": 0}
    config |= {"part_rows": BATCH_ROWS} if case.batch == "batches" else {}
    devices = {key: value for key, value in local.items() if key not in reading}
    night = obligor.run(config | reading, "2026-12-18", **devices, **shared)
    if case.loans == "tape":  # whose defaults the night knows, and `score` does not
        of_rows = of_rows.mask(firms.firm_id.isin(loans.firm_id[loans.in_default]), 1.0)
    assert_allclose(pd.read_parquet(night.data).pd, of_rows, **EXACT)
    if case.loans != "tape":
        assert_array_equal(
            *(pd.read_parquet(each).rating.dropna() for each in (night.data, "scored.parquet"))
        )
    totals = night.manifest["comparison"]["tonight"]
    assert_allclose([totals["expected_loss"], totals["exposure"]], [losses[0], exposure], **EXACT)
    assert_allclose(pd.read_csv(night.reports / "stress.csv").expected_loss[:2], losses, **EXACT)
    of_night = pd.read_parquet(night.reports / "provision.parquet").set_index("loan_id")
    assert_allclose(
        of_night.loc[provided.index, ["row", "stage", "ecl"]],
        provided[["row", "stage", "ecl"]],
        **EXACT,
    )
    by_firm = pd.read_parquet(night.reports / "firms.parquet").set_index("firm_id")
    of_firms = (rated.pd * rated.loss).groupby(rated.firm_id).sum()
    assert_allclose(by_firm.expected_loss[of_firms.index], of_firms, **EXACT)
