from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, progress_bar, show
from obligor.provisioning.result import Provision
from obligor.report import terminal
from obligor.report.provision import as_shown, provision_figures
from obligor.system.paths import PathLike
from obligor.words import counted


@command_for(obligor.provision, needs_output=True)
def provision(*, as_json: Json = False, **options: Any) -> None:
    with progress_bar("Providing") as progress:
        result = obligor.provision(progress=progress, **options)
    show(result, as_json, lambda result: show_provision(result, options["output"]))


def show_provision(result: Provision, output: PathLike) -> None:
    terminal.line(f"Provided for {counted(result.loans, 'loan')} into {output}", "bold")
    facts = {"Method": result.method, "Device": f"{result.device}; {result.seconds:.2f} s"}
    terminal.grid((facts | provision_figures(result)).items(), "ll")
    terminal.records("By stage and reason", as_shown(result.by_reason))
    terminal.records(
        "By scenario", as_shown(result.by_scenario) if len(result.by_scenario) > 1 else []
    )
    terminal.records("Movement", result.movement)
    terminal.notes(result.notes)
