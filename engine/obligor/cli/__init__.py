"""The command line: one thin module a command, imported when it is called."""

import gc
import itertools
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from cyclopts import App, CycloptsError, Group, Parameter

from obligor.cli.catalogue import COMMANDS, TASKS, example_of
from obligor.cli.startup import hurry
from obligor.errors import ObligorError, machine_failures
from obligor.passwords import without_passwords
from obligor.report import terminal
from obligor.versions import __version__

__all__ = ["COMMANDS", "app", "execute", "main"]

app = App(
    name="obligor",
    help="Obligor gives every firm in a lender's book a probability of default (PD).",
    help_epilogue="`obligor COMMAND --help` has a command's options and an example. The examples "
    "run in the folder that `obligor demo --quarter` makes.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    group_commands=Group("Help", sort_key=len(TASKS)),
    result_action="return_value",
)
for _task_order, (_task, _entries) in enumerate(TASKS.items()):
    _group = Group(_task, sort_key=_task_order)
    for _order, (_name, _entry) in enumerate(_entries.items()):
        app.command(
            f"obligor.cli.{_name}:{_name}",
            name=_name,
            help=_entry.summary,
            help_epilogue=f"Example:\n```\n{example_of(_name)}\n```",
            group=_group,
            sort_key=_order,
        )


def execute(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit code."""
    try:
        with machine_failures():
            words = _with_bare_options_completed(arguments)
            return int(app(words, exit_on_error=False, print_error=False) or 0)
    except CycloptsError as error:
        return _fail(f"{without_passwords(str(error))} See obligor --help.", 2)
    except ObligorError as error:
        return _fail(str(error), error.exit_code)
    except MemoryError as error:
        return _fail(f"Memory ran out ({error}). Use fewer rows or, on a GPU, --device cpu.", 1)


def main() -> NoReturn:
    # Both signals unwind the stack, so that a partial output is removed.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        hurry(sys.argv[1:])
        code = execute(sys.argv[1:])
        sys.stdout.flush()
    except KeyboardInterrupt:
        code = 128 + signal.SIGINT
    except BrokenPipeError:  # the reader of our output has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = 128 + signal.SIGPIPE
    gc.freeze()  # or the interpreter spends a fifth of a second on a last collection
    sys.exit(code)


def _with_bare_options_completed(arguments: Sequence[str]) -> list[str]:
    """Give a bare --tune or --market-labels its default, as the parser has no optional values."""
    words = []
    for word, after in itertools.pairwise([*arguments, "--"]):
        if word == "--tune" and after not in ("pattern", "bayes"):
            word = "--tune=pattern"
        if word == "--market-labels" and (after.startswith("--") or after == "-o"):
            word = "--market-labels=0.2"
        words.append(word)
    return words


def _fail(message: str, code: int) -> int:
    text = terminal.plain("Error: ", "bold red") + terminal.plain(message)
    terminal.console(stderr=True).print(text, soft_wrap=True)
    return code
