import obligor
from obligor.cli.options import PLAIN_INPUT, Input, Json, Report, one_or_all, show
from obligor.metrics.level_tests import USUAL_CORRELATION
from obligor.report import terminal
from obligor.report.cells import without_empty
from obligor.report.validation import confusion_rows, validation_figures
from obligor.validation.backtest_result import Validation


def validate(
    input: list[str],
    /,
    *,
    score: str = "pd",
    target: str = "default",
    horizon: int = 1,
    correlation: float = USUAL_CORRELATION,
    by: str | None = None,
    reference: str | None = None,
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
        horizon: Judge by defaults within this many years, on a panel. The score is then pd_5y or
            the like, if there is one.
        correlation: Of assets, for the tests of the level. 0 takes defaults as independent.
        by: Also measure for each value of this column, such as year or sector.
        reference: An earlier table with the same score column, for the PSI.
        cutoff: For F1 and the confusion table. Default: where KS is reached.
        higher_is_safer: As for points or a distance to default.
        grade: A column of grades. Default: rating if there is one, or else the scale's.
        scale: master, or a file of grades.
    """
    result = obligor.validate(
        one_or_all(input),
        score=score,
        target=target,
        horizon=horizon,
        correlation=correlation,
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
    terminal.paragraph(result.verdict)
    terminal.heading("Figures")
    terminal.grid(validation_figures(result).items(), "ll")
    terminal.records("At the cutoff", confusion_rows(result) if result.confusion else [])
    terminal.records("By grade", result.grades)
    terminal.records("By year", result.years if len(result.years) > 1 else [])
    terminal.records("By group", without_empty(result.by))
    terminal.notes(result.notes)
