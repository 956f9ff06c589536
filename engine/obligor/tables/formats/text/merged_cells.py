"""Merged cells. A workbook stores their value in the first cell, and shows it across all."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from obligor.tables.formats.text import header_row
from obligor.tables.formats.text.label_rows import unit_in_label, with_unit
from obligor.tables.formats.text.shapes import Row, cell_at, filled, has_figure, is_unit
from obligor.tables.glossary import HeaderT, SourceOptions


class Merge(NamedTuple):
    """The rows and columns of one merged cell, as positions in the grid that was read."""

    rows: range
    columns: range


def with_one_header_row(
    head: Sequence[Row], merges: Sequence[Merge], options: SourceOptions[HeaderT]
) -> tuple[Sequence[Row], list[str]]:
    """Return the first rows with a header of two rows joined into the lower one, and any note."""
    merges = [
        merge
        for merge in merges
        if merge.rows.stop <= len(head) and cell_at(head[merge.rows[0]], merge.columns[0])
    ]
    if not merges:
        return head, []
    at, rows = header_row.header_position(head, options), [list(row) for row in head]
    for merge in merges:  # one unit may stand under several names
        row, first = rows[merge.rows[0]], merge.columns[0]
        if merge.rows[0] > at and is_unit(cell_at(row, first)):
            row[first : merge.columns.stop] = [row[first]] * len(row[first : merge.columns.stop])
    lower = at + 1 if _has_names_below(head, at, merges) else at
    upper = [merge for merge in merges if merge.rows[0] == lower - 1]
    if not upper or _is_title(head[lower - 1], upper):
        return rows, []
    groups = [cell_at(head[lower - 1], k) for k in range(len(head[lower]))]
    for merge in upper:
        for k in range(merge.columns[0], min(merge.columns.stop, len(groups))):
            if k == merge.columns[0] or cell_at(head[lower], k):
                groups[k] = groups[merge.columns[0]]
    own = [cell_at(head[lower], k) for k in range(len(groups))]
    repeats = Counter(own)
    rows[lower - 1] = []
    rows[lower] = [
        _joined(group, name, repeats[name] > 1, options) or None
        for group, name in zip(groups, own, strict=True)
    ]
    return rows, [f"Read rows {lower} and {lower + 1} as one header."]


def _has_names_below(head: Sequence[Row], at: int, merges: Sequence[Merge]) -> bool:
    """Return whether the row `at` has groups of columns, whose own names are in the next row."""
    starting = [merge for merge in merges if merge.rows[0] == at]
    if at + 2 >= len(head) or not any(
        len(filled(head[at + 1][merge.columns[0] : merge.columns.stop])) > 1 for merge in starting
    ):
        return False
    if any(len(merge.rows) > 1 for merge in starting):
        return True
    return not has_figure(head[at + 1]) and any(map(has_figure, head[at + 2 :]))


def _is_title(row: Row, merges: Sequence[Merge]) -> bool:
    is_alone = len(filled(row)) == 1 and len(merges[0].rows) == 1
    return is_alone and merges[0].columns[0] == 0


def _joined(group: str, name: str, is_repeated: bool, options: SourceOptions[HeaderT]) -> str:
    """Return a column's name, joined with its group's name only if it says too little alone."""
    if not (group and name):
        return name or group
    # As with the group "PD" over "3y".
    if is_repeated or is_unit(name) or re.fullmatch(r"\d+ ?[A-Za-z]+", name):
        return name if options.knows(name) and not is_repeated else f"{group} {name}"
    if not options.knows(name):  # as with the group "Debt" over "Short term"
        name = next(filter(options.knows, (f"{group} {name}", f"{name} {group}")), name)
    return with_unit(name, unit_in_label(group, name, options), options)


def covered_cells(
    rows: Iterable[Row], first_row: int, merges: Sequence[Merge]
) -> Iterator[tuple[Row, dict[int, str]]]:
    """Yield each row, and by column the values that its empty cells show from a row above.

    A row with nothing of its own only makes the row above it taller, so it shows none.
    """
    starting: dict[int, list[Merge]] = {}
    for merge in merges:
        if len(merge.rows) > 1:
            starting.setdefault(merge.rows[0], []).append(merge)
    running: dict[int, tuple[str, int]] = {}  # by column, a value and the row at which it stops
    for number, row in enumerate(rows, first_row):
        running = {k: (value, stop) for k, (value, stop) in running.items() if number < stop}
        shown = {k: value for k, (value, _) in running.items() if not row[k]}
        yield row, shown if shown and filled(row) else {}
        for merge in starting.get(number, ()):
            if (k := merge.columns[0]) < len(row) and (value := row[k]):
                running[k] = value, merge.rows.stop
