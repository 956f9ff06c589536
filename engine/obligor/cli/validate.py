from pathlib import Path

import obligor
from obligor.cli.options import PLAIN_INPUT, Input, Json, Report, show
from obligor.report import terminal
from obligor.report.cells import without_empty
from obligor.report.validation import confusion_rows, validation_figures
from obligor.validation.backtest_result import Validation


def validate(
    input: Path,
    /,
    *,
    score: str = "pd",
    target: str = "default",
    by: str | None = None,
    reference: Path | None = None,
    cutoff: float | None = None,
    higher_is_safer: bool = False,
    grade: str | None = None,
    scale: str = "master",
    report: Report = None,
    as_json: Json = False,
    reading: Input = PLAIN_INPUT,
) -> None:
    """Measure how well a score ranks defaults, and whether a PD is at the right level.

    Args:
        input: Any table of scores and outcomes.
        score: Its column of scores or PDs.
        target: Its column of default labels.
        by: Also measure for each value of this column, such as year or sector.
        reference: An earlier table with the same score column, for the PSI.
        cutoff: For F1 and the confusion table. Default: where KS is reached.
        higher_is_safer: As for points or a distance to default.
        grade: A column of grades. Default: rating if there is one, or else the scale's.
        scale: master, or a file of grades.
    """
    result = obligor.validate(
        input,
        score=score,
        target=target,
        by=by,
        reference=reference,
        cutoff=cutoff,
        higher_is_safer=higher_is_safer,
        grade=grade,
        scale=scale,
        report=report,
        **reading.arguments(),
    )
    show(result, as_json, show_validation)


def show_validation(result: Validation) -> None:
    terminal.line(f"Validated {result.score} against {result.target}", "bold")
    terminal.grid(validation_figures(result).items(), "ll")
    terminal.records("At the cutoff", confusion_rows(result) if result.confusion else [])
    terminal.records("By grade", result.grades)
    terminal.records("By group", without_empty(result.by))
    terminal.notes(result.notes)
