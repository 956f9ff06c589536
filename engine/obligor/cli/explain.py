from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, progress_bar, show
from obligor.explanation.explanation import Explanation
from obligor.models.events import EVENTS
from obligor.report import terminal
from obligor.report.cells import riskiest_as_shown, without_empty


@command_for(obligor.explain, notes={"what_if": f"The events are: {', '.join(EVENTS)}."})
def explain(*, as_json: Json = False, **options: Any) -> None:
    if "output" not in options:
        options["keep"] = ()  # no column of the input is shown, so none is held
    with progress_bar("Explaining") as progress:
        result = obligor.explain(progress=progress, **options)
    show(result, as_json, show_explanation)


def show_explanation(result: Explanation[Any]) -> None:
    terminal.line(
        f"Explained the {result.kind} model on {result.rows:,} rows, by {result.method}", "bold"
    )
    terminal.records("Importance", without_empty(result.importance[:15]))
    terminal.records("Riskiest", riskiest_as_shown(result.riskiest[:5]))
    terminal.records("What if", result.what_if)
    terminal.records(f"Good firms against bad ({result.groups_by})", result.group_means[:15])
    terminal.notes(result.notes)
