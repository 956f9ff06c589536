"""No output replaces an input, and no file is taken for more or less than it is."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import obligor
from tests.support import hull


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_an_output_may_not_replace_what_a_link_in_an_input_folder_leads_to():
    hull().to_parquet("real.parquet")
    Path("book").mkdir()
    Path("book/part.parquet").symlink_to("../real.parquet")
    with pytest.raises(obligor.InputError, match="would replace"):
        obligor.score("book", "real.parquet")


def test_a_users_folder_may_have_the_name_of_our_mirror():
    (folder := Path("obligor-mirror/queries").resolve()).mkdir(parents=True)
    hull().to_csv(folder / "b.csv", index=False)
    assert obligor.score(folder / "b.csv", "o.csv").input == str(folder / "b.csv")


def test_an_ordered_category_stays_one_in_an_arrow_file():
    grade = pa.DictionaryArray.from_arrays([1, 0], ["low", "high"], ordered=True)
    pq.write_table(pa.table(hull(2)).append_column("grade", grade), "b.parquet")
    obligor.score("b.parquet", "o.arrow")
    found = pa.ipc.open_file("o.arrow").read_all()["grade"].chunk(0)
    assert (found.type.ordered, found.dictionary.to_pylist()) == (True, ["low", "high"])


def test_an_arrow_stream_that_ends_between_two_batches_is_named():
    table = pa.table(hull(4))
    with pa.ipc.new_stream("b.arrows", table.schema) as writer:
        writer.write_table(table, max_chunksize=2)
    assert len(obligor.score("b.arrows")) == 4
    os.truncate("b.arrows", Path("b.arrows").stat().st_size - 8)
    with pytest.warns(obligor.ObligorWarning, match="cut"):
        obligor.score("b.arrows")


def test_a_name_cannot_turn_the_terminals_text_around(command):
    Path("p.csv").write_text("firm_id,pd,ead\na\u202eb,0.1,100\nc,0.01,1\n")
    shown = command("simulate", "p.csv", "--paths", 500).out
    assert "Largest contributions" in shown
    assert "\u202e" not in shown


@pytest.mark.thorough
def test_the_draft_of_a_killed_run_is_removed_by_the_next():
    hull().to_csv("b.csv", index=False)
    program = (
        "import os, pathlib; from obligor.system.atomic import replacing\n"
        "with replacing(pathlib.Path('o.csv').resolve()) as draft:\n"
        "    draft.write_text('half'); os.kill(os.getpid(), 9)"
    )
    assert (
        subprocess.run([sys.executable, "-c", program], check=False).returncode == -signal.SIGKILL
    )
    assert list(Path().glob(".o.csv*"))
    obligor.score("b.csv", "o.csv")
    assert not list(Path().glob(".o.csv*"))


@pytest.mark.parametrize(
    "error", [RuntimeError("can't start new thread"), pa.ArrowException("std::bad_alloc")]
)
def test_a_cap_on_memory_ends_in_one_line(command, monkeypatch, error):
    def fail(*_, **__):
        raise error

    hull().to_csv("b.csv", index=False)
    monkeypatch.setattr("obligor.book.book.Book.open", fail)
    finished = command("score", "b.csv", "-o", "o.csv")
    assert (finished.code, finished.err.count("\n")) == (1, 1)
    assert "Memory ran out" in finished.err
