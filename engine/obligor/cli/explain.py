from pathlib import Path
from typing import Any

import obligor
from obligor.cli.options import (
    ANY_HARDWARE,
    PLAIN_INPUT,
    Hardware,
    Input,
    Json,
    OptionalOutput,
    Report,
    Seed,
    Tables,
    joined,
    progress_bar,
    show,
)
from obligor.report import terminal
from obligor.report.cells import without_empty
from obligor.validation.explanation import Explanation


def explain(
    input: Path,
    /,
    *,
    model: Path,
    output: OptionalOutput = None,
    target: str | None = None,
    rate: float | None = None,
    samples: int = 8,
    axes: str | None = None,
    tables: Tables = None,
    keep: list[str] | None = None,
    seed: Seed = 0,
    report: Report = None,
    as_json: Json = False,
    reading: Input = PLAIN_INPUT,
    hardware: Hardware = ANY_HARDWARE,
) -> None:
    """Give the reasons for each firm's score, and show what drives a model.

    Args:
        input: Firms with the model's features.
        model: A file from obligor train.
        output: Write each firm's contributions and reasons to this file.
        target: The column of default labels, if it is not named "default".
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        samples: Firms to compare with, for the Shapley values of a model that is not additive.
        axes: A,B: the features of the report's score map. Default: the two that matter most.
        keep: A,B,...: the input's columns to keep in the output. Default: all.
    """
    with progress_bar("Explaining") as progress:
        result = obligor.explain(
            input,
            output,
            model=model,
            target=target,
            rate=rate,
            samples=samples,
            axes=axes or (),
            tables=tables,
            keep=joined(keep) if output else (),
            seed=seed,
            report=report,
            progress=progress,
            **hardware.arguments(),
            **reading.arguments(),
        )
    show(result, as_json, _show)


def _show(result: Explanation[Any]) -> None:
    terminal.line(
        f"Explained the {result.kind} model on {result.rows:,} rows, by {result.method}", "bold"
    )
    terminal.records("Importance", without_empty(result.importance[:15]))
    terminal.records("Riskiest", result.riskiest[:5])
    terminal.records(f"The good and the bad, who are {result.groups_by}", result.group_means[:15])
    terminal.notes(result.notes)
