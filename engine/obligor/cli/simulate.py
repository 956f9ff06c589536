from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, progress_bar, show
from obligor.report import terminal
from obligor.report.pooling import pooling_facts
from obligor.report.stress_figures import loss_figures
from obligor.simulation.result import Simulation


@command_for(obligor.simulate)
def simulate(*, as_json: Json = False, **options: Any) -> None:
    if "output" not in options:
        options["keep"] = ()  # no column of the input is shown, so none is held
    with progress_bar("Simulating", "paths") as progress:
        result = obligor.simulate(progress=progress, **options)
    show(result, as_json, show_simulation)


def show_simulation(result: Simulation[Any]) -> None:
    terminal.line(f"Simulated {result.paths:,} paths of {result.firms:,} firms", "bold")
    facts = {"Method": result.method, "Device": f"{result.device}; {result.seconds:.2f} s"}
    terminal.grid((facts | loss_figures(result) | pooling_facts(result)).items(), "ll")
    terminal.records("Losses, with 95% confidence intervals", result.measures)
    terminal.records("By year", result.by_year)
    if len(result.sectors) > 1:
        terminal.records("Contributions by sector", result.sectors[:15])
    terminal.records("Largest contributions", result.largest_firms[:5])
    terminal.notes(result.notes)
