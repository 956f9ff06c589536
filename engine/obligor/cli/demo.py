from collections.abc import Callable
from typing import Any

import obligor
from obligor.api.demo import NOTICE, Demonstration
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, show
from obligor.cli.run import show_night
from obligor.cli.score import show_summary
from obligor.cli.simulate import show_simulation
from obligor.cli.stress import show_stress
from obligor.cli.train import show_model
from obligor.report import terminal


@command_for(obligor.demo)
def demo(*, as_json: Json = False, **options: Any) -> None:
    show(obligor.demo(**options), as_json, _show)


def _show(result: Demonstration) -> None:
    shows: dict[str, Callable[[Any], None]] = {
        "train": lambda model: show_model(model, result.folder / "model.obligor"),
        "score": show_summary,
        "stress": lambda found: show_stress(found, result.folder / "stress.csv"),
        "simulate": show_simulation,
        "run": show_night,
    }
    terminal.line(f"{NOTICE} Each command below can be repeated in {result.folder}.")
    for command, outcome in result.steps:
        terminal.heading(f"$ obligor {command}")
        shows[command.split()[0]](outcome)
