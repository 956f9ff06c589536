from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, show
from obligor.cli.score import show_summary


@command_for(obligor.calibrate, needs_output=True)
def calibrate(*, as_json: Json = False, **options: Any) -> None:
    show(obligor.calibrate(**options), as_json, show_summary)
