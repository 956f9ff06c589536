"""`obligor.validate`: how well any score ranks, and whether any PD is at the right level."""

from dataclasses import replace
from typing import Unpack

from obligor.api.files import FileOutput, with_files
from obligor.columns.options import Reading, ReadOptions
from obligor.metrics.level_tests import USUAL_CORRELATION
from obligor.system.paths import output_path
from obligor.tables.opening import open_source
from obligor.tables.protocols import Readable
from obligor.validation.backtest import backtest
from obligor.validation.backtest_input import BacktestOptions
from obligor.validation.backtest_result import Validation


@with_files()
def validate(
    source: Readable,
    *,
    score: str = "pd",
    target: str = "default",
    horizon: int = 1,
    correlation: float = USUAL_CORRELATION,
    by: str | None = None,
    reference: Readable | None = None,
    cutoff: float | None = None,
    higher_is_safer: bool = False,
    grade: str | None = None,
    scale: Readable = "master",
    size: str | None = None,
    obligors: str | None = None,
    overrides: Readable | None = None,
    report: FileOutput | None = None,
    **reading: Unpack[Reading],
) -> Validation:
    """Measure how well a score ranks defaults, and whether a PD is at the right level.

    Args:
        source: Any table of scores and outcomes, or of obligors and defaults by grade.
        score: Its column of scores, PDs or ratings.
        target: Its column of default labels.
        horizon: Judge by defaults within this many years, on a panel. The score is then pd_5y or
            the like, if there is one.
        correlation: The asset correlation in the tests of the level. 0 means independent defaults.
        by: Also measure for each value of this column, such as "year" or "sector".
        reference: An earlier table with the same score column, for the PSI.
        cutoff: The cutoff for F1 and the confusion table. Default: where KS is reached.
        higher_is_safer: A high score means low risk, as for points or a distance to default.
        grade: A column of grades. Default: `rating` if there is one, or else the scale's.
        scale: "master", "agency" or a table of grades.
        size: The column whose bands are measured apart. Default: `total_assets`, if there is one.
        obligors: For a table by grade, the column that counts its obligors. `target` then counts
            their defaults. Default: `obligors`, if there is also a column `defaults`.
        overrides: A table of overrides, as for `score`, to lay over the PDs by each row's date. The
            PDs are then judged both with and without them, as are `pd` and `model_pd` of a file
            that was scored with overrides.
        report: Write an HTML page with charts to this file, or its tables to an .xlsx.
        **reading: How to read the input: see `Reading`.

    Returns:
        The `Validation`.

    Examples:
        >>> import pandas as pd
        >>> firms = pd.DataFrame({"pd": [0.1, 0.2, 0.3, 0.4], "default": [0, 1, 0, 1]})
        >>> obligor.validate(firms).auroc
        0.75
    """
    options = BacktestOptions(
        score=score,
        target=target,
        by=by,
        reference=reference,
        cutoff=cutoff,
        higher_is_safer=higher_is_safer,
        grade=grade,
        scale=scale,
        horizon=horizon,
        correlation=correlation,
        size=size,
        obligors=obligors,
        overrides=overrides,
    )
    result = backtest(
        open_source(source, replace(ReadOptions.of(reading), percent_headers=True)), options
    )
    if report:
        from obligor.report.validation_page import write_validation_page

        write_validation_page(output_path(report), result, options.sign)
    return result
