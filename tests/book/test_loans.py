"""Several loans to a borrower, tapes, defaults and currencies."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from obligor_kernels.formulas.loans import frye_jacobs, lgd_risk
from tests.stress.test_stress import capital, correlation
from tests.support import HULL, HULL_PD, sized

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
OF_LOANS = ["ead", "lgd", "maturity"]
SLUMP = {"slump": {"equity_shock": -0.3, "factor_shift": -1}}


@pytest.fixture(scope="module")
def firms():
    panel = next(portfolio_batches(sized(3001, 130), seed=2, listed_share=0.9)).to_pandas()
    return panel.drop_duplicates("firm_id").reset_index(drop=True)


@pytest.fixture(scope="module")
def loans(firms):
    """One to five for each firm, in no order, each with its own terms."""
    random = np.random.default_rng(0)
    rows = firms.loc[firms.index.repeat(random.integers(1, 6, len(firms)))]
    rows = rows.sample(frac=1, random_state=0).reset_index(drop=True)
    count = len(rows)
    own = random.lognormal(0, 1, count), random.uniform(0, 1, count), random.uniform(0.2, 8, count)
    return rows.assign(**dict(zip(OF_LOANS, own, strict=True)))


def stressed(book, tmp_path, scenarios=SLUMP, **options):
    return obligor.stress(book, tmp_path / "out.csv", scenarios=scenarios, **options)


def figures(result):
    return result.table("sector").to_pandas().drop(columns="loans", errors="ignore")


def test_the_loans_of_a_borrower_default_together():
    book = pd.DataFrame({"firm_id": np.arange(40).repeat(10), "pd": 0.02, "ead": 10.0, "lgd": 0.5})
    result = obligor.simulate(book, paths=50_000, correlation=0.15)
    # The exact quantiles of 40 firms, by quadrature.
    assert (result.firms, result.loans, result.var) == (40, 400, {"0.99": 250, "0.999": 450})


def test_splitting_exposures_changes_no_figure(firms, tmp_path, device):
    parts = pd.concat([firms.assign(ead=firms.ead * share) for share in (0.5, 0.2, 0.3)])
    path = {"path": {"asset_shock": [-0.1, -0.3], "lgd_shift": 0.1}}
    options = {"device": device, "lifetime": True, "downturn_lgd": True}
    whole, split = (stressed(book, tmp_path, SLUMP | path, **options) for book in (firms, parts))
    pd.testing.assert_frame_equal(figures(whole), figures(split), rtol=1e-10)
    for one, other in zip(whole.scenarios, split.scenarios, strict=True):
        assert one["migration"] == other["migration"]
        assert [f["row"] for f in one["hardest_hit"]] == [f["row"] for f in other["hardest_hit"]]
    scored = (obligor.score(book, device="cpu") for book in (firms, parts))
    whole, split = (
        obligor.simulate(book, paths=sized(4000, 100), device=device) for book in scored
    )
    assert (split.firms, split.var) == (whole.firms, pytest.approx(whole.var))
    assert_allclose(split.borrowers["shortfall_0.99"], whole.contributions["shortfall_0.99"])


@pytest.mark.parametrize(("shift", "downturn"), [(0, False), (0.2, False), (-0.1, True)])
def test_each_loan_keeps_its_lgd_and_maturity(loans, tmp_path, device, shift, downturn):
    scenario, detail = {"s": {"probit_shift": 0.7, "lgd_shift": shift}}, tmp_path / "loans.parquet"
    result = stressed(
        loans, tmp_path, scenario, downturn_lgd=downturn, detail=detail, device=device
    )
    today = obligor.score(loans, device="cpu").pd
    after, lgd = ndtr(ndtri(today) + 0.7), loans.lgd
    if downturn:
        risk = (ndtri(today) - ndtri(today * lgd)) / np.sqrt(1 - correlation(today))
        lgd = np.fmax(lgd, ndtr(ndtri(after) - risk) / after)
    losses, step = after * (lgd + shift).clip(0, 1) * loans.ead, result.scenarios[1]
    needed = capital(after, loans.maturity.clip(1, 5)) * (loans.lgd + shift).clip(0, 1) * loans.ead
    assert (step["expected_loss"], step["capital"]) == pytest.approx((losses.sum(), needed.sum()))
    assert step["mean_pd"] == pytest.approx(after.groupby(loans.firm_id).first().mean())
    assert (step["firms"], step["loans"]) == (loans.firm_id[today >= 0].nunique(), today.count())
    rises = (losses - today * loans.lgd * loans.ead).groupby(loans.firm_id).sum().nlargest(5)
    assert {f["firm_id"]: f["loss_increase"] for f in step["hardest_hit"]} == pytest.approx(
        dict(rises)
    )
    found = pd.read_parquet(detail).query("scenario == 's'").sort_values("row")
    assert_allclose(found.expected_loss, losses, 1e-7, 1e-200)


def test_frye_and_jacobs():
    """MATLAB's manual, for a PD of 8%, an LGD of 40% and a correlation of 0.2."""
    risk = lgd_risk(-ndtri(0.08), -ndtri(0.08 * 0.4), 0.2)
    assert frye_jacobs(0.05, -ndtri(0.05), risk) == pytest.approx(0.3197, abs=5e-5)


@pytest.mark.parametrize("name", ["book.parquet", "book.csv"])
def test_loans_are_found_in_any_batch(firms, tmp_path, monkeypatch, name):
    """The first batches have no borrower twice."""
    book = pd.concat([firms, firms[::-1]])
    whole = stressed(book, tmp_path)
    book.to_csv(tmp_path / "book.csv", index=False)
    book.to_parquet(tmp_path / "book.parquet", index=False)
    monkeypatch.setattr("obligor.tables.parquet.BATCH_ROWS", 97)
    monkeypatch.setattr("obligor.tables.formats.text.stream.PIECE_BYTES", 20_000)
    found = stressed(tmp_path / name, tmp_path)
    pd.testing.assert_frame_equal(found.table().to_pandas(), whole.table().to_pandas())
    assert found.scenarios[0]["loans"] == 2 * found.scenarios[0]["firms"]


def test_rows_that_differ_take_the_highest_pd_and_years_stay_apart(tmp_path):
    book = pd.DataFrame(
        {
            "firm_id": ["a", "a", "a", "b", "b", None, None],
            "year": [2024, 2024, 2025, 2025, 2025, 2025, 2025],
            "pd": [0.01, 0.03, 0.1, np.nan, 0.2, 0.3, 0.4],
        }
    )
    result, simulated = stressed(book, tmp_path, lgd=1), obligor.simulate(book, paths=100, lgd=1)
    base = result.scenarios[0]
    assert (base["firms"], base["expected_loss"]) == (5, pytest.approx(1.26))
    assert (simulated.firms, simulated.expected_loss) == (5, pytest.approx(1.26))
    for notes in map(" ".join, (result.notes, simulated.notes)):
        assert "The rows of 1 borrower differ in PD (first 'a')" in notes
        assert "1 firm is in the book at more than one date or year" in notes
    assert "1 firm is in the book at more" in " ".join(stressed(book[1:4], tmp_path).notes)


def test_a_tape_gives_what_the_joined_book_gives(firms, loans, tmp_path):
    unmatched = pd.DataFrame(
        {"firm_id": ["nobody"] * 2, "ead": [5.0, 7.0], "lgd": 0.5, "maturity": 1}
    )
    idle = obligor.score(firms).dropna(subset="pd").firm_id.iloc[3]
    joined = loans[loans.firm_id != idle]
    tape = pd.concat([joined[["firm_id", *OF_LOANS]], unmatched]).rename(
        columns={"firm_id": "client"}
    )
    how = {"exposures": tape, "columns": {"firm_id": ["client", "firm_id"]}}
    found, expected = stressed(firms, tmp_path, **how), stressed(joined, tmp_path)
    for name in "firms", "loans", "exposure", "expected_loss", "capital", "mean_pd", "downgraded":
        assert found.scenarios[1][name] == pytest.approx(expected.scenarios[1][name]), name
    base, simulated = found.scenarios[0], obligor.simulate(obligor.score(firms), paths=500, **how)
    assert base["exposure_without_pd"] == pytest.approx(
        expected.scenarios[0]["exposure_without_pd"] + 12
    )
    assert simulated.exposure_without_pd == pytest.approx(base["exposure_without_pd"])
    assert simulated.expected_loss == pytest.approx(base["expected_loss"])
    by_loan = simulated.contributions.groupby("client")["shortfall_0.99"].sum()
    by_borrower = simulated.borrowers.to_pandas().set_index("firm_id")["shortfall_0.99"].dropna()
    assert_allclose(by_loan[by_borrower.index], by_borrower)
    assert by_borrower.sum() == pytest.approx(simulated.expected_shortfall["0.99"])
    for notes in map(" ".join, (found.notes, simulated.notes)):
        assert "No firm in the book for 2 loans with an exposure of 12.00 (first 'nobody'" in notes
        assert f"No loan for 1 firm (first {idle!r})" in notes
        assert "of the book are not used: ead, lgd, maturity" in notes


def test_a_loan_takes_the_row_that_its_firm_had_then(tmp_path):
    firms = pd.DataFrame({"firm_id": "007", "year": [2025, 2023, 2024], "pd": [0.3, 0.1, 0.2]})
    dates = ["2020-01-01", "2025-06-30", "2025-12-31", None]
    tape = pd.DataFrame({"firm_id": 7, "date": dates, "ead": [1, 10, 100, 1000], "lgd": 1})
    result = stressed(firms, tmp_path, exposures=tape)
    assert result.scenarios[0]["expected_loss"] == pytest.approx(0.1 + 2 + 30 + 300)
    note = "In firm_id, names that are spelt almost alike count as one name: took '7' for '007'."
    assert note in result.notes


@pytest.mark.parametrize("model", [None, "reference"])
def test_score_gives_a_defaulted_firm_a_pd_of_one(tmp_path, device, model):
    book = pd.DataFrame(HULL | {"in_default": ["no", "yes", None, "yes"]})
    book.loc[3, "market_cap"] = np.nan
    options = {"model": model, "scale": "master", "premium": True, "device": device}
    options["horizons"] = (1, 3) if model else (1,)
    summary = obligor.score(book, tmp_path / "pd.parquet", **options)
    rows = pd.read_parquet(tmp_path / "pd.parquet")
    assert rows.filter(regex=r"^pd(_3y)?$")[1::2].eq(1).all(axis=None)
    assert (list(rows.rating[1::2]), list(rows.status[1::2])) == (["D"] * 2, ["in_default"] * 2)
    assert rows.premium.isna().tolist() == [False, True] * 2
    assert summary.mean_pd == pytest.approx(rows.pd[0] if model else HULL_PD)
    assert (summary.ratings["D"], summary.not_scored, len(summary.riskiest)) == (2, 0, 2)


def test_defaults_stand_apart_with_their_own_capital(tmp_path, device):
    book = pd.DataFrame(
        {
            "firm_id": list("aabcd"),
            "pd": [0.01, 0.01, 0.02, np.nan, 0.05],
            "in_default": [0, 1, 0, 1, 0],
            "ead": [100, 200, 50, 10, 70],
            "lgd": 0.6,
            "best_estimate": [0.5, 0.7, np.nan, np.nan, np.nan],
        }
    )
    result = stressed(book, tmp_path, device=device, detail=tmp_path / "loans.parquet")
    alone, step = stressed(book.iloc[[2, 4]], tmp_path).scenarios[1], result.scenarios[1]
    for name in "firms", "exposure", "mean_pd", "expected_loss", "capital", "firms_without_pd":
        assert step[name] == pytest.approx(alone[name]), name
    apart = [step[f"{name}_in_default"] for name in ("firms", "exposure", "loss", "capital")]
    assert apart == pytest.approx([2, 310, 50 + 140 + 6, 10])
    assert step["by_rating"][-1]["rating"] == "D"
    loans = pd.read_parquet(tmp_path / "loans.parquet").query(
        "scenario == 'slump' and rating == 'D'"
    )
    assert (list(loans.pd), list(loans.expected_loss)) == ([1] * 3, pytest.approx([50, 140, 6]))
    simulated = obligor.simulate(book, paths=100, device=device)
    assert (simulated.exposure, list(simulated.in_default.values())) == (
        120,
        pytest.approx(apart[:3]),
    )


def test_a_base_rate_is_that_of_the_performing_firms(firms, tmp_path):
    book = firms.assign(in_default=firms.equity_vol > 0.6)
    summary = obligor.score(book, tmp_path / "pd.csv", model="reference", base_rate=0.02)
    assert summary.mean_pd == pytest.approx(0.02, 1e-4)


def test_a_large_financial_firm_has_a_quarter_more_correlation(tmp_path, device):
    book = pd.DataFrame({"pd": [0.01, 1e-5], "large_financial": True, "turnover": 5, "lgd": 1})
    floored = book.pd.clip(lower=0.0005)
    r, b = 1.25 * correlation(floored), (0.11852 - 0.05478 * np.log(floored)) ** 2
    needed = (ndtr((ndtri(floored) + r**0.5 * ndtri(0.999)) / (1 - r) ** 0.5) - floored) / (
        1 - 1.5 * b
    )
    assert stressed(book, tmp_path, device=device).scenarios[0]["capital"] == pytest.approx(
        needed.sum()
    )
    same = pd.concat([book[:1]] * 50)
    given = obligor.simulate(same, paths=500, correlation=r[0], device="cpu")
    assert obligor.simulate(same, paths=500, device="cpu").expected_shortfall == pytest.approx(
        given.expected_shortfall
    )


@pytest.mark.parametrize("name", ["stress", "simulate"])
def test_currencies_are_converted_or_refused(command, name):
    Path("book.csv").write_text("pd,ead,currency\n0.1,100,EUR\n0.1,200,usd\n0.1,5000,GBp\n")
    Path("fx.csv").write_text("currency,rate\nEUR,1\nUSD,0.5\nGBP,2\n")
    run = name, "book.csv", "-o", "out.csv", *(["--paths", 100] if name == "simulate" else [])

    def exposure(*options):
        found = command(*run, "--json", *options).json
        return found.get("scenarios", [found])[0]["exposure"], found["unit"]

    assert command(*run).refused("EUR, GBP, USD", "--fx EUR=1 GBP=RATE")
    assert command(*run, "--fx", "EUR=1", "USD=0.5").refused("has loans in GBP")
    assert command(*run, "--fx", "EUR=0").refused("above zero")
    assert exposure("--fx", "fx.csv") == exposure("--fx", "EUR=1,USD=0.5", "GBP=2") == (300, "EUR")
    assert exposure("--unit", "ead=EUR m") == (5300, "EUR millions")
    Path("book.csv").write_text("pd,ead,currency\n0.1,100,EUR\n0.1,200,\n")
    assert command(*run, "--fx", "EUR=1").refused("Row 2", "no currency")


@pytest.mark.parametrize(
    ("tape", "message"),
    [
        ({"ead": [1]}, "no column firm_id"),
        ({"firm_id": ["a"]}, "no column ead"),
        ({"firm_id": ["x"], "ead": [1]}, r"No firm_id .* \['x'\] and \['a'\]"),
        ({"firm_id": ["a"], "ead": [1], "lgd": [45]}, "lgd in row 1"),
        ({"firm_id": ["a"], "ead": [1], "in_default": ["maybe"]}, "'maybe' in in_default"),
    ],
)
def test_an_unusable_tape(tape, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.stress(pd.DataFrame({"firm_id": ["a"], "pd": [0.1]}), exposures=pd.DataFrame(tape))


@pytest.mark.parametrize("shocks", [-0.4, [-0.2, -0.5, -0.3]])
def test_a_simulation_under_a_scenario_has_its_loss_as_the_mean(loans, tmp_path, shocks):
    scenario = {"s": {"equity_shock": shocks, "lgd_shift": 0.1, "periods_per_year": 4}}
    how = {"scenarios": scenario, "downturn_lgd": True, "model": "reference"}
    [_, expected], found = (
        stressed(loans, tmp_path, **how).summary,
        obligor.simulate(loans, paths=4000, **how),
    )
    assert (found.years, found.expected_loss) == pytest.approx(
        (expected["years"], expected["loss"])
    )
    low, high = found.expected_loss_interval
    assert abs(found.simulated_expected_loss - expected["loss"]) < high - low
    with pytest.raises(obligor.InputError, match="takes one scenario"):
        obligor.simulate(loans, scenarios=scenario | SLUMP)
    with pytest.raises(obligor.InputError, match="act under a scenario"):
        obligor.simulate(loans, downturn_lgd=True)


@pytest.mark.parametrize(
    ("dated", "as_of", "expected"),
    [
        ({"date": ["2026-09-29", "2026-10-30"]}, "2026-09-30", 0.01),
        ({"date": ["2026-09-29", "2026-10-30"]}, "2026-10-31", 0.05),
        ({"date": ["2026-09-29", "2026-10-30"]}, None, 0.05),
        ({"year": [2025, 2026]}, "2026-09-30", 0.05),
    ],
)
def test_a_loan_without_a_date_takes_no_pd_from_after_the_day(dated, as_of, expected, tmp_path):
    book = pd.DataFrame({"firm_id": "A", "pd": [0.01, 0.05]} | dated)
    tape = pd.DataFrame({"firm_id": ["A"], "ead": 100, "lgd": 0.5})
    found = obligor.stress(book, tmp_path / "s.csv", exposures=tape, pd_from="column", as_of=as_of)
    assert found.scenarios[0]["expected_loss"] == pytest.approx(50 * expected)
    assert any("are after" in note for note in found.notes) == (expected == 0.01)
