import contextlib
import json
import logging
import sys
from collections.abc import Iterator
from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, progress_bar, show
from obligor.cli.score import show_reasons
from obligor.errors import ObligorError
from obligor.nightly.headline import night_figures, walk_rows
from obligor.nightly.journal import Journal, Log
from obligor.nightly.manifest import is_audit
from obligor.nightly.result import NightHeld, NightResult
from obligor.report import terminal


@command_for(obligor.run)
def run(*, log_json: bool = False, as_json: Json = False, **options: Any) -> int:
    """Recalculate the whole book for one night, and publish it whole or not at all.

    After a crash, the same command resumes. The exit code is 3 if a check holds the night back.

    Args:
        log_json: Write events, warnings and errors to standard error as lines of JSON.
    """
    as_of = options.get("as_of")
    with _json_lines(as_of) if log_json else _progress_events() as log:
        try:
            night = obligor.run(log=log, **options)
        except ObligorError as error:
            if isinstance(error, NightHeld):
                show(error.night, as_json, show_night)
            if not log_json:
                raise
            Journal(as_of, log).tell("failed", message=str(error), exit_code=error.exit_code)
            return error.exit_code
    show(night, as_json, show_night)
    return 0


@contextlib.contextmanager
def _progress_events() -> Iterator[Log]:
    with progress_bar("Running", "parts") as progress:

        def log(event: dict[str, Any]) -> None:
            if progress and event["event"] == "parts":
                progress(event["done"], event["done"] / event["total"])

        yield log


@contextlib.contextmanager
def _json_lines(as_of: str | None) -> Iterator[Log]:
    """Yield a log that prints JSON. Libraries' warnings become events too."""

    def log(event: dict[str, Any]) -> None:
        print(json.dumps(event), file=sys.stderr, flush=True)

    class AsEvents(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            Journal(as_of, log).tell("warning", message=record.getMessage().strip())

    logging.root.addHandler(handler := AsEvents(logging.WARNING))
    logging.captureWarnings(True)
    try:
        yield log
    finally:
        logging.captureWarnings(False)
        logging.root.removeHandler(handler)


def show_night(night: NightResult) -> None:
    manifest = night.manifest
    state = f"{manifest['as_of']} is {night.state}"
    if is_audit(manifest) and night.state != "already published":
        same = all(c["passed"] for c in manifest["checks"] if c["check"].startswith("same_"))
        verdict = "agrees with" if same else "differs from"
        state = f"The audit {verdict} the night of {manifest['as_of']}"
    if manifest.get("replacements"):
        state += f" as revision {manifest['revision']}"
    terminal.line(f"{state}: {night.data}" if night.data else state, "bold")
    if night.state != "already published":
        device = f"{manifest['device']}; {sum(manifest['seconds'].values()):.1f} s"
        if reused := manifest["parts_reused"]:
            device += f"; {reused} of {len(manifest['parts'])} parts were done before"
        facts = night_figures(manifest) | {
            "Device": device,
            "Report": f"{night.reports}/report.html",
        }
        terminal.grid(facts.items(), "ll")
        terminal.paragraph(manifest.get("caution") or "", "yellow")
        terminal.records("The loss walk", walk_rows(manifest))
        show_reasons(manifest["reasons"])
        terminal.records("Checks", manifest["checks"])
        terminal.notes(manifest["notes"])
    terminal.notes([night.remark] if night.remark else [])
