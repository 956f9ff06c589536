from collections.abc import Callable
from pathlib import Path
from typing import Any

import obligor
from obligor.api.demo import NOTICE, Demonstration
from obligor.cli.options import ANY_HARDWARE, Hardware, Json, Seed, show
from obligor.cli.run import show_night
from obligor.cli.score import show_summary
from obligor.cli.simulate import show_simulation
from obligor.cli.stress import show_stress
from obligor.cli.train import show_model
from obligor.report import terminal


def demo(
    folder: Path = Path("obligor-demo"),
    /,
    *,
    rows: int = 50_000,
    seed: Seed = 0,
    as_json: Json = False,
    hardware: Hardware = ANY_HARDWARE,
) -> None:
    """Take a made-up portfolio through the product.

    Args:
        folder: Where the files go.
        rows: Firm-years to make up.
    """
    result = obligor.demo(folder, rows=rows, seed=seed, **hardware.arguments())
    show(result, as_json, _show)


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
