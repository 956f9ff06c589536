"""The command line: one thin module a command, imported when it is called."""

import gc
import itertools
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter

from obligor.cli.startup import hurry
from obligor.errors import ObligorError, machine_failures
from obligor.passwords import without_passwords
from obligor.report import terminal
from obligor.versions import __version__

COMMANDS = {
    "demo": "Take a made-up portfolio through the product.",
    "check": "Show how a file is understood and what is wrong with it, and save its layout.",
    "score": "Give every firm in a file a probability of default.",
    "calibrate": "Estimate volatilities and PDs from daily prices.",
    "train": "Fit a model that gives firms a PD from their accounts and the market.",
    "validate": "Measure how well a score ranks defaults, and whether a PD is at the right level.",
    "compare": "Compare kinds of model on the same held-out rows.",
    "explain": "Give the reasons for each firm's PD, and show what drives a model.",
    "macro": "Fit the link from the economy to default rates, for stress and simulate.",
    "stress": "Put a book through scenarios: PD, expected loss, capital and migration.",
    "provision": "Give each loan its stage and its expected credit loss, under IFRS 9 or CECL.",
    "simulate": "Simulate default losses: expected loss, VaR and expected shortfall.",
    "run": "Recalculate the whole portfolio for one night, and publish it whole or not at all.",
    "history": "Follow some firms, or the whole book, from night to night.",
    "migrate": "Estimate transition matrices from nights, a scored panel or a rating history.",
    "precompile": "Compile every kernel into the cache, so that no later command waits for one.",
    "doctor": "Check every kernel on this machine's CPU and GPU.",
}

app = App(
    name="obligor",
    help="A probability of default for every firm in a portfolio.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
for _order, (_name, _help) in enumerate(COMMANDS.items()):
    app.command(f"obligor.cli.{_name}:{_name}", name=_name, help=_help, sort_key=_order)


def execute(arguments: Sequence[str]) -> int:
    """Run one command, and give its exit code."""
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
    """These two have a value by themselves. The parser has no options with an optional value."""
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
