"""`obligor.migrate`: transition matrices from nights, a scored panel or a history of ratings."""

import datetime
from collections.abc import Sequence
from typing import Literal, Unpack, get_args

from obligor.api.files import FileOutput, TableOutput, with_files
from obligor.book.overrides import day_number
from obligor.columns.options import Reading, ReadOptions
from obligor.errors import InputError, check_choice
from obligor.models.scale import read_scale
from obligor.nightly.history import name_of
from obligor.nightly.object_store import holds_nights, home_at
from obligor.nightly.ratings import events_of_nights
from obligor.remote.mirror import Mirror
from obligor.system.paths import output_path
from obligor.tables.opening import open_source
from obligor.tables.options import name_list
from obligor.tables.protocols import Readable
from obligor.tables.sinks import write_table
from obligor.tables.values.dates import checked_date
from obligor.transitions.reading import Rows, read_events
from obligor.transitions.result import Migration, migration_of

Estimators = Literal["both", "cohort", "duration"]


@with_files(reads_in_place="source")
def migrate(
    source: Readable,
    output: TableOutput | None = None,
    *,
    horizon: float = 1.0,
    method: Estimators = "both",
    level: float = 0.95,
    scale: Readable | None = None,
    grades: Sequence[str] = (),
    rows: Rows | None = None,
    since: str | datetime.date | None = None,
    until: str | datetime.date | None = None,
    seed: int = 0,
    report: FileOutput | None = None,
    **reading: Unpack[Reading],
) -> Migration:
    """Estimate how likely a firm of each grade is to be in each other grade, or in default, later.

    Args:
        source: The output folder of `run`. Or a table with `firm_id`, a `date` or `year`, and a
            `rating` or `pd`, in which D is a default and NR a withdrawn rating.
        output: Write the matrices, their intervals and their counts to this file.
        horizon: The years that the probabilities are for, such as 0.25 or 5.
        method: Count firms by "cohort", or changes of grade by the "duration" spent in it.
        level: The confidence of the intervals.
        scale: Grade the PDs on "master", "agency" or a table of grades. Where there are ratings and
            no PDs, the scale gives their order.
        grades: Your own grades from the safest, if they are neither an agency's nor numbers.
        rows: Whether a table has "snapshots" of all firms, or the "changes" of their ratings.
            Default: as the dates suggest.
        since: The first day on which the firms are watched. Default: the first date.
        until: The last day on which the firms are watched. Default: the last date.
        seed: The same seed gives the same intervals.
        report: Write an HTML page with the matrices to this file, or its tables to an .xlsx.
        **reading: How to read a table: see `Reading`.

    Returns:
        The `Migration`.

    Examples:
        >>> import pandas as pd
        >>> ratings = pd.DataFrame({"firm_id": [1, 1, 2, 2], "year": [2025, 2026] * 2})
        >>> obligor.migrate(ratings.assign(rating=["A", "A", "A", "D"])).cohort["probability"]
        [[0.5, 0.5]]
    """
    check_choice("method", method, get_args(Estimators))
    check_choice("rows", rows or "changes", get_args(Rows))
    if not 1 / 366 <= horizon <= 100:
        raise InputError(f"--horizon is in years, from a day to 100 years, not {horizon}.")
    if not 0.5 <= level < 1 or seed < 0:
        raise InputError("--level is a fraction from 0.5 to below 1, and --seed is 0 or more.")
    how, since, until = (
        ReadOptions.of(reading),
        checked_date(since, "--since"),
        checked_date(until, "--until"),
    )
    grading = None if scale is None else read_scale(scale, how)
    if holds_nights(source):
        label = name_of(home := home_at(source))
        events, notes = events_of_nights(home, since, until, grading)
    else:
        with Mirror.temporary() as mirror:
            label = (table := open_source(mirror.input(source), how)).label
            events, rows, notes = read_events(table, rows, grading, name_list(grades))
        first, last = (day_number(date) if date else None for date in (since, until))
        if last and rows == "snapshots":  # nothing is known of the time after the last one
            last = min(last, events.last_day)
        events = events.within(first, last)
    result = migration_of(events, label, method, horizon, level, seed, notes)
    if report:
        from obligor.report.migration_page import write_migration_page

        write_migration_page(output_path(report), result)
    if output:
        write_table(result.table(), output_path(output))
    return result
