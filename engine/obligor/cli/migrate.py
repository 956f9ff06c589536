from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, show
from obligor.report import terminal
from obligor.report.migration import migration_figures
from obligor.transitions.result import Migration


@command_for(obligor.migrate)
def migrate(*, as_json: Json = False, **options: Any) -> None:
    show(obligor.migrate(**options), as_json, show_migration)


def show_migration(result: Migration) -> None:
    terminal.line(f"Estimated the transitions in {result.input}", "bold")
    terminal.grid(migration_figures(result).items(), "ll")
    for method, estimate in result.methods.items():
        terminal.heading(f"By {method}, in percent")
        rows = (
            [grade, *("-" if share is None else f"{100 * share:.2f}" for share in shares)]
            for grade, shares in zip(result.grades, estimate["probability"], strict=True)
        )
        terminal.grid(rows, "l" + "r" * len(result.states), ["From", *result.states])
    terminal.notes(result.notes)
