"""The watch list, the buffer, the groups and the overrides of a night."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.models.scale import master_scale
from tests.nightly.conftest import FIRST, SECOND

GIVEN = {"pd_from": "column"}
OFF = dict.fromkeys(("top_share", "month_factor", "year_factor", "grades"), False)


def book(pds, **columns):
    return pd.DataFrame(
        {"firm_id": [f"F{k:03}" for k in range(len(pds))], "pd": pds, "ead": 100.0, "lgd": 0.5}
        | columns
    )


def watched(night):
    return pd.read_parquet(night.reports / "watch_list.parquet").set_index("firm_id")


@pytest.mark.usefixtures("no_pages")
@pytest.mark.parametrize("seed", range(2))
def test_the_watch_list_is_that_of_pandas(night_of, monkeypatch, seed):
    monkeypatch.setattr("obligor.nightly.comparison.PARTITION_ROWS", 100)
    random, size = np.random.default_rng(seed), 400
    sector = random.choice(["trade", "mining", "tiny", None], size, p=[0.5, 0.4, 0.03, 0.07])
    rules = {"top_share": 0.1, "month_factor": 2, "year_factor": 4, "grades": 3, "min_pd": 0.01}
    nights, lists = {}, {}
    for date in ("2025-11-01", "2025-12-19", "2026-11-19", "2026-12-01", SECOND):
        rows = book(
            random.lognormal(-5, 1.3, size).clip(max=0.9),
            sector=sector,
            in_default=random.random(size) < 0.02,
        )
        rows = rows.sample(frac=0.95, random_state=random)
        nights[date] = rows.set_index("firm_id").assign(
            pd=lambda each: each.pd.mask(each.in_default, 1)
        )
        lists[date] = watched(last := night_of(date, rows, watch=rules, **GIVEN))
    now = nights[SECOND].query("not in_default")
    month, year = (nights[date].pd.reindex(now.index) for date in ("2026-11-19", "2025-12-19"))
    in_sector = now.groupby("sector").pd.rank(ascending=False) <= np.ceil(
        0.1 * now.groupby("sector").pd.transform("size")
    )
    in_book = now.pd.rank(ascending=False) <= np.ceil(0.1 * len(now))
    grade = master_scale().ceilings.searchsorted
    expected = {
        "peers": in_sector.where(now.sector.isin(["trade", "mining"]), in_book),
        "2-fold within a month": now.pd >= 2 * month,
        "4-fold within a year": now.pd >= 4 * year,
        "grades": year.notna() & (grade(now.pd) - grade(year.fillna(1)) >= 3),
    }
    found = lists[SECOND]
    for words, is_listed in expected.items():
        assert (
            set(found.index[found.reasons.str.contains(words)])
            == set(now.index[is_listed & (now.pd >= 0.01)])
            != set()
        )
    before = lists["2026-12-01"]
    assert found.since.astype(str).equals(
        before.since.astype(str).reindex(found.index).fillna(SECOND)
    )
    record = last.manifest["watch_list"]
    assert (record["entered"], record["left"]) == (
        len(found.index.difference(before.index)),
        len(before.index.difference(found.index)),
    )
    assert record["exposure"] == found.exposure.sum() == 100 * len(found)
    assert pd.read_csv(last.reports / "watch_list.csv").firm_id.tolist() == list(found.index)


@pytest.mark.usefixtures("no_pages")
def test_rules_can_be_off_and_must_make_sense(night_of):
    assert "watch_list" not in night_of(FIRST, book([0.5]), watch=OFF, **GIVEN).manifest
    for rules in ({"top_share": 5}, {"month_factor": 0.5}, {"grades": True}, {"top": 0.1}):
        with pytest.raises(obligor.InputError, match=r"\[watch\]"):
            night_of(SECOND, book([0.5]), watch=rules, **GIVEN)
    assert watched(night_of(SECOND, book([1e-4]), **GIVEN)).empty


@pytest.mark.usefixtures("no_pages")
@pytest.mark.parametrize("form", ["cached", "read again", "tape"])
def test_a_buffer_keeps_a_grade_from_flickering(night_of, tmp_path, device, form):
    (tmp_path / "scale.csv").write_text("rating,max_pd,premium\ngood,0.01,0.01\nbad,1,0.05\n")
    how = GIVEN | {
        "scale": tmp_path / "scale.csv",
        "grade_buffer": 0.1,
        "premium": True,
        "device": device,
    }
    if form == "tape":
        book([0.0]).drop(columns="pd").to_csv(
            how.setdefault("exposures", tmp_path / "tape.csv"), index=False
        )
    ratings, moves = [], []
    for day, pd_ in enumerate([0.0099, 0.0101, 0.0109, 0.0111, 0.0099, 0.0092, 0.009], 11):
        if form != "cached":
            shutil.rmtree(tmp_path / "nights" / ".partitions", ignore_errors=True)
        night = night_of(f"2026-12-{day}", book([pd_]), **how)
        [row] = pd.read_parquet(night.data).itertuples()
        ratings.append(row.rating)
        assert (row.pd, row.premium) == (pd_, {"good": 0.01, "bad": 0.05}[row.rating])
        moves.append(sum(night.manifest["comparison"].get("changes", {}).values()))
        assert not night.manifest["comparison"].get("psi") or moves[-1]
    assert ratings == ["good"] * 3 + ["bad"] * 3 + ["good"]
    assert moves == [0, 0, 0, 1, 0, 0, 1]
    assert obligor.history(tmp_path / "nights", firms="F000").rows["rating"].to_pylist() == ratings
    assert obligor.run(tmp_path / "nights/_reports/2026-12-16/manifest.json").state == "published"


def test_groups_and_concentrations(night_of, monkeypatch):
    monkeypatch.setattr("obligor.nightly.comparison.PARTITION_ROWS", 70)
    random = np.random.default_rng(0)
    groups = random.choice([*(f"<i>${k}" for k in range(40)), *[None] * 40], 300)
    rows = book(random.beta(1, 30, 300), ead=random.lognormal(3, 2, 300), group_id=groups)
    night = night_of(FIRST, rows, **GIVEN)
    rows = rows.assign(loss=rows.pd * rows.ead * rows.lgd)
    expected = rows.groupby("group_id")[["ead", "loss"]].sum().sort_values("ead", ascending=False)
    found = pd.read_parquet(night.reports / "groups.parquet")
    assert found.group_id.tolist() == list(expected.index)
    assert_allclose(found[["exposure", "expected_loss"]], expected)
    names = rows.groupby(rows.group_id.fillna(rows.firm_id)).ead.sum().nlargest(20) / rows.ead.sum()
    listed = night.manifest["groups"]["concentrations"]
    assert {row["name"]: row["exposure_share"] for row in listed} == pytest.approx(names.to_dict())
    assert {row["kind"] for row in listed} == {"group", "firm"}
    assert "<i>" not in (night.reports / "report.html").read_text()


def test_each_override_has_its_state_and_its_effect(night_of, tmp_path):
    (tmp_path / "o.csv").write_text(
        "firm_id,pd,reason,author,start,end\n"
        "F000,0.11,=1+1,desk,2026-01-01,\n"
        "F001,0.002,<script>,desk,2026-01-01,2027-01-17\n"
        "F002,0.5,r,desk,2026-01-01,\n"
        "F003,0.5,r,desk,2026-12-19,\n"
        "F003,0.5,r,desk,2026-01-01,2026-12-17\n"
        "gone,0.5,r,desk,2026-01-01,\n"
    )
    rows = book([0.01] * 4, in_default=[0, 0, 1, 0])
    night = night_of(SECOND, rows, overrides=tmp_path / "o.csv", **GIVEN)
    found = pd.read_csv(night.reports / "overrides.csv")
    assert found.firm_id.tolist() == ["F001", "F000", "gone", "F002", "F003", "F003"]
    assert found.state.tolist() == [
        "expires soon",
        "active",
        "unknown firm",
        "firm in default",
        "not yet started",
        "ended",
    ]
    assert_allclose(found.effect_on_loss, [-0.4, 5, *[np.nan] * 4])
    assert night.manifest["overrides"]["effect"] == pytest.approx(4.6)
    assert found.reason[1] == "'=1+1"
    page = (night.reports / "report.html").read_text()
    assert "unknown firm" in page
    assert "<script>" not in page


@pytest.mark.parametrize("dropped", [[], ["firm_id"]])
def test_a_note_says_why_a_night_has_no_watch_list(night_of, book, no_pages, dropped):
    manifest = night_of("2026-12-17", book[:200].drop(columns=dropped)).manifest
    is_noted = any("no watch list, because the book has no firm_id" in n for n in manifest["notes"])
    assert is_noted == bool(dropped) == ("watch_list" not in manifest)
