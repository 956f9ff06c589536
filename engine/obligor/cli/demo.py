import sys
from collections.abc import Callable
from typing import Any

import obligor
from obligor.api.demo import Demonstration
from obligor.cli.check import show_check
from obligor.cli.commands import command_for
from obligor.cli.explain import show_explanation
from obligor.cli.history import show_history
from obligor.cli.provision import show_provision
from obligor.cli.reporting import Json, show
from obligor.cli.run import show_night
from obligor.cli.score import show_summary
from obligor.cli.simulate import show_simulation
from obligor.cli.stress import show_stress
from obligor.cli.train import show_model
from obligor.cli.validate import show_validation
from obligor.portfolio.demo_files import NOTICE
from obligor.report import terminal


@command_for(obligor.demo)
def demo(*, as_json: Json = False, **options: Any) -> None:
    if sys.stdout.isatty() and not as_json:
        terminal.line("Running the demo. The first run takes longer, as it compiles the kernels.")
    show(obligor.demo(**options), as_json, _show)


def _show(result: Demonstration) -> None:
    shows: dict[str, Callable[[Any], None]] = {
        "check": lambda found: show_check(found, None),
        "train": lambda model: show_model(model, result.folder / "model.obligor"),
        "score": show_summary,
        "explain": show_explanation,
        "stress": lambda found: show_stress(found, result.folder / "stress.csv"),
        "provision": lambda found: show_provision(found, result.folder / "ecl.csv"),
        "simulate": show_simulation,
        "run": show_night,
        "history": show_history,
        "validate": show_validation,
    }
    terminal.line(f"{NOTICE} Each command below can be repeated in {result.folder}.")
    for command, outcome in result.steps:
        terminal.heading(f"$ obligor {command}")
        shows[command.split()[0]](outcome)
    terminal.heading(f"Open {result.page} in a browser. That page links to all the results.")
