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
    one_or_all,
    progress_bar,
    show,
)
from obligor.explanation.explanation import Explanation
from obligor.market.snapshot import Drift, Method
from obligor.report import terminal
from obligor.report.cells import without_empty


def explain(
    input: list[str],
    /,
    *,
    model: str,
    output: OptionalOutput = None,
    target: str | None = None,
    rate: float | None = None,
    model_only: bool = False,
    base_rate: float | None = None,
    odds_factor: float | None = None,
    method: Method = "solve",
    drift: Drift | None = None,
    horizon: float | None = None,
    long_debt_weight: float = 0.5,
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
    """Give the reasons for each firm's PD, and show what drives a model.

    Args:
        input: Firms with the model's features.
        model: reference, or a file from obligor train.
        output: Write each firm's contributions and reasons to this file.
        target: The column of default labels, if it is not named "default".
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        model_only: Explain the model's PD for the listed firms too, where it is not a hybrid.
        base_rate: Move the model's PDs to this mean over the book.
        odds_factor: Multiply the model's odds by this instead.
        method: Merton's method, as the book was scored.
        drift: The assets' expected return, likewise.
        horizon: Years of Merton's PD, likewise.
        long_debt_weight: The share of long-term debt in the default point, likewise.
        samples: Firms to compare with, for the Shapley values of a model that is not additive.
        axes: A,B: the features of the report's score map. Default: the two that matter most.
        keep: A,B,...: the input's columns to keep in the output. Default: all.
    """
    with progress_bar("Explaining") as progress:
        result = obligor.explain(
            one_or_all(input),
            output,
            model=model,
            target=target,
            rate=rate,
            model_only=model_only,
            base_rate=base_rate,
            odds_factor=odds_factor,
            method=method,
            drift=drift,
            horizon=horizon,
            long_debt_weight=long_debt_weight,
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
