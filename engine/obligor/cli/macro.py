from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, show
from obligor.economy.result import MacroFit, backtest_peaks
from obligor.report import terminal


@command_for(obligor.macro)
def macro(*, as_json: Json = False, **options: Any) -> None:
    show(obligor.macro(**options), as_json, lambda fit: show_fit(fit, options.get("output")))


def show_fit(result: MacroFit, output: str | None) -> None:
    terminal.line(f"Fitted {result.series}" + (f" into {output}" if output else ""), "bold")
    terminal.grid(result.figures.items(), "ll")
    terminal.records("The change in Φ⁻¹ of the rate, each period", result.coefficients)
    peaks = backtest_peaks(result)
    terminal.records("Backtests: the peak of the next nine quarters, over the start", peaks)
    terminal.records("Grades", result.grades)
    terminal.notes(result.notes)
