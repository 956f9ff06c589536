from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, show
from obligor.report import terminal
from obligor.report.cells import without_empty
from obligor.report.validation import as_shown, confusion_rows, validation_figures
from obligor.validation.backtest_result import Validation


@command_for(obligor.validate)
def validate(*, as_json: Json = False, **options: Any) -> None:
    show(obligor.validate(**options), as_json, show_validation)


def show_validation(result: Validation) -> None:
    terminal.line(f"Validated {result.score} against {result.target}", "bold")
    terminal.paragraph(result.verdict)
    terminal.heading("Figures")
    terminal.grid(validation_figures(result).items(), "ll")
    terminal.records("With and without the overrides", result.overrides)
    terminal.records("At the cutoff", confusion_rows(result) if result.confusion else [])
    terminal.records("By grade", as_shown(result.grades))
    terminal.records("By year", as_shown(result.years) if len(result.years) > 1 else [])
    terminal.records("By size", as_shown(result.sizes, p_values=False))
    terminal.records("By group", without_empty(result.by))
    terminal.notes(result.notes)
