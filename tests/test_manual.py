"""The README and the manual, run as a reader would."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

from obligor import cli
from obligor.api.demo_steps import quarter_tour
from obligor.api.night_keys import KEYS
from obligor.cli.catalogue import example_of
from obligor.columns.options import ReadOptions
from obligor.models.ratios import RATIOS
from obligor.nightly.config import read_config
from obligor.portfolio.demo_files import write_demo_files
from obligor.scenarios.files import read_scenarios
from obligor.training.kinds import KINDS
from tests.support import ROOT
from tools import write_reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WALKTHROUGH = ROOT / "docs" / "walkthrough.md"
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def examples(page):
    """Yield the arguments of each command on a page, and the output that the page shows for it."""
    for block in blocks(page, "console"):
        for example in block.replace("\\\n", "").split("$ obligor ")[1:]:
            typed, *shown = example.splitlines()
            yield shlex.split(typed), [line for line in shown if line not in ("", "...")]


def says_the_same(shown, printed):
    """Numbers may differ a little, as they do between processors and versions of libraries."""
    if shown.endswith(" ..."):
        shown = shown.removesuffix(" ...")
        printed = " ".join(printed.split()[: len(shown.split())])
    (words, numbers), (other_words, others) = (
        (NUMBER.sub("#", line).split(), [float(n.replace(",", "")) for n in NUMBER.findall(line)])
        for line in (shown.replace("█", ""), printed.replace("█", ""))
    )
    return words == other_words and numbers == pytest.approx(others, rel=0.02, abs=0.011)


@pytest.mark.thorough
def test_every_example_runs_and_prints_what_the_manual_shows(command):
    write_demo_files(Path.cwd(), rows=50_000, seed=0)
    for page in sorted(PAGES, key=lambda page: page != WALKTHROUGH):
        # A block such as ```csv tape.csv is a file that the page's commands read.
        for name, text in re.findall(r"^```\w+ (\S+)\n(.*?)^```", page.read_text(), re.S | re.M):
            Path(name).write_text(text)
        for arguments, shown in examples(page):
            finished = command(*arguments)
            assert (finished.code != 0) == shown[0].startswith("Error"), (arguments, finished.err)
            output = (finished.out + finished.err).replace(str(Path.cwd()), "/...")
            printed = iter(output.splitlines())
            for line in shown:
                assert any(says_the_same(line, each) for each in printed), f"{line}\n\n{output}"
        for program in blocks(page, "python"):
            exec(program, {})
        for session in blocks(page, "pycon") if page.name != "api.md" else ():
            parsed = doctest.DocTestParser().get_doctest(session, {}, page.name, None, None)
            assert not doctest.DocTestRunner(verbose=False).run(parsed).failed
    for name in cli.COMMANDS.keys() - {"demo", "doctor", "precompile"}:  # those three read no file
        assert command(*shlex.split(example_of(name).replace("\\\n", ""))[1:]).code == 0, name


def test_the_walkthrough_has_the_commands_of_the_demo():
    typed = [arguments for arguments, _ in examples(WALKTHROUGH)]
    assert typed == [shlex.split(step.command) for step in quarter_tour(50_000)]


def test_the_readme_links_to_every_page():
    assert [p.name for p in PAGES[1:] if f"(docs/{p.name})" not in PAGES[0].read_text()] == []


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
