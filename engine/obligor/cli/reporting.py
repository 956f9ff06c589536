"""How commands report: as JSON or in words, and with a progress bar."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator
from typing import Annotated, Any

from cyclopts import Parameter

from obligor.report import terminal
from obligor.system.progress import Progress

PROGRESS_DELAY = 0.5  # seconds; a short run shows no bar

Json = Annotated[bool, Parameter(name="--json", help="Print the summary as JSON.")]


def show(result: Any, as_json: bool, in_words: Callable[[Any], None]) -> None:
    if as_json:
        print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
    else:
        in_words(result)


@contextlib.contextmanager
def progress_bar(doing: str, unit: str = "rows") -> Iterator[Progress | None]:
    """Give a function to tell the units done and the share done, if a terminal is watching."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress

    columns = (
        doing,
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        "{task.description}",
        progress.TimeRemainingColumn(),
    )
    bar = progress.Progress(*columns, console=terminal.console(stderr=True), transient=True)
    task, started = bar.add_task("", total=None), time.monotonic()

    def update(done: int, share: float | None) -> None:
        bar.update(
            task,
            total=None if share is None else 1.0,
            completed=share,
            description=f"{done:,} {unit}",
        )
        if time.monotonic() - started > PROGRESS_DELAY:
            bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
