import os
import pty
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from obligor.cli.catalogue import COMMANDS, TASKS
from tests.conftest import has_cuda
from tests.support import HULL, HULL_PD, SIMULATED, python


@pytest.fixture
def book(tmp_path):
    firms = {"firm_id": ["[bold]\x1b[2J", "b", "c"], "equity_vol": [0.8, None, 0.2]}
    pd.DataFrame(HULL | firms).to_csv(tmp_path / "in.csv", index=False)
    return tmp_path / "in.csv"


def test_the_summary(command, book, device):
    shown = command("score", book, "-o", "out.csv", "--device", device).out
    for phrase in ("Scored 2 of 3 rows", "missing_input  equity_vol is empty", "12.70%", "rows/s"):
        assert phrase in shown
    assert "[bold] [2J" in shown
    assert ("simulator" in shown) == (device == "cuda" and SIMULATED)


def test_json(command, book):
    summary = command("score", book, "-o", "out.csv", "--json", "--keep", "firm_id,equity_vol").json
    assert (summary["rows"], summary["scored"], summary["not_scored"]) == (3, 2, 1)
    assert summary["riskiest"][0]["pd"] == pytest.approx(HULL_PD)
    assert list(pd.read_csv("out.csv"))[:3] == ["firm_id", "equity_vol", "asset_value"]


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["--strict"], "Row 2 (b)"),
        (["--method", "guess"], "naive"),
        (["--horizon", "0"], "horizon"),
        (["--rate", "4"], "0.04 for 4%"),
        (["--column", "market_cap"], "OURS=THEIRS"),
        (["--column", "market_cap=size"], "no column 'size'"),
        (["--column", "market_kap=firm_id"], "Did you mean 'market_cap'"),
        (["--keep", "firmid,sektor"], "no column sektor"),
        (["--drift", "equity"], "no column equity_return"),
        (["--metod", "naive"], "--method"),
    ],
)
def test_unusable_options(command, book, arguments, phrase):
    assert command("score", book, "-o", "out.csv", *arguments).refused(phrase)
    assert not Path("out.csv").exists()


@pytest.mark.skipif(has_cuda(), reason="there is a CUDA device")
def test_cuda_never_falls_back(command, book):
    finished = command("score", book, "-o", "out.csv", "--device", "cuda")
    assert finished.code == 1
    assert "CUDA cannot be used" in finished.err
    assert not Path("out.csv").exists()


@pytest.mark.thorough
def test_demo(command):
    shown = command("demo", "d", "--rows", 3000).out
    assert "made up" in shown
    assert len(pd.read_csv("d/portfolio.csv")) == 3000
    assert set(pd.read_parquet("d/pd.parquet").pd_source) == {"hybrid_listed", "hybrid_private"}
    assert "2026-12-18 is published" in shown
    assert "already published" in command("run", "d/nightly.toml", "--as-of", "2026-12-18").out
    assert command("demo", ".").refused("holds other files")


@pytest.mark.thorough
def test_the_quarter_ends_with_a_page_that_links_to_all_the_others(command):
    assert "d/index.html" in command("demo", "d", "--quarter", "--rows", 3000).out.splitlines()[-1]
    links = {
        Path("d", link) for link in re.findall('href="(.*?)"', Path("d/index.html").read_text())
    }
    assert [link for link in links if not link.exists()] == []
    assert set(Path("d").rglob("*.html")) - links == {Path("d/index.html")}
    assert len(pd.read_csv("d/ecl.csv")) == len(pd.read_csv("d/loans.csv"))


def test_the_help_groups_the_commands_by_task(command):
    shown = command("--help").out
    places = [
        shown.index(word) for task in TASKS for word in (task, *(f"│ {n} " for n in TASKS[task]))
    ]
    assert places == sorted(places)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_ends_with_an_example(command, name):
    example = command(name, "--help").out.split("Example:")[1].replace("\\", "")
    assert shlex.split(example) == ["obligor", name, *shlex.split(COMMANDS[name].example)]


def test_score_imports_only_what_it_uses(book, tmp_path):
    finished = python("-X", "importtime", "-m", "obligor", "score", book, "-o", tmp_path / "o.csv")
    imported = {line.split("|")[-1].strip() for line in finished.stderr.splitlines()}
    assert finished.returncode == 0
    assert "pyarrow" in imported
    assert not imported & {"sklearn", "pandas.core", "matplotlib", "polars", "numba.cuda"}


def test_a_terminal_shows_progress(book, tmp_path):
    program = (
        "import obligor.cli, obligor.cli.reporting as o; o.PROGRESS_DELAY = 0; obligor.cli.main()"
    )
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-c", program, "score", book, "-o", tmp_path / "out.csv"]
    subprocess.run(arguments, stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True)
    assert b"3 rows" in os.read(ours, 10_000)
    os.close(ours), os.close(theirs)
