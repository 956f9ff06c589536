"""The Python API as an editor shows it: docstrings, their examples, and types."""

import doctest
import inspect

import pytest

import obligor
from obligor import cli
from tests.support import ROOT, python
from tools.write_reference import members, parsed

PUBLIC = {name: getattr(obligor, name) for name in obligor.__all__}
CLASSES = {name: thing for name, thing in PUBLIC.items() if isinstance(thing, type)}
FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if name not in CLASSES}
MEMBERS = {f"{c}.{name}": m for c, owner in CLASSES.items() for name, m in members(owner).items()}


def described(thing):
    return [field.arg_name.lstrip("*") for field in parsed(thing).params if field.description]


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


@pytest.fixture(scope="module")
def demo_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    obligor.demo(folder / "obligor-demo", rows=4000)
    return folder


@pytest.mark.parametrize("name", FUNCTIONS | MEMBERS)
def test_every_parameter_and_result_is_described(name):
    function = (FUNCTIONS | MEMBERS)[name]
    doc = parsed(function)
    assert doc.short_description
    if not isinstance(function, property):
        assert described(function) == parameters(function)
        assert doc.returns or doc.short_description.startswith("Return ")


@pytest.mark.parametrize("name", CLASSES)
def test_every_attribute_or_argument_of_a_class_is_described(name):
    owner = CLASSES[name]
    expected = [field for field in inspect.get_annotations(owner) if field[0] != "_"]
    if not expected and inspect.isfunction(owner.__init__):
        expected = parameters(owner.__init__)
    assert described(owner) == expected


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, demo_folder, monkeypatch):
    monkeypatch.chdir(demo_folder)
    text = inspect.getdoc(PUBLIC[name])
    example = doctest.DocTestParser().get_doctest(text, {"obligor": obligor}, name, None, None)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_every_option_has_help(name, command):
    arguments = cli.app[name].assemble_argument_collection(parse_docstring=True)
    assert [a.name for a in arguments if a.show and not a.children and not a.parameter.help] == []
    shown = command(name, "--help").out
    assert [a.name for a in arguments if a.name not in shown] == []


@pytest.mark.slow
def test_a_type_checker_knows_what_comes_back(tmp_path):
    """With the frame libraries' own types, which the check of our source leaves out."""
    options = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    options += ["--warn-unused-ignores", f"--cache-dir={tmp_path}"]
    program = ROOT / "tests" / "support" / "typed_program.py"
    finished = python("-m", "mypy", *options, program, MYPYPATH="engine:kernels")
    assert finished.returncode == 0, finished.stdout + finished.stderr
