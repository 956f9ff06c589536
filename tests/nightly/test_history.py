import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from tests.nightly.test_review import GIVEN, book
from tests.release.surface import STORED

DATES = ["2026-12-11", "2026-12-14", "2026-12-15"]


@pytest.fixture
def nights(night_of, no_pages, tmp_path):
    (tmp_path / "o.csv").write_text(
        "firm_id,pd,reason,start,end\nF001,0.1,fraud,2026-12-14,2026-12-14\n"
    )
    books = [book([0.01, 0.02]), book([0.01, 0.03]), book([0.04])]
    for k in (2, 0, 1):
        night_of(DATES[k], books[k], overrides=tmp_path / "o.csv", **GIVEN)
    return tmp_path / "nights"


def test_a_firm_has_a_row_for_each_night_in_order(nights, command):
    found = command(
        "history", nights, "--firm", "F001", "-o", "h.csv", "--report", "h.html", "--json"
    ).json
    rows = pd.read_csv("h.csv")
    assert rows.as_of.tolist() == [row["as_of"] for row in found["rows"]] == DATES
    assert_allclose(
        rows[["pd", "model_pd", "expected_loss"]], [[0.02, 0.02, 1], [0.1, 0.03, 5], [np.nan] * 3]
    )
    assert rows.override_reason.fillna("").tolist() == ["", "fraud", ""]
    assert "not in that night's book" in found["notes"][0]
    assert command("history", nights, "--firm", "f001").refused("Did you mean 'F001'")
    assert command("history", nights, "--since", "2027-01-01").refused("no published night")
    assert command("history", nights, "--until", "soon").refused("--until is a date")


def test_the_book_has_its_totals(nights, tmp_path):
    rows = obligor.history(nights, since=DATES[1], report=tmp_path / "h.html").rows.to_pandas()
    expected = [[0.055, 200, 5.5, 1, 3.5], [0.04, 100, 2, 0, 0]]
    assert_allclose(
        rows[["pd", "exposure", "expected_loss", "overrides", "override_effect"]], expected
    )


@pytest.mark.parametrize("stored", ["v1", "80d51d1/nights"])
def test_the_nights_of_the_releases_have_a_history(stored, tmp_path):
    nights = shutil.copytree(STORED / "nights" / stored, tmp_path / "nights")
    rows = pd.read_parquet(nights / "2026-12-17").dropna(subset="pd")
    rows = rows.sort_values("year" if "year" in rows else "pd").groupby("firm_id").tail(1)
    found = obligor.history(nights, firms=list(rows.firm_id), since="2026-12-17").rows
    assert_allclose(found["pd"], rows.pd)
    assert found["rating"].to_pylist() == rows.rating.tolist()
    assert obligor.history(nights).rows["expected_loss"][-1].as_py() > 0


def test_every_revision_and_the_overrides_of_a_scored_input(night_of, no_pages, tmp_path):
    overrides = pd.DataFrame({"firm_id": ["F000"], "pd": 0.2, "reason": "fraud", "author": "desk"})
    night_of(DATES[0], book([0.01]), **GIVEN)
    with pytest.warns(obligor.ObligorWarning):
        scored = obligor.score(book([0.01]), overrides=overrides, **GIVEN)
    night_of(DATES[0], scored, redo=True, **GIVEN)
    rows = obligor.history(tmp_path / "nights", firms="F000", revisions=True).rows
    found = rows.select(["revision", "pd", "model_pd", "override_author"]).to_pylist()
    assert [tuple(row.values()) for row in found] == [(1, 0.01, 0.01, None), (2, 0.2, 0.01, "desk")]
