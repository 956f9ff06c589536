import hashlib
import json
import logging
import shutil
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import obligor
from obligor.models.scale import master_scale
from obligor.nightly.store import Night
from tests.nightly.conftest import FIRST, SECOND, night, rewrite
from tests.support import sized


def test_a_night_is_the_scored_book_for_any_reader(config, book):
    result = obligor.run(config, SECOND)
    expected = obligor.score(book, scale="master")
    pd.testing.assert_frame_equal(night(config), expected)
    assert (
        len(pl.read_parquet(result.data)) == len(duckdb.read_parquet(str(result.data))) == len(book)
    )
    manifest = json.loads((result.reports / "manifest.json").read_text())
    assert manifest["statuses"] == expected.status.value_counts().to_dict()
    assert [f["sha256"] for f in manifest["inputs"]] == [
        hashlib.sha256(p.read_bytes()).hexdigest() for p in sorted((config.parent / "in").iterdir())
    ]
    with pytest.warns(obligor.ObligorWarning):
        stressed = obligor.stress(book, scenarios="market-crash")
    np.testing.assert_allclose(pd.read_csv(result.reports / "stress.csv").capital, stressed.capital)


@pytest.mark.thorough
def test_a_finished_night_is_left_alone(config):
    data = obligor.run(config, SECOND).data
    stamps = {path: path.stat().st_mtime_ns for path in data.iterdir()}
    assert obligor.run(config, SECOND).remark is None
    rewrite(config.parent / "in" / "a.parquet", lambda rows: rows[:10])
    again = obligor.run(config, SECOND)
    assert (again.state, "--redo" in again.remark) == ("already published", True)
    assert {path: path.stat().st_mtime_ns for path in data.iterdir()} == stamps
    obligor.run(config, SECOND, redo=True)
    assert len(night(config)) == 3010


@pytest.mark.parametrize(
    ("change", "remark"),
    [
        (
            lambda folder: shutil.copy(folder / "a.parquet", folder / "c.parquet"),
            "c.parquet is new",
        ),
        (lambda folder: (folder / "b.parquet").unlink(), "b.parquet is gone"),
        (shutil.rmtree, "a.parquet is gone"),
        (
            lambda folder: shutil.copy2(folder / "a.parquet", folder / "b.parquet"),
            "b.parquet differs",
        ),
        (lambda folder: (folder / "a.parquet").touch(), None),
    ],
)
@pytest.mark.thorough
def test_a_finished_night_says_what_has_changed_since(config, change, remark):
    elsewhere = Path(shutil.copy(config.parent / "in" / "a.parquet", config.parent))
    (config.parent / "in" / "link.parquet").symlink_to(elsewhere)
    obligor.run(config, SECOND)
    change(config.parent / "in")
    events = []
    found = obligor.run(config, SECOND, log=events.append).remark
    assert remark in found if remark else found is None
    assert [(event["event"], event["remark"]) for event in events] == [("already_published", found)]


@pytest.mark.thorough
def test_an_audit_repeats_the_night_and_gives_a_verdict(command, config):
    scale = config.parent / "scale.csv"
    scale.write_text("rating,max_pd\ngood,0.01\nbad,1\n")
    config.write_text(config.read_text() + 'scale = "scale.csv"')
    obligor.run(config, FIRST)
    rewrite(Path("in/a.parquet"), lambda rows: rows[50:])
    original = obligor.run(config, SECOND)
    manifest = original.reports / "manifest.json"
    shutil.copy("in/a.parquet", "in/late.parquet")
    audit = command("run", manifest, "-o", "audit", "--json").json
    assert {check["check"]: check["value"] for check in audit["checks"]} == {
        "same_files": 0,
        "same_figures": 0,
    }
    assert audit["comparison"] == original.manifest["comparison"]
    assert "Left out 1 file" in audit["notes"][0]
    pd.testing.assert_frame_equal(night(config, output="audit"), night(config))
    assert command("run", manifest, "--as-of", FIRST).refused("is the night of 2026-12-18")

    scale.write_text("rating,max_pd\ngood,0.02\nbad,1\n")
    assert command("run", manifest, "-o", "other").code == 0  # which reads the night's own copy
    shutil.rmtree("nights/_kept")
    other = command("run", manifest, "-o", "other")
    assert other.code == 3
    assert all(name in other.err for name in ("same_files", "same_figures"))
    assert "scale.csv differs" in other.out
    assert "Changed since 2026-12-17: scale." in other.out


def test_the_notes_tell_what_the_figures_leave_out(tmp_path, book):
    settings = {"input": tmp_path / "in.parquet", "output": tmp_path / "out"}
    book.assign(ead=book.ead.mask(book.index < 77)).drop(columns="firm_id").to_parquet(
        settings["input"]
    )
    first = obligor.run(settings | {"checks": {"max_psi": 0}}, FIRST).manifest
    assert first["checks"][0]["passed"] is None
    notes = " ".join(obligor.run(settings | {"horizon": 2}, SECOND).manifest["notes"])
    assert all(text in notes for text in ("no lgd for 77 rows", "no firm_id", "17: horizon."))


def test_an_error_names_the_input_and_the_key_that_mends_it(command, config):
    config.write_text('input = "in"\noutput = "nights"\npart_rows = 1000\n')
    rewrite(Path("in/b.parquet"), lambda rows: rows.assign(lgd=45.0))
    assert command("run", config, "--as-of", FIRST).refused("in/b.parquet", "is the key percent")
    rewrite(
        Path("in/b.parquet"),
        lambda rows: rows.assign(lgd=0.4, ead=rows.ead.mask(rows.index == 1005, -1)),
    )
    assert command("run", config, "--as-of", FIRST).refused("row 6 of", "b.parquet", "row 1,001")
    config.write_text('input = ["in", "in/a.parquet"]\noutput = "nights"\n')
    assert command("run", config, "--as-of", FIRST).refused("has both")


@pytest.mark.thorough
def test_only_what_changed_is_done_again(config):
    def reused():
        with pytest.raises(obligor.NightHeld) as held:
            obligor.run(config, SECOND)
        return held.value.night.manifest["parts_reused"]

    config.write_text(config.read_text() + "[checks]\nmax_unscored_share = 0\n")
    assert [reused(), reused()] == [0, 6]
    rewrite(config.parent / "in" / "b.parquet", lambda rows: rows.assign(ead=1.0))
    assert reused() == 3
    for path in (config.parent / "nights" / ".work").rglob("parts/*.parquet"):
        path.write_bytes(path.read_bytes()[:-9])
    assert reused() == 0
    config.write_text('method = "naive"\n' + config.read_text())
    assert reused() == 0
    config.write_text('scale = "scale.csv"\n' + config.read_text())
    for ceiling in (0.01, 0.02):
        (config.parent / "scale.csv").write_text(f"rating,max_pd\ngood,{ceiling}\nbad,1\n")
        assert [reused(), reused()] == [0, 6]


@pytest.mark.thorough
def test_the_comparison_is_a_join_by_firm(config, book, monkeypatch):
    monkeypatch.setattr("obligor.nightly.comparison.PARTITION_ROWS", 900)
    obligor.run(config, FIRST)
    noise = np.random.default_rng(0).lognormal(0, 0.2, 3000)
    rewrite(
        config.parent / "in" / "a.parquet",
        lambda rows: rows.assign(equity_vol=rows.equity_vol * noise)[40:][::-1],
    )
    rewrite(
        config.parent / "in" / "b.parquet",
        lambda rows: pd.concat([rows, rows[:7].assign(firm_id="<script>"), rows[-2:]]),
    )
    result = obligor.run(config, SECOND)
    found, nights = result.manifest["comparison"], [night(config, date) for date in (FIRST, SECOND)]
    before, after = (
        rows.sort_values("year").drop_duplicates("firm_id", keep="last").set_index("firm_id")
        for rows in nights
    )
    both, grades = before.index.intersection(after.index), [*master_scale().grades, "none"]
    migration = pd.crosstab(before.rating[both].fillna("none"), after.rating[both].fillna("none"))
    assert (
        found["migration"]
        == migration.reindex(index=grades, columns=grades, fill_value=0).to_numpy().tolist()
    )
    changes = pd.read_parquet(result.reports / "changes.parquet")
    assert set(changes.firm_id[changes.change == "gone"]) == set(before.index) - set(both)
    assert list(changes.firm_id[changes.change == "new"]) == ["<script>"]
    assert [move["firm_id"] for move in found["largest_moves"]] == list(
        (after.pd - before.pd).abs().nlargest(20).index
    )
    losses = [(rows.pd * rows.ead * rows.lgd).sum() for rows in nights]
    assert found["expected_loss_change"] == pytest.approx(losses[1] - losses[0])
    assert sum(found["expected_loss_change_from"].values()) == pytest.approx(losses[1] - losses[0])
    p, q = (rows.rating.value_counts(normalize=True) for rows in nights)
    assert found["psi"] == pytest.approx(((q - p) * np.log(q / p)).sum())
    assert found["repeated_firms"] == nights[1].duplicated(["firm_id", "year"]).sum() >= 2
    assert "<script" not in (result.reports / "report.html").read_text()


@pytest.mark.parametrize(
    ("check", "change"),
    [
        ("max_unscored_share = 0.2", lambda rows: rows.assign(equity_vol=np.nan)),
        ("max_psi = 0.1", lambda rows: rows.assign(equity_vol=1.5)),
        ("max_row_change = 0.1", lambda rows: rows[:100]),
        (
            "max_remark_share = 0.2",
            lambda rows: rows.assign(current_liabilities=0, long_term_debt=0),
        ),
        ("max_firm_turnover = 0.2", lambda rows: rows.assign(firm_id="0" + rows.firm_id)),
        ("unique_firms = true", lambda rows: pd.concat([rows, rows[:1]])),
    ],
)
@pytest.mark.thorough
def test_a_check_holds_the_night_back(command, config, check, change):
    config.write_text(config.read_text() + f"[checks]\n{check}\n")
    assert command("run", config, "--as-of", FIRST).code == 0
    rewrite(Path("in/a.parquet"), change)
    held = command("run", config, "--as-of", SECOND, "--log-json")
    *_, verdict, failure = map(json.loads, held.err.splitlines())
    assert (held.code, verdict["event"], failure["exit_code"]) == (3, "held", 3)
    assert check.split()[0] in failure["message"]
    assert not Path("nights", SECOND).exists()
    assert command("run", config, "--as-of", SECOND, "--force", "--json").json["forced"]


def test_inputs_of_different_types_make_one_data_set(tmp_path, book):
    book[:5].assign(note=1).to_csv(tmp_path / "1.csv", index=False)
    book[5:9].assign(note="x").drop(columns="cash").to_csv(tmp_path / "2.csv", index=False)
    data = obligor.run({"input": tmp_path / "*.csv", "output": tmp_path / "out"}, SECOND).data
    assert pl.read_parquet(data)["note"].to_list() == ["1"] * 5 + ["x"] * 4


def test_a_corrupt_part_is_named_and_last_night_stays(command, config):
    obligor.run(config, FIRST)
    before, path = night(config, FIRST), Path("in/b.parquet")
    whole = path.read_bytes()
    for content in (whole[:-50], whole[:4] + bytes(5000) + whole[5004:]):
        path.write_bytes(content)
        assert command("run", config, "--as-of", SECOND).refused("b.parquet", "damaged")
        assert not Path("nights", SECOND).exists()
    pd.testing.assert_frame_equal(night(config, FIRST), before)


def test_a_last_night_that_lost_a_part_is_not_compared_with(command, config):
    (obligor.run(config, FIRST).data / "part-00002.parquet").unlink()
    assert command("run", config, "--as-of", SECOND).refused(FIRST, "has 5,000 rows")


def test_an_empty_file_and_rows_without_a_firm(tmp_path, book):
    book[:0].to_csv(tmp_path / "1.csv", index=False)
    book[:9].assign(firm_id=[None, None, *"abcdefg"]).to_csv(tmp_path / "2.csv", index=False)
    settings = {"input": tmp_path / "*.csv", "output": tmp_path / "out"}
    manifest = [obligor.run(settings, date) for date in (FIRST, SECOND)][-1].manifest
    assert (manifest["rows"], np.sum(manifest["comparison"]["migration"])) == (9, 7)
    assert any("No firm_id in 2 rows" in note for note in manifest["notes"])


def test_the_log_stays_json_when_a_library_warns(command, config, monkeypatch):
    def warn(*arguments):
        logging.getLogger("a library").warning("no home")

    monkeypatch.setattr("obligor.nightly.page.write_night_page", warn)
    log = command("run", config, "--as-of", FIRST, "--log-json").err
    *_, warning, last = map(json.loads, log.splitlines())
    assert (warning["message"], last["event"], last["forced"]) == ("no home", "published", False)


def test_a_second_run_of_the_night_steps_back(command, config):
    with Night(config.parent / "nights", SECOND).locked():
        refused = command("run", config, "--as-of", SECOND)
    assert (refused.code, "Another run" in refused.err) == (1, True)
    assert command("run", config, "--as-of", SECOND).code == 0


def test_running_out_of_memory_gives_smaller_batches(tmp_path, book, backend, monkeypatch):
    from obligor_kernels import merton

    rows, room = sized(3000, 90), sized(200, 30)
    book[:rows].to_parquet(tmp_path / "in.parquet", index=False)
    expected, fill = obligor.score(book[:rows], scale="master", device="cpu"), merton.fill_valuation

    def fill_if_small(backend, firms, settings, results):
        if len(results.pd) > room:
            raise MemoryError("out of memory allocating")
        fill(backend, firms, settings, results)

    monkeypatch.setattr(merton, "fill_valuation", fill_if_small)
    result = obligor.run(
        {"input": tmp_path / "in.parquet", "output": tmp_path / "out"}, SECOND, device=backend.name
    )
    pd.testing.assert_frame_equal(pd.read_parquet(result.data), expected, rtol=1e-9)
    assert "batches were cut" in result.manifest["notes"][0]
    room = 0
    with pytest.raises(obligor.ObligorError, match="even with very small batches"):
        obligor.score(tmp_path / "in.parquet", tmp_path / "o.parquet", device=backend.name)


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        ('metod = "naive"', "Did you mean 'method'"),
        ("[checks]\nmax_pis = 1", "Did you mean 'max_psi'"),
        ("max_psi = 1", "under [checks]"),
        ('[checks]\nmodel = "m"', "above the first"),
        ("[checks]\nmax_unscored_share = 2", "0.02 for 2%"),
        ("[checks]\nmax_psi = nan", "0 or more"),
        ("[sensitivities]\nequty = 2", "Did you mean 'equity'"),
        ('horizon = "1"', "must be a number"),
        ('model = "C:\\models"', "write /"),
        ('model = "none.obligor"', "Cannot read the model"),
    ],
)
def test_an_unusable_configuration(command, config, line, phrase):
    config.write_text(config.read_text() + line)
    assert command("run", config, "--as-of", SECOND).refused(phrase)


def test_an_empty_input_is_no_night(tmp_path, book):
    book[:0].to_csv(tmp_path / "in.csv", index=False)
    with pytest.raises(obligor.InputError, match="has no rows"):
        obligor.run({"input": tmp_path / "in.csv", "output": tmp_path / "out"}, SECOND)
