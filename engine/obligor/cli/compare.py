from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, progress_bar, show
from obligor.report import terminal
from obligor.report.validation import as_shown
from obligor.validation.comparison import COMPARABLE, Comparison, features_in_words

MOST_PAIRS = 28  # those of eight kinds


@command_for(obligor.compare, notes={"kinds": f"The kinds are: {', '.join(COMPARABLE)}."})
def compare(*, as_json: Json = False, **options: Any) -> None:
    with progress_bar("Comparing", "fits") as progress:
        result = obligor.compare(progress=progress, **options)
    show(result, as_json, _show)


def _show(result: Comparison) -> None:
    defaults = f"{result.bad:,} defaults ({result.bad / result.rows:.2%})"
    terminal.line(f"Compared on {result.rows:,} held-out rows with {defaults}", "bold")
    terminal.grid({"Held out": result.scheme, **features_in_words(result)}.items(), "ll")
    terminal.records("Models", as_shown(result.models))
    terminal.records("Agreement with the incumbent", result.agreement)
    terminal.records("AUROC by year", result.by_year)
    terminal.records("DeLong's tests", result.pairs[:MOST_PAIRS])
    notes = list(result.notes)
    if len(result.pairs) > MOST_PAIRS:
        notes.append("--json and --report have the other pairs.")
    terminal.notes(notes)
