"""Faults that arose where each command opened a book in its own way."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import obligor
from obligor.book import repeats
from obligor.portfolio.synthetic import portfolio_batches
from obligor.tables.parquet import ParquetSource
from tests.support import HULL_PD, hull

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
DAY = "2026-12-18"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def firms():
    return next(portfolio_batches(1500, listed_share=0.7)).to_pandas()


@pytest.fixture(scope="module")
def with_changes(history):
    return obligor.train(
        history, kind="lda", features="current_ratio,current_ratio_change", folds=2
    )


def test_a_night_and_its_stress_test_have_one_loss():
    loans = {"firm_id": list("aabb"), "in_default": [1, 0, 0, 0], "market_cap": [3, 3, 3, 30]}
    hull(4, ead=100, lgd=0.5, **loans).to_csv("in.csv", index=False)
    config = {"input": "in.csv", "output": "n", "scenarios": "market-crash", "premium": True}
    night = obligor.run(config, DAY)
    base = json.loads((night.reports / "stress.json").read_text())["scenarios"][0]
    right = {"expected_loss": 100 * HULL_PD, "exposure": 200, "exposure_in_default": 200}
    for totals in (night.manifest["comparison"]["tonight"], base):
        assert {name: totals[name] for name in right} == pytest.approx(right)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0]])
def test_a_borrower_has_the_sector_and_turnover_that_any_of_its_rows_gives(order):
    rows = [("A", 100, "Energy", 5), ("A", 900, None, None), ("B", 1, "Energy", 5)]
    book = pd.DataFrame(rows, columns=["firm_id", "ead", "sector", "turnover"]).assign(pd=0.02)
    oil = {"oil": {"factor_shift": 0, "sectors": {"Energy": {"factor_shift": -3}}}}
    found = obligor.stress(book.iloc[order], scenarios=oil)
    assert (round(found.expected_loss[1], 2), round(found.rwa[0])) == (71.82, 886)


def test_rows_of_a_borrower_that_disagree_give_one_result_and_a_note():
    book = pd.DataFrame({"firm_id": "A", "pd": 0.02, "ead": 1, "sector": ["Retail", "Energy"]})
    results = [obligor.stress(rows, "o.csv", by="sector") for rows in (book, book[::-1])]
    assert results[0].table("sector") == results[1].table("sector")
    assert any("sector" in note and "'A'" in note for note in results[0].notes)


def test_a_scored_file_keeps_its_pds_unless_another_source_is_chosen(command, firms):
    listed = firms.query("market_cap > 0 and equity_vol > 0")
    obligor.score(listed, "pd.csv", model="reference")
    scored = pd.read_csv("pd.csv").dropna(subset="merton_pd")
    scored.to_csv("pd.csv", index=False)

    def stressed(*options):
        arguments = ("pd.csv", "--scenarios", "market-crash", "-o", "o.csv", *options)
        return command("stress", *arguments, "--json").json, command("stress", *arguments).out

    for options, column, source in (
        ((), "pd", "column"),
        (("--pd-from", "column"), "pd", "column"),
        (("--pd-from", "merton"), "merton_pd", "market"),
        (("--pd-from", "model", "--model", "reference"), "pd", "model"),
    ):
        found, shown = stressed(*options)
        loss = (scored[column] * scored.ead * scored.lgd).sum()
        assert found["scenarios"][0]["expected_loss"] == pytest.approx(loss, rel=1e-9)
        assert found["pd_sources"][source] == len(scored)
        assert f"{source}; {len(scored):,}" in shown
        assert ("Without --model" in shown) == (source == "column")
    refused = command("stress", "pd.csv", "--pd-from", "model", "-o", "o.csv")
    assert refused.refused("needs a --model")


def test_a_note_says_why_mertons_model_is_not_used():
    scored = obligor.score(hull(2).drop(columns="risk_free_rate"), rate=0.05)
    assert any("--rate" in note for note in obligor.stress(scored, "o.csv").notes)


def test_the_order_of_the_rows_does_not_change_the_draws(firms):
    book = obligor.score(firms)
    forwards, backwards = (obligor.simulate(rows, paths=2000) for rows in (book, book[::-1]))
    assert forwards.var == pytest.approx(backwards.var, rel=1e-12)


def test_an_error_names_the_row_of_the_input(monkeypatch):
    monkeypatch.setattr("obligor.book.passes.BATCH_ROWS", 4)
    book = pd.DataFrame({"firm_id": list("aaaaaabbbc"), "pd": 0.01, "pd_3y": [0.03] * 9 + [1.5]})
    for rows in (book, book.drop(columns="firm_id")):
        with pytest.raises(obligor.InputError, match="pd_3y in row 10 "):
            obligor.stress(rows, lifetime=True)


def test_a_stream_can_be_scored_by_a_model_of_changes(firms, with_changes):
    obligor.score(pl.from_pandas(firms).lazy(), "o.parquet", model=with_changes)
    expected = obligor.score(firms, model=with_changes).pd
    np.testing.assert_array_equal(pd.read_parquet("o.parquet").pd, expected)


def test_a_firm_named_total_is_a_firm():
    book = hull(3, firm_id=["Shell", "BP", "Total"], market_cap=[200, 90, 140], ead=[50, 50, 100])
    assert list(obligor.score(book).firm_id) == ["Shell", "BP", "Total"]


def test_the_feds_scenario_is_reversed_over_the_quarters_of_its_headline(data, firms):
    for file in (data / "fed").glob("*Domestic*"):
        shutil.copy(file, ".")
    Path("historical_notes.pdf").write_bytes(b"%PDF-1.4\n\0\0\0")
    severe, history = (min(Path().glob(f"*{name}*Domestic*")) for name in ("Severely", "Historic"))
    loss = obligor.stress(firms, "o.csv", scenarios=severe).summary[1]["loss"]
    [found] = obligor.stress(firms, scenarios=severe, reverse=loss).reverse
    assert found["scale"] == pytest.approx(1, abs=1e-6)
    with pytest.raises(obligor.InputError, match="would replace"):
        obligor.stress(firms, history, scenarios=severe)


def test_files_whose_categories_differ_are_one_book():
    Path("book").mkdir()
    for part in range(2):
        names = pd.Categorical([f"{part}_{number}" for number in range(100)])
        pd.DataFrame({"firm_id": names, "pd": 0.01, "ead": 1.0}).to_parquet(f"book/{part}.parquet")
    assert obligor.simulate("book", "o.csv", paths=500, lgd=1).expected_loss == pytest.approx(2)
    found = obligor.stress("book", exposures="book", lgd=1)
    assert found["expected_loss"][0].as_py() == pytest.approx(2)


def test_a_night_names_a_column_whose_types_do_not_go_together():
    hull(3, serial=2**60 + 1).to_parquet("a.parquet")
    hull(3, serial=1.5).to_parquet("b.parquet")
    with pytest.raises(obligor.InputError, match="'serial' as int64"):
        obligor.run({"input": "*.parquet", "output": "n"}, DAY)


@pytest.fixture
def readings(monkeypatch):
    """A list with an entry for each reading of book.parquet. `readings.then` follows each start."""

    class Readings(list):
        then = staticmethod(lambda: None)

    seen, usual = Readings(), ParquetSource.batches

    def batches(self, *arguments, **options):
        for number, batch in enumerate(usual(self, *arguments, **options)):
            if not number and self.label.endswith("book.parquet"):
                seen.append(self)
                seen.then()
            yield batch

    monkeypatch.setattr(ParquetSource, "batches", batches)
    return seen


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize(
    "options",
    [{}, {"reverse": 50.0}, {"detail": "d.csv", "lifetime": True}, {"base_rate": 0.02}],
    ids=str,
)
def test_a_stress_test_reads_its_input_twice_at_most(
    firms, with_changes, readings, copies, options
):
    pd.concat([firms] * copies).to_parquet("book.parquet")
    for model in ("reference", with_changes):
        readings.clear()
        obligor.stress("book.parquet", scenarios="mild-recession", model=model, **options)
        assert 1 <= len(readings) <= 2 + ("base_rate" in options)


@pytest.mark.parametrize("name", ["score", "explain", "stress", "simulate", "validate", "train"])
def test_an_input_that_changes_while_it_is_read_is_an_error(firms, readings, name):
    book = firms.assign(pd=0.01)
    book.to_parquet("book.parquet")

    def replace():
        book.assign(ead=book.ead * 2).to_parquet("new.parquet")
        Path("new.parquet").replace("book.parquet")

    readings.then = replace
    options = {"explain": {"model": "reference"}, "train": {"kind": "lda"}}.get(name, {})
    with pytest.raises(obligor.InputError, match="changed while it was being read"):
        getattr(obligor, name)("book.parquet", **options)


@pytest.mark.parametrize("most_held", [100, 10**6])
def test_repeats_are_counted_alike_in_memory_and_on_disk(most_held, monkeypatch):
    monkeypatch.setattr(repeats, "MOST_HELD", most_held)
    random, counter = np.random.default_rng(0), repeats.RepeatCounter()
    hashes = random.choice(random.integers(0, 2**64, 3000, np.uint64), 4000)
    for some in np.array_split(hashes, 50):
        counter.add(some.copy())
    assert counter.count() == (pd.Series(hashes).value_counts() > 1).sum()


def test_results_of_an_earlier_scoring_do_not_pass_for_the_new_ones(firms):
    obligor.score(firms, "hybrid.csv", model="reference", horizons=[1, 3])
    notes = obligor.score("hybrid.csv", "merton.csv").notes
    assert any("scored this input before" in note for note in notes)
    names = set(pd.read_csv("merton.csv"))
    assert not names & {"pd_source", "pd_3y", "rating", "merton_pd"}
    assert {"input_pd", "input_pd_source", "input_pd_3y"} <= names
    assert "market" in obligor.stress("merton.csv", "o.csv").pd_sources
    notes = obligor.simulate("hybrid.csv", model="reference", paths=500).notes
    assert any("scored this input before" in note for note in notes)


def lifetime_loss(book, **options):
    found = obligor.stress(book, "o.csv", lifetime=True, scenarios="mild-recession", **options)
    return found.summary[0]["lifetime_loss"]


def test_an_empty_horizon_counts_as_one_that_is_not_there():
    book = pd.DataFrame({"pd": [0.02], "pd_5y": 0.3, "ead": 1, "lgd": 1, "maturity": 10})
    yearly = ((1 - 0.3) / (1 - 0.02)) ** 0.25
    for rows in (book, book.assign(pd_3y=np.nan)):
        assert lifetime_loss(rows, discount_rate=0) == pytest.approx(1 - 0.7 * yearly**5)


@pytest.mark.parametrize("horizons", [[1], [1, 5]])
def test_a_scored_file_with_its_model_has_the_models_lifetime_loss(firms, horizons):
    scored = obligor.score(firms, model="reference", horizons=horizons)
    found = lifetime_loss(scored, model="reference", pd_from="column")
    assert found == pytest.approx(lifetime_loss(firms, model="reference"), rel=1e-9)


def test_a_loan_in_default_is_no_disagreement_and_not_among_the_riskiest():
    book = hull(3, firm_id=list("aab"), in_default=[1, 0, 0])
    assert not any("differ in PD" in note for note in obligor.stress(book, "o.csv").notes)
    assert [firm["row"] for firm in obligor.explain(book, model="reference").riskiest] == [2, 3]
