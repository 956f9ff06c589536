"""The README and the manual, run as a reader would."""

import re
import shlex
from pathlib import Path

import pytest

from obligor.api.night_keys import KEYS
from obligor.columns.options import ReadOptions
from obligor.models.ratios import RATIOS
from obligor.nightly.config import read_config
from obligor.scenarios.files import read_scenarios
from obligor.training.kinds import KINDS
from tests.support import ROOT
from tools import write_reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.thorough
def test_every_command_and_program_runs(command):
    assert command("demo", "--rows", 10_000).code == 0
    lines = [
        line for page in PAGES for block in blocks(page, "console") for line in block.splitlines()
    ]
    typed = [shlex.split(line)[2:] for line in lines if line.startswith("$ obligor ")]
    assert len(typed) > 10
    for page in PAGES:  # a block such as ```csv overrides.csv is a file that the commands read
        for name, text in re.findall(r"^```\w+ (\S+)\n(.*?)^```", page.read_text(), re.S | re.M):
            Path(name).write_text(text)
    for arguments in typed:
        finished = command(*arguments)
        assert finished.code == 0, (arguments, finished.err)
    for program in (block for page in PAGES for block in blocks(page, "python")):
        exec(program, {})


def test_the_toml_examples_are_valid(tmp_path):
    for name in ("nightly", "stress", "sources"):
        (tmp_path / f"{name}.toml").write_text(*blocks(ROOT / "docs" / f"{name}.md", "toml"))
    assert len(read_config(tmp_path / "nightly.toml", "2026-12-18", None, KEYS)["checks"]) == 4
    assert ":as_of" in read_config(tmp_path / "sources.toml", "2026-12-18", None, KEYS)["input"][0]
    assert len(read_scenarios(tmp_path / "stress.toml", {}, ReadOptions())[0].steps) == 3


def test_every_ratio_and_kind_is_listed():
    text = (ROOT / "docs" / "models.md").read_text()
    assert [name for name, r in RATIOS.items() if f"| `{name}` | {r.formula} |" not in text] == []
    assert [kind for kind in KINDS if f"`{kind}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./]+)#?([\w-]*)\)", page.read_text()):
        path = Path(page.parent, target)
        assert path.exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in path.read_text().lower().replace("'", "")


@pytest.mark.parametrize("name", write_reference.FILES)
def test_the_reference_pages_are_those_of_the_code(name):
    assert (ROOT / name).read_text() == write_reference.FILES[name](), "run make reference"
