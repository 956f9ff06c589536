from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, show
from obligor.nightly.history import NightHistory
from obligor.report import terminal
from obligor.report.cells import without_empty
from obligor.words import counted, some_of

MOST_SHOWN = 30


@command_for(obligor.history)
def history(*, as_json: Json = False, **options: Any) -> None:
    show(obligor.history(**options), as_json, show_history)


def show_history(result: NightHistory) -> None:
    subject, rows = some_of(result.firms, 4) or "the book", result.rows
    terminal.line(f"Followed {subject} through {counted(result.nights, 'night')}", "bold")
    title = f"The last {MOST_SHOWN} of {len(rows):,} rows" if len(rows) > MOST_SHOWN else "Nights"
    terminal.records(title, without_empty(rows[max(len(rows) - MOST_SHOWN, 0) :].to_pylist()))
    terminal.notes(result.notes)
