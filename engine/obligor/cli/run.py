import json
import sys
from pathlib import Path
from typing import Any

from obligor.cli.options import Json, OptionalOutput, Scheduler, progress_bar, show
from obligor.devices import Device
from obligor.errors import ObligorError
from obligor.report import terminal
from obligor.report.night import night_figures
from obligor.runs import nightly
from obligor.runs.result import NightHeld, NightResult


def run(
    config: Path,
    /,
    *,
    as_of: str,
    output: OptionalOutput = None,
    scheduler: Scheduler = None,
    force: bool = False,
    redo: bool = False,
    log_json: bool = False,
    as_json: Json = False,
    device: Device | None = None,
    threads: int | None = None,
) -> None:
    """Recalculate the whole portfolio for one night, and publish it whole or not at all.

    After a crash, the same command resumes. The exit code is 3 if a check holds the night back.

    Args:
        config: A TOML file; or a night's manifest.json, to make that night again.
        as_of: The night's date, such as 2026-12-18.
        output: The output folder, in place of the configuration's.
        force: Publish even if a check fails.
        redo: Make a published night again, and replace it.
        log_json: Write each event to standard error as a line of JSON.
        device: In place of the configuration's. Default: auto.
        threads: CPU threads for the kernels. Default: all cores, or one for each Dask task.
    """
    with progress_bar(f"Running {as_of}", "parts") as progress:

        def log(event: dict[str, Any]) -> None:
            if log_json:
                print(json.dumps(event), file=sys.stderr, flush=True)
            elif progress and "done" in event:
                progress(event["done"], event["done"] / event["total"])

        try:
            night = nightly.run(
                config,
                as_of,
                output=output,
                scheduler=scheduler,
                force=force,
                redo=redo,
                device=device,
                threads=threads,
                log=log,
            )
        except NightHeld as held:
            show(held.night, as_json, show_night)
            raise
        except ObligorError as error:
            log(
                {
                    "as_of": as_of,
                    "event": "failed",
                    "message": str(error),
                    "exit_code": error.exit_code,
                }
            )
            raise
    show(night, as_json, show_night)


def show_night(night: NightResult) -> None:
    manifest = night.manifest
    terminal.line(
        f"{manifest['as_of']} is {night.state}" + f": {night.data}" * bool(night.data), "bold"
    )
    if night.state != "already published":
        reused = f"{manifest['parts_reused']} of {len(manifest['parts'])} parts were done before"
        facts = night_figures(manifest) | {
            "Device": f"{manifest['device']}; {sum(manifest['seconds'].values()):.1f} s"
            + f"; {reused}" * bool(manifest["parts_reused"]),
            "Report": night.reports / "report.html",
        }
        terminal.grid(facts.items(), "ll")
        terminal.records("Checks", manifest["checks"])
        terminal.notes(manifest["notes"])
    terminal.notes([night.remark] if night.remark else [])
