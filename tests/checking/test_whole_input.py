"""A decision belongs to the input: not to the order of its rows, a batch, a file or a part."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from tests.support import hull

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
ROWS, FEW = 240, 30


def clean_book():
    rows = next(portfolio_batches(ROWS, seed=5, listed_share=1, dirt=0)).to_pandas()
    rows = rows.drop(columns=["year", "sector"]).assign(firm_id=[f"F{k:03}" for k in range(ROWS)])
    return rows.assign(date="2025-04-03", ead=250.0, default=rows.index % 7 == 0)


def is_few(rows):
    return rows.index < FEW


def few_show_a_decimal_comma(rows):
    rows = rows.assign(ead=np.where(is_few(rows), 1_250_000.0, 250_000.0))
    numbers = rows.select_dtypes(float).columns.drop("ead")
    theirs = rows.assign(
        **{name: rows[name].map(lambda x: f"{x * 1e12:.0f}e-12") for name in numbers}
    )
    return theirs.assign(ead=np.where(is_few(rows), "1.250.000", "250.000")), rows


def few_show_the_day_first(rows):
    dates = {"date": np.where(is_few(rows), "13/04/2025", "03/04/2025"), "maturity": "05/06/2028"}
    iso = {"date": np.where(is_few(rows), "2025-04-13", "2025-04-03"), "maturity": "2028-06-05"}
    return rows.assign(**dates), rows.assign(**iso)


def few_have_a_maturity_date(rows):
    dates = np.where(is_few(rows), "2029-12-31", None)
    return rows.assign(maturity=dates), rows.drop(columns="maturity").assign(maturity_date=dates)


def few_have_the_usual_sign(rows):
    signs = np.where(is_few(rows), -1, 1)
    return rows.assign(sales=-signs * rows.sales), rows.assign(sales=signs * rows.sales)


def few_have_the_other_sign(rows):
    rows = rows.assign(sales=np.where(is_few(rows), -1, 1) * rows.sales)
    return rows, rows


def few_are_of_another_quarter(rows):
    periods = np.where(is_few(rows), "Q1", "Q4")
    flows = {
        name: rows[name] / 4 for name in ("sales", "gross_profit", "ebit", "ebitda", "net_income")
    }
    return rows.assign(fiscal_period=periods, **flows), rows


def few_have_a_high_rate(rows):
    rows = rows.assign(risk_free_rate=np.where(rows.index < 4, 0.22, 0.03))
    rows.loc[rows.index[4:FEW], "equity_vol"] = 7.0
    return rows, rows


def few_show_a_scale_beyond_d(rows):
    return rows.assign(rating=np.where(is_few(rows), "E", np.resize(["BB", "D"], len(rows)))), rows


SURPRISES = [
    few_show_a_decimal_comma,
    few_show_the_day_first,
    few_have_a_maturity_date,
    few_have_the_usual_sign,
    few_have_the_other_sign,
    few_are_of_another_quarter,
    few_have_a_high_rate,
    few_show_a_scale_beyond_d,
]


def saved(rows, order, form, name):
    rows = {"first": rows, "last": rows[::-1], "anywhere": rows.sample(frac=1, random_state=0)}[
        order
    ]
    Path(name).mkdir()
    kind, files = form
    for number, part in rows.groupby(np.arange(len(rows)) * files // len(rows)):
        if kind == "csv":
            part.to_csv(f"{name}/{number}.csv", index=False, sep="\t")
        else:
            schema = pa.Schema.from_pandas(rows, preserve_index=False)
            part.to_parquet(
                f"{name}/{number}.parquet", row_group_size=FEW, schema=schema, index=False
            )
    return name if files > 1 else f"{name}/0.{kind}"


def by_firm(table, *names):
    return pd.DataFrame(table).set_index("firm_id").sort_index()[list(names)]


def results(source, name):
    """What every command makes of a book."""
    how = {"model": "reference", "base_rate": 0.02}
    obligor.score(source, f"{name}.parquet", **how)
    scored = by_firm(pd.read_parquet(f"{name}.parquet"), "pd", "reason")
    stressed = obligor.stress(
        source, scenarios="mild-recession", lifetime=True, as_of="2025-12-31", **how
    )
    config = {
        "input": source,
        "output": f"{name}-nights",
        "part_rows": FEW,
        "scenarios": "mild-recession",
    }
    night = obligor.run(config | how, "2025-12-31")
    nightly = by_firm(pd.read_parquet(night.data), "pd", "reason")
    pd.testing.assert_frame_equal(nightly, scored, rtol=1e-9)
    model = obligor.train(source, kind="lda", features="gross_margin,ebit_to_assets", folds=2)
    [checked] = obligor.check(source).files
    figures = [
        *scored.pd,
        *by_firm(obligor.explain(source, **how).firms.to_pandas(), "pd").pd,
        *stressed["lifetime_loss"].to_pylist(),
        *stressed["capital"].to_pylist(),
        *pd.read_csv(night.reports / "stress.csv").capital,
        obligor.simulate(source, paths=100, **how).expected_loss,
        *(row["coefficient"] for row in model.fitted["tables"]["coefficients"]),
        obligor.validate(source, score="ead").auroc,
    ]
    doubts = {re.sub(r"\(first.*", "", each["message"]) for each in checked.doubts}
    return figures, list(scored.reason.fillna("")), doubts


@pytest.mark.thorough
@pytest.mark.parametrize("surprise", SURPRISES, ids=lambda each: each.__name__)
def test_every_command_decides_alike_however_the_rows_come(surprise, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    theirs, meant = surprise(clean_book())
    figures, reasons, _ = results(saved(meant, "first", ("parquet", 1), "meant"), "meant")
    monkeypatch.setattr("obligor.tables.formats.text.stream.PIECE_BYTES", 6000)
    for module in ("tables.parquet", "tables.source", "book.passes"):
        monkeypatch.setattr(f"obligor.{module}.BATCH_ROWS", FEW)
    arrangements = [
        ("first", ("csv", 1)),
        ("last", ("csv", 1)),
        ("last", ("csv", 8)),
        ("first", ("parquet", 8)),
        ("last", ("parquet", 1)),
        ("anywhere", ("csv", 3)),
    ]
    all_doubts = []
    for number, (order, form) in enumerate(arrangements):
        found = results(saved(theirs, order, form, f"theirs{number}"), f"theirs{number}")
        assert_allclose(found[0], figures, rtol=1e-6, err_msg=f"{order} {form}")
        assert found[1] == reasons, (order, form)
        all_doubts.append(found[2])
    assert all(doubts == all_doubts[0] for doubts in all_doubts)


@pytest.mark.parametrize("place", [0, 150, 300])
@pytest.mark.parametrize(
    ("usual", "odd", "pd_cell"), [("123.125", "12,5", "0.01"), ("123,125", "12.5", "0,01")]
)
def test_one_odd_cell_does_not_multiply_the_others(
    stressed, monkeypatch, place, usual, odd, pd_cell
):
    monkeypatch.setattr("obligor.tables.formats.text.stream.PIECE_BYTES", 1000)
    cells = [usual] * 300
    cells.insert(place, odd)
    pd.DataFrame({"pd": pd_cell, "ead": cells}).to_csv("tape.csv", index=False, sep="\t")
    assert stressed("tape.csv").refused(repr(odd), "--decimal point or --decimal comma")
    found = stressed("tape.csv", "--decimal", "point" if "." in usual else "comma")
    assert found["exposure"] == pytest.approx(300 * 123.125)
    assert f"no number in 1 cell, left empty (first {odd!r} in row {place + 1})" in found["notes"]


def test_columns_that_each_show_their_own_mark_are_read(stressed):
    pd.DataFrame({"pd": "0,01", "ead": ["1.5", "2.25", "3.125"]}).to_csv("tape.csv", index=False)
    assert stressed("tape.csv")["exposure"] == 6.875


@pytest.mark.parametrize("odd", ["AR", "TR"])
def test_a_few_odd_rows_pass_wherever_their_folder_sorts(command, odd):
    book = hull(200, risk_free_rate=[0.75] * 3 + [0.03] * 197, country=[odd] * 3 + ["DE"] * 197)
    book.to_parquet("book", partition_cols=["country"])
    Path("night.toml").write_text('input = "book"\noutput = "nights"\n')
    for words in (
        ["score", "book", "-o", "pd.csv"],
        ["run", "night.toml", "--as-of", "2026-01-01"],
    ):
        assert "implausible as a fraction, in 3 rows" in command(*words).out


def test_a_stream_that_contradicts_its_first_rows_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("obligor.tables.source.BATCH_ROWS", FEW)
    theirs, _ = few_have_the_usual_sign(clean_book())
    reader = pa.Table.from_pandas(theirs, preserve_index=False).to_reader(max_chunksize=FEW)
    with pytest.raises(obligor.InputError, match=r"contradict.*Save it to a file"):
        obligor.score(reader, tmp_path / "pd.csv", model="reference", threads=1)
    assert not list(tmp_path.iterdir())
