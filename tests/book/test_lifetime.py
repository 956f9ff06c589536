import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

import obligor
from tests.support import sized

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
CALM = {"calm": {}}


def by_loan(book, tmp_path, scenarios=CALM, **options):
    detail = tmp_path / "loans.parquet"
    result = obligor.stress(
        book, tmp_path / "o.csv", scenarios=scenarios, lifetime=True, detail=detail, **options
    )
    rows = pd.read_parquet(detail).dropna(subset="lifetime_loss").sort_values("row")
    return result, {name: some.lifetime_loss.to_numpy() for name, some in rows.groupby("scenario")}


def plain_loop(cumulative, loan, steps=(), per_year=1):
    """Month by month. `cumulative` has the PDs of years 1, 2 and so on; a step, its two shifts."""
    forward = 1 - (1 - np.array(cumulative)) / (1 - np.r_[0, cumulative[:-1]])
    alive, loss = 1.0, 0.0
    for month in range(math.ceil(12 * loan.maturity)):
        year, step = month // 12, month * per_year // 12
        shift, lgd_shift = steps[step] if step < len(steps) else (0, 0)
        pd_now = ndtr(ndtri(forward[min(year, len(forward) - 1)]) + shift)
        defaults = alive * (1 - (1 - pd_now) ** min(1 / 12, loan.maturity - month / 12))
        discount = (1 + loan.discount_rate) ** -min(year + 1, loan.maturity)
        loss += defaults * min(loan.lgd + lgd_shift, 1) * loan.ead * discount
        alive -= defaults
    return loss


def test_a_constant_hazard_gives_a_geometric_series(tmp_path, device):
    book = pd.DataFrame(
        {"pd": [0.02, 0.3, 0, 1], "maturity": [10, 3, 5, 4], "ead": 100, "lgd": 0.4}
    )
    result, found = by_loan(book, tmp_path, discount_rate=0.05, device=device)
    ratio = (1 - book.pd) / 1.05
    expected = 40 * book.pd / 1.05 * (1 - ratio**book.maturity) / (1 - ratio)
    assert_allclose([found["base"], found["calm"]], [expected] * 2, 1e-12)
    assert result.scenarios[0]["lifetime_loss"] == pytest.approx(expected.sum())
    assert any("constant hazard for 4 firms" in note for note in result.notes)


def test_scenarios_and_term_structures_against_a_plain_loop(tmp_path, device):
    random, count = np.random.default_rng(0), sized(203, 13)
    cumulative = np.cumsum(random.uniform(0.001, 0.08, (3, count)), axis=0)
    firms = pd.DataFrame(dict(zip(["pd", "pd_2y", "pd_3y"], cumulative, strict=True)))
    firms = firms.assign(firm_id=firms.index, sector=np.resize(["a", "b"], count))
    book = firms.sample(2 * count, replace=True, random_state=0).assign(
        ead=random.lognormal(0, 1, 2 * count),
        lgd=random.uniform(0.1, 1, 2 * count),
        maturity=random.uniform(0.05, 7, 2 * count),
        discount_rate=random.uniform(0, 0.1, 2 * count),
    )
    shifts, lgds = [0.1, 0.4, 0.6, 0.5, 0.3, -0.1], [0, 0.1, 0.2, 0.2, 0.1, 0]
    scenarios = {
        "path": {"probit_shift": shifts, "lgd_shift": lgds, "periods_per_year": 4, "weight": 30},
        "once": {"probit_shift": -0.2, "weight": 70},
        "unweighted": {"probit_shift": 1},
    }
    result, found = by_loan(book, tmp_path, scenarios, device=device)
    paths = {"base": (), "path": (list(zip(shifts, lgds, strict=True)), 4), "once": ([(-0.2, 0)],)}
    expected = {
        name: np.array([plain_loop([x.pd, x.pd_2y, x.pd_3y], x, *path) for x in book.itertuples()])
        for name, path in paths.items()
    }
    expected["weighted"] = 0.3 * expected["path"] + 0.7 * expected["once"]
    by_sector = result.table("sector").to_pandas().dropna(subset="lifetime_loss")
    for name, losses in expected.items():
        assert_allclose(found[name], losses, 1e-9, err_msg=name)
        sums = pd.Series(losses).groupby(book.sector.to_numpy()).sum()
        assert_allclose(by_sector[by_sector.scenario == name].lifetime_loss, sums)
    assert result.lifetime_loss == pytest.approx(expected["weighted"].sum())


def test_a_hybrid_gives_the_term_structure(history, hybrid, tmp_path):
    book = history.drop_duplicates("firm_id")[:300].assign(discount_rate=0.04)
    scored = obligor.score(book, model=hybrid, horizons=range(1, 6))
    years = scored.filter(regex=r"^pd(_\dy)?$").to_numpy()
    expected = [plain_loop(pds, loan) for pds, loan in zip(years, book.itertuples(), strict=True)]
    assert_allclose(by_loan(book, tmp_path, model=hybrid)[1]["base"], expected, 1e-9)


def test_the_hazard_is_even_between_two_given_years(tmp_path):
    book = pd.DataFrame({"pd": [0.1], "pd_3y": 1 - 0.9 * 0.8**2, "maturity": 2, "lgd": 1})
    result, found = by_loan(book, tmp_path)
    assert found["base"] == pytest.approx([1 - 0.9 * 0.8])
    assert any("is not discounted" in note for note in result.notes)


def test_gaps_in_a_loans_terms_are_noted(tmp_path):
    book = pd.DataFrame({"pd": 0.1, "lgd": 1, "maturity_date": ["2020-01-01", None]})
    result, found = by_loan(book.assign(risk_free_rate=0.25), tmp_path, as_of="2026-01-01")
    assert found["base"][0] == pytest.approx(0.1 / 1.25)
    for phrase in "1 loan past maturity", "1 loan is taken as 2.5 years", "at the risk-free rate":
        assert any(phrase in note for note in result.notes)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"calm": 0.7}, "add up to 0.7"),
        ({"clam": 1}, "Did you mean 'calm'"),
        ({"calm": -1}, "zero"),
    ],
)
def test_unusable_weights(weights, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.stress(pd.DataFrame({"pd": [0.1]}), scenarios=CALM, weights=weights)
