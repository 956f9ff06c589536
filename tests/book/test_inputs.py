"""What a stress test takes from a book and from its scenarios."""

from pathlib import Path

import pandas as pd
import pytest

import obligor
from tests.support import hull

LOANS = pd.DataFrame({"pd": 0.01, "ead": 100, "lgd": 0.45, "maturity": [1, 2, 3]})
DATES = ["2027-12-31", "2028-12-30", "2029-12-31"]


def base(book, tmp_path, **options):
    result = obligor.stress(book, tmp_path / "out.csv", **{"scenarios": {"s": {}}} | options)
    return result.scenarios[0]["rwa"], " ".join(result.notes)


def test_a_maturity_in_months(tmp_path):
    months = LOANS.assign(maturity=[12, 24, 36])
    assert base(LOANS, tmp_path) == (pytest.approx(258, abs=0.5), "")
    with pytest.raises(obligor.InputError, match="maturity=UNIT"):
        base(months, tmp_path)
    assert base(months, tmp_path, units={"maturity": "months"}) == base(LOANS, tmp_path)


def test_no_maturity_is_held_or_made_up_in_silence(tmp_path):
    _, notes = base(LOANS.assign(maturity=[0.5, 12, None], turnover=[None, 9, 9]), tmp_path)
    for phrase in (
        "1 row as 1 year",
        "1 row as 5 years",
        "No maturity in 1 row",
        "No turnover in 1",
    ):
        assert phrase in notes


@pytest.mark.parametrize("name", ["maturity", "Maturity Date"])
def test_a_maturity_date(tmp_path, name):
    dated = LOANS.drop(columns="maturity").assign(**{name: DATES})
    dated.assign(date="2026-12-31").to_csv(tmp_path / "in.csv", index=False)
    expected = pytest.approx(base(LOANS, tmp_path)[0], rel=1e-3)
    assert base(tmp_path / "in.csv", tmp_path)[0] == expected
    assert base(dated, tmp_path, as_of="2026-12-31")[0] == expected
    with pytest.raises(obligor.InputError, match="--as-of"):
        base(dated, tmp_path)


def test_a_sector_is_the_same_in_any_spelling(tmp_path, monkeypatch):
    monkeypatch.setattr("obligor.book.passes.BATCH_ROWS", 2)
    book = hull(4, sector=["ENERGY", "Retail", "Energy", "Energy "], ead=1, lgd=1)
    oil = {"oil": {"sectors": {"energy": {"equity_shock": -0.6}}}}
    found, tidy = (
        obligor.stress(rows, tmp_path / "out.csv", scenarios=oil)
        for rows in (book, book.assign(sector=["Energy", "Retail", "Energy", "Energy"]))
    )
    pd.testing.assert_frame_equal(*(result.table("sector").to_pandas() for result in (found, tidy)))
    assert found.notes == [
        "In sector, names that are spelt almost alike count as one name: "
        "took 'ENERGY' for 'Energy', 'energy' for 'Energy'."
    ]
    losses = obligor.simulate(book.assign(pd=0.1), paths=100)
    assert [row["sector"] for row in losses.sectors if row["exposure"] == 3] == ["Energy"]


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_the_encoding_option_also_settles_a_scenario_file(command, encoding):
    LOANS.to_csv("in.csv", index=False)
    Path("s.toml").write_text('name = "Падение рынка"\nfactor_shift = -1', encoding)
    result = command(
        "stress", "in.csv", "--scenarios", "s.toml", "-o", "o.csv", "--encoding", "cp1251", "--json"
    )
    assert result.json["scenarios"][1]["scenario"] == "Падение рынка"


def test_shocks_in_percent(tmp_path):
    book = hull(ead=1, lgd=1)
    table = pd.DataFrame({"scenario": ["s"], "Vol shock (%)": [50], "Rate shift (%)": [0.25]})
    expected = obligor.stress(book, scenarios={"s": {"vol_shock": 0.5, "rate_shift": 0.0025}})
    pd.testing.assert_frame_equal(obligor.stress(book, scenarios=table), expected)
    with pytest.raises(obligor.InputError, match="a change of 5000%"):
        base(book, tmp_path, scenarios={"s": {"vol_shock": 50}})
    assert "a change of 25%" in base(book, tmp_path, scenarios={"s": {"rate_shift": 0.25}})[1]


@pytest.mark.parametrize("text", ["a = " + "[" * 100_000, "a." * 100_000 + "a = 1"], ids=["[", "."])
def test_deep_nesting_is_refused(command, text):
    LOANS.to_csv("in.csv", index=False)
    Path("s.toml").write_text(text)
    assert command("stress", "in.csv", "--scenarios", "s.toml", "-o", "o.csv").refused("too deeply")


def test_whole_numbers_beyond_any_type():
    with pytest.warns(obligor.ObligorWarning, match="standard deviations"):
        certain = obligor.stress(LOANS, scenarios={"s": {"factor_shift": -(10**25)}})
    assert certain.mean_pd.iloc[-1] == 1
    for shocks in ({"factor_shift": 10**400}, {"factor_shift": [1], "periods_per_year": 10**400}):
        with pytest.raises(obligor.InputError, match="must be a number"):
            obligor.stress(LOANS, scenarios={"s": shocks})
