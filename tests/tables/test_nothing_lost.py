"""We remove only files that we wrote, and every file, row and cell is read or named."""

import errno
import os
import stat
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

import obligor
from obligor.tables.sinks import open_sink
from tests.support import HULL, HULL_PD, hull


@pytest.fixture
def reports(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "reports" / "2025").mkdir(parents=True)
    (tmp_path / "reports" / "2025" / "q4.txt").write_text("precious")
    (tmp_path / "link").symlink_to(tmp_path / "reports")
    hull(2, pd=0.1).to_csv(tmp_path / "in.csv", index=False)
    return tmp_path / "reports"


@pytest.mark.parametrize(
    "spelt", ["~/reports", "absent/../reports", "link", "reports/2025/..", "./reports/"]
)
@pytest.mark.parametrize(
    "words",
    [
        "score -o",
        "simulate -o",
        "stress -o",
        "stress -o x.csv --detail",
        "stress -o x.csv --report",
    ],
)
@pytest.mark.thorough
def test_a_folder_survives_however_its_name_is_spelt(command, reports, words, spelt):
    name, *options = words.split()
    assert command(name, "in.csv", *options, spelt).refused("Cannot write")
    assert [path.name for path in reports.rglob("*")] == ["2025", "q4.txt"]


def test_a_tilde_means_home_for_every_output(command, reports):
    assert (
        command("stress", "~/in.csv", "--output=~/s.csv", "--report=~/s.html", "--detail=~/d").code
        == 0
    )
    assert {"s.csv", "s.html", "d"} <= {path.name for path in reports.parent.iterdir()}
    assert command("score", "in.csv", "--output=~/in.csv").refused("would replace")


def test_another_programs_parts_are_not_ours(tmp_path):
    (tmp_path / "out").mkdir()
    hull().to_parquet(tmp_path / "out" / "part-00000.parquet")
    with pytest.raises(obligor.InputError, match="not a folder of earlier results"):
        obligor.score(hull(), tmp_path / "out")


def test_a_file_that_arrives_during_the_run_stays(tmp_path):
    obligor.score(hull(), tmp_path / "out")
    with pytest.raises(obligor.InputError, match=r"memo\.txt"):
        obligor.score(
            hull(), tmp_path / "out", progress=lambda *_: (tmp_path / "out" / "memo.txt").touch()
        )
    assert sorted(path.name for path in tmp_path.glob("out/*")) == [
        "memo.txt",
        "part-00000.parquet",
    ]


def test_a_draft_is_private_and_flushed_before_it_appears(tmp_path, monkeypatch):
    target, flushed = tmp_path / "out.csv", []
    target.touch(0o600)
    monkeypatch.setattr(
        os, "fsync", lambda file: flushed.append((os.fstat(file).st_ino, target.stat().st_size))
    )
    with open_sink(target) as write:
        write(hull())
        assert [stat.S_IMODE(draft.stat().st_mode) for draft in tmp_path.glob(".*")] == [0o700]
    assert flushed == [(target.stat().st_ino, 0), (tmp_path.stat().st_ino, target.stat().st_size)]
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


def test_each_file_below_an_input_is_read_or_named(tmp_path):
    for name in ("in/a.parquet", "in/_old/b.parquet", "elsewhere/c.parquet"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        hull().to_parquet(tmp_path / name)
    (tmp_path / "in" / "linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "in" / "_SUCCESS").touch()
    summary = obligor.score(tmp_path / "in", tmp_path / "out.csv")
    assert summary.rows == 2
    assert summary.notes == [f"Left out 1 name starting with . or _: {tmp_path / 'in' / '_old'}."]
    for name, target, message in (("gone", "nowhere", "broken link"), ("loop", ".", "above it")):
        (tmp_path / "in" / name).symlink_to(target)
        with pytest.raises(obligor.InputError, match=message):
            obligor.score(tmp_path / "in")
        (tmp_path / "in" / name).unlink()
    (tmp_path / "in" / "_delta_log").mkdir()
    with pytest.raises(obligor.InputError, match="since replaced"):
        obligor.score(tmp_path / "in")


@pytest.mark.parametrize("form", ["parquet", "feather", "table"])
def test_an_index_that_is_stored_as_metadata(tmp_path, monkeypatch, form):
    for reader in ("parquet", "source"):
        monkeypatch.setattr(f"obligor.tables.{reader}.BATCH_ROWS", 2)
    frame, source = hull(5).set_axis(pd.RangeIndex(101, 116, 3, name="firm_id")), tmp_path / "in"
    if form == "table":
        source = pa.Table.from_pandas(frame)
    else:
        getattr(frame, f"to_{form}")(source)
    assert obligor.score(source)["firm_id"].to_pylist() == [101, 104, 107, 110, 113]


def test_an_index_counts_as_columns_and_stays_an_index():
    frame = hull(2, firm_id=["a", "b"], ead=1.0, lgd=1.0).set_index(["firm_id", "equity_vol"])
    scored = obligor.score(frame)
    assert (scored.index.equals(frame.index), "equity_vol" in scored) == (True, False)
    assert list(scored.pd) == pytest.approx([HULL_PD] * 2)
    losses = obligor.simulate(scored, paths=20_000)
    assert {firm["firm_id"] for firm in losses.largest_firms} == {"a", "b"}
    assert losses.contributions.index.equals(frame.index)


def test_a_hash_may_head_a_column_and_codes_pass_through(command):
    rows = [
        "#,account,lot,mobile,limit,size",
        "1,4711.10,12E3,+4930123,100 EUR,1e-05",
        "2,4711.1,7,+4930124,100 JPY,2",
    ]
    ours = [",".join(HULL), *[",".join(map(str, HULL.values()))] * 2]
    Path("in.csv").write_text(
        "# made up\n" + "".join(f"{a},{b}\n" for a, b in zip(rows, ours, strict=True))
    )
    assert command("score", "in.csv", "-o", "out.parquet").code == 0
    assert list(pd.read_parquet("out.parquet").iloc[0, :6]) == [
        1,
        "4711.10",
        "12E3",
        "+4930123",
        "100 EUR",
        1e-5,
    ]


@pytest.mark.parametrize("form", ["csv", "parquet", "frame"])
@pytest.mark.parametrize(
    ("name", "ead", "exposure", "note"),
    [
        ("Total", 600, 600, "Left out row 4"),
        (None, 600, 600, "Left out row 4"),
        ("Total", 50, 650, "counts as a firm"),
    ],
)
def test_a_row_of_sums_is_no_firm(tmp_path, monkeypatch, form, name, ead, exposure, note):
    monkeypatch.setattr("obligor.tables.formats.text.stream.PIECE_BYTES", 30)
    source = pd.DataFrame(
        {"firm_id": ["a", "b", "c", name], "pd": 0.01, "ead": [100, 200, 300, ead], "lgd": 0.5}
    )
    if form != "frame":
        getattr(source, f"to_{form}")(tmp_path / "in", index=False)
        source = tmp_path / "in"
    stressed = obligor.stress(source, tmp_path / "out.csv", scenarios={"s": {}})
    simulated = obligor.simulate(source, paths=100)
    assert stressed.scenarios[0]["exposure"] == simulated.exposure == exposure
    assert note in stressed.notes[0]
    assert note in simulated.notes[0]


def test_a_write_that_fails_in_an_early_flush_leaves_no_output(tmp_path, monkeypatch):
    failures = [OSError(errno.EIO, "")]

    def fsync_reporting_once(file):
        if failures:
            raise failures.pop()

    def write_twice():
        with open_sink(tmp_path / "out.csv") as write:
            write(hull())
            write(hull())

    monkeypatch.setattr(os, "fsync", fsync_reporting_once)
    with pytest.raises(obligor.InputError, match="Input/output error"):
        write_twice()
    assert not list(tmp_path.iterdir())
