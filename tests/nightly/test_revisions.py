"""Nothing that was published is lost, and an audit needs only the inputs."""

import getpass
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest

import obligor
from obligor.nightly.store import Night
from tests.nightly.conftest import FIRST, SECOND, rewrite
from tests.nightly.test_failures import PROCESSES, in_a_process, run_until_killed
from tests.release.surface import STORED
from tests.stress.test_fed import HEADER, HISTORY, SLUMP
from tests.support import HULL_PD, hull

FIRMS = hull(3, firm_id=list("abc"), ead=100.0, lgd=0.5)
FIXED = FIRMS.assign(ead=[300.0, 100, 100])


def contents(*folders):
    return {
        file.name: file.read_bytes()
        for each in folders
        for file in each.iterdir()
        if file.is_file()
    }


def test_a_redo_keeps_the_earlier_version_whole_and_says_why(night_of, command, tmp_path):
    first = night_of(FIRST, FIRMS, scenarios="market-crash")
    published = contents(first.data, first.reports)
    second = night_of(FIRST, FIXED, redo=True, reason="<b>late file", author="risk desk")
    kept = tmp_path / "nights" / "_revisions" / FIRST / "1"
    assert contents(kept, kept / "rows") == published
    [record] = second.manifest["replacements"]
    assert (record["revision"], record["by"], record["reason"]) == (1, "risk desk", "<b>late file")
    assert (record["files"], record["settings"]) == (
        [f"{tmp_path}/{FIRST}.parquet differs"],
        ["scenarios"],
    )
    assert record["loss_walk"] == {"exposure": pytest.approx(100 * HULL_PD)}
    assert pd.read_parquet(second.data).ead.tolist() == [300, 100, 100]
    assert "&lt;b&gt;late file" in (second.reports / "report.html").read_text()
    third = night_of(FIRST, FIXED, redo=True).manifest
    assert [each["by"] for each in third["replacements"]] == ["risk desk", getpass.getuser()]
    assert (third["revision"], contents(kept, kept / "rows")) == (3, published)
    assert command("run", second.reports / "manifest.json", "--reason", "why").refused("--redo")


@pytest.mark.usefixtures("no_pages")
def test_an_audit_takes_the_version_that_the_night_was_compared_with(night_of, tmp_path):
    night_of(FIRST, FIRMS)
    second = night_of(SECOND, FIRMS)
    assert SECOND in night_of(FIRST, FIXED, redo=True).manifest["notes"][-1]
    audit = obligor.run(second.reports / "manifest.json").manifest
    assert (audit["previous_revision"], audit["comparison"]) == (1, second.manifest["comparison"])
    again = night_of(SECOND, FIRMS, redo=True).manifest
    assert (again["previous_revision"], again["comparison"]["expected_loss_change"]) == (
        2,
        pytest.approx(-100 * HULL_PD),
    )
    shutil.rmtree(tmp_path / "nights" / "_revisions" / FIRST)
    notes = obligor.run(tmp_path / "nights/_revisions" / SECOND / "1/manifest.json").manifest[
        "notes"
    ]
    assert any("the comparison is not audited" in note for note in notes)
    assert not (tmp_path / "nights" / "_audit" / "_revisions").exists()


@pytest.mark.usefixtures("no_pages")
def test_a_held_or_damaged_night_loses_nothing(night_of, tmp_path):
    first = night_of(FIRST, FIRMS)
    with pytest.raises(obligor.NightHeld):
        night_of(FIRST, FIRMS.assign(equity_vol=None), redo=True, checks={"max_unscored_share": 0})
    assert Night(tmp_path / "nights", FIRST).manifest()["revision"] == 1
    (first.data / "part-00000.parquet").write_text("damaged")
    [record] = night_of(FIRST, FIRMS, redo=True).manifest["replacements"]
    assert "changes" not in record
    assert (
        tmp_path / "nights/_revisions" / FIRST / "1/rows/part-00000.parquet"
    ).read_text() == "damaged"


@pytest.mark.usefixtures("no_pages")
def test_an_audit_needs_only_the_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("side").mkdir()
    Path("job").mkdir()
    book = pd.read_csv(STORED / "models" / "book.csv").filter(regex="^(?!pd of)")
    book.assign(firm_id=range(len(book))).to_csv("in.csv", index=False)
    shutil.copy(STORED / "models" / "v1-lda.obligor", "side/model")
    obligor.check("in.csv", "side/layout.toml")
    Path("side/scale.csv").write_text("rating,max_pd\ngood,0.01\nbad,1\n")
    Path("side/overrides.csv").write_text("firm_id,rating\n1,bad\n")
    Path("side/Historic.csv").write_text(HEADER + HISTORY)
    Path("side/slump.csv").write_text(HEADER + SLUMP)
    files = {
        "model": "model",
        "layout": "layout.toml",
        "scale": "scale.csv",
        "overrides": "overrides.csv",
    }
    Path("job/n.toml").write_text(
        'input = "../in.csv"\noutput = "../nights"\n'
        'scenarios = ["market-crash", "../side/sl*.csv"]\n'
        + "".join(f'{key} = "../side/{name}"\n' for key, name in files.items())
    )
    nights = [obligor.run("job/n.toml", date) for date in (FIRST, SECOND)]
    assert len(list(Path("nights/_kept").iterdir())) == 6
    shutil.rmtree("side")
    Path("nights").rename("archive")
    audit = obligor.run(f"archive/_reports/{SECOND}/manifest.json", output="audit")
    assert [check["value"] for check in audit.manifest["checks"]] == [0, 0]
    assert audit.manifest["comparison"] == nights[1].manifest["comparison"]
    assert (audit.reports / "stress.csv").read_text() == Path(
        f"archive/_reports/{SECOND}/stress.csv"
    ).read_text()


@pytest.mark.usefixtures("no_pages")
@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (lambda rows: rows.assign(pd=rows.pd[::-1].to_numpy()), "2 rows: in row 1, pd was"),
        (
            lambda rows: rows.assign(firm_id=["a", "b", None]),
            "1 row: in row 3, firm_id was None and is 'c'",
        ),
        (lambda rows: rows.assign(signed=1), "no column signed"),
        (lambda rows: rows[:2], "has 2 rows and the audit 3"),
    ],
)
def test_an_audit_compares_every_row(night_of, change, phrase):
    night = night_of(FIRST, FIRMS.assign(equity_vol=[0.5, 0.6, 0.7]))
    rewrite(night.data / "part-00000.parquet", change)
    with pytest.raises(obligor.NightHeld, match="same_figures") as held:
        obligor.run(night.reports / "manifest.json")
    assert phrase in " ".join(held.value.night.manifest["notes"])


@pytest.mark.slow
@pytest.mark.usefixtures("no_pages")
def test_a_redo_that_is_killed_at_any_moment_of_publishing(night_of, tmp_path):
    first = night_of(SECOND, FIRMS)
    published, config = contents(first.data, first.reports), {"input": tmp_path / "fixed.parquet"}
    FIXED.to_parquet(config["input"])
    count = PROCESSES.Value("i", 0, lock=False)

    def killed(moment):
        output, count.value = shutil.copytree(tmp_path / "nights", tmp_path / f"n{moment}"), 0
        return output, in_a_process(run_until_killed, config, output, moment, count, True)

    assert killed(-1)[1] == 0
    total, seen = count.value, set()
    for moment in range(total, 0, -1):
        output, code = killed(moment)
        assert code == -signal.SIGKILL
        standing = Night(output, "2026-12-19").previous()
        first_version = Night(output, SECOND).version(1)
        assert contents(first_version.data, first_version.reports) == published
        state = standing.revision, standing.manifest()["revision"], first_version.revision
        assert pd.read_parquet(standing.data).ead[0] == (100, 300)[state[1] - 1]
        seen.add(state)
        again = obligor.run(config, SECOND, output=output, redo=True).manifest
        assert again["revision"] == state[1] + 1
        assert (
            contents(*(output / "_revisions" / SECOND / each for each in ("1", "1/rows")))
            == published
        )
        if state == (None, 1, None):  # publishing had not begun
            break
    assert seen == {(None, 1, None), (None, 1, 1), (1, 1, 1), (None, 2, 1)}
