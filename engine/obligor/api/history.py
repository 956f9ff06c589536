"""`obligor.history`: some firms, or the whole book, night after night."""

import datetime
from collections.abc import Sequence

from obligor.api.files import FileOutput, TableOutput, with_files
from obligor.nightly.history import NightHistory, history_of
from obligor.nightly.object_store import home_at
from obligor.system.paths import PathLike, output_path
from obligor.tables.sinks import write_table
from obligor.tables.values.dates import checked_date
from obligor.tables.values.names import as_name


@with_files(reads_in_place="nights")
def history(
    nights: PathLike,
    output: TableOutput | None = None,
    *,
    firms: str | Sequence[str] = (),
    since: str | datetime.date | None = None,
    until: str | datetime.date | None = None,
    revisions: bool = False,
    report: FileOutput | None = None,
) -> NightHistory:
    """Give the PD, rating, exposure, loss and override of some firms, or the book, on each night.

    Args:
        nights: The output folder of `run`, on disk or in a bucket.
        output: Write the rows to this file.
        firms: The `firm_id` of a firm to follow, or several. Default: the totals of the book.
        since: The first date to include.
        until: The last date to include.
        revisions: Give a row for every revision of a night, and not only for the latest.
        report: Write an HTML page with a chart to this file, or its tables to an .xlsx.

    Returns:
        The `NightHistory`.

    Examples:
        >>> obligor.history("obligor-demo/nights").rows.column_names[:4]
        ['as_of', 'revision', 'rows', 'pd']
    """
    names = [as_name(firm) or "" for firm in ([firms] if isinstance(firms, str | int) else firms)]
    dates = checked_date(since, "--since"), checked_date(until, "--until")
    result = history_of(home_at(nights), names, *dates, revisions)
    if report:
        from obligor.nightly.history_page import write_history_page

        write_history_page(output_path(report), result)
    if output:
        write_table(result.rows, output_path(output))
    return result
