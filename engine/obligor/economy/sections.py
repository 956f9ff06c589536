"""Splitting a published table into sections of dated rows, without its labels and footnotes."""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np
import pyarrow as pa

from obligor.columns.columns import Columns
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.tables.batch import Batch, decoded, is_text
from obligor.tables.formats.text.typed import TextSource
from obligor.tables.options import DateOrder
from obligor.tables.values.dates import DateReader
from obligor.words import counted, some_of

# The names that Obligor and pandas give a column with no header.
_UNNAMED = re.compile(r"column_\d+|Unnamed: \d+|index")
_PAST = re.compile(r"(?i)\b(histor|actual|observ|outturn|reali[sz]ed|past\b)")
_FUTURE = re.compile(r"(?i)\b(project|forecast|scenario|outlook|baseline|adverse|stress)")
_LONGEST_DATE = 20  # characters


class Section(NamedTuple):
    label: str  # empty for the rows above the first label
    rows: list[int]

    @property
    def is_future(self) -> bool:
        return bool(_FUTURE.search(self.label))

    @property
    def is_past(self) -> bool:
        return bool(_PAST.search(self.label)) and not self.is_future


class Sections(NamedTuple):
    """The sections of a table.

    A table with no label has one section, which may serve as history or as scenarios.
    """

    parts: list[Section]
    notes: list[str]  # all notes on reading the table, including the source's own

    @property
    def are_labelled(self) -> bool:
        return any(section.label for section in self.parts)


def is_unnamed(name: str) -> bool:
    return bool(_UNNAMED.fullmatch(name))


def time_column(columns: Columns, batch: Batch, names: Sequence[str]) -> str | None:
    """Return the first of `names` that the table has, or else a column of dates with no header."""
    if named := next(filter(columns.find, names), None):
        return named
    for name in filter(is_unnamed, columns.names):
        cells = [cell for cell in _cells(batch, name) if cell]
        if cells and 2 * sum(map(_is_date, cells)) >= len(cells):
            return name
    return None


def sections_of(source: Source, batch: Batch, time: str | None) -> Sections:
    """Split the rows at each label, which is a row with one text in it and no date."""
    name = source.columns.require(time) if time else None
    notes = source.notes + _lost_label_notes(source)
    if name is None or not _has_words_among_dates(source.columns, batch, name):
        return Sections([Section("", list(range(len(batch))))], notes)
    times = _cells(batch, name)
    dated = [row for row, cell in enumerate(times) if _is_date(cell)]
    last_dated, is_dated = dated[-1], set(dated)
    table = zip(*(_cells(batch, column) for column in source.columns.names), strict=True)
    labels: list[str] = [""]
    members: list[list[int]] = [[]]
    left_out: list[str] = []
    for row, cells in enumerate(table):
        filled = [cell for cell in dict.fromkeys(cells) if cell]  # merged cells count once
        is_label = row not in is_dated and len(filled) == 1 and bool(re.search(r"[^\W\d]", *filled))
        # A period may have any name, so a last row is not a footnote just for having no date.
        is_footnote = is_label or (time != "period" and _is_prose(times[row]))
        if not filled or (row > last_dated and is_footnote):
            left_out.append(filled[0] if filled else "")
        elif is_label:
            labels.append(filled[0])
            members.append([])
        else:
            members[-1].append(row)
    # The reader's advice on a cell that is no date does not apply to a label.
    notes = [note for note in notes if note != source.note_on_text(name)]
    if left_out:
        first = next((f" (first {text[:60]!r})" for text in left_out if text), "")
        notes.append(f"Left out {counted(len(left_out), 'undated row')} of {source.label}{first}.")
    parts = map(Section, labels, members)
    return Sections([section for section in parts if section.rows], notes)


def history_of(source: Source, batch: Batch, time: str) -> tuple[Batch, list[str]]:
    """Return the rows that tell what happened, and the notes on reading them."""
    sections = sections_of(source, batch, time)
    if any(section.is_past for section in sections.parts):
        history = [section for section in sections.parts if section.is_past or not section.label]
    else:
        history = [section for section in sections.parts if not section.is_future]
    others = [section for section in sections.parts if section not in history]
    rows, notes = [row for section in history for row in section.rows], list(sections.notes)
    if others and not rows:
        raise InputError(
            f"{source.label} holds only {_listed(others)}. Give a table of what happened."
        )
    if read := [section for section in history if section.label]:
        notes.append(f"Read {_listed(read)} of {source.label} as history.")
    if others:
        notes.append(f"Left out {_listed(others)} of {source.label}, as only history is fitted.")
    return batch if len(rows) == len(batch) else batch.take(np.array(rows, int)), notes


def _lost_label_notes(source: Source) -> list[str]:
    """Return a note for each skipped remark that may have been the label of a projection.

    The text reader leaves out a line that looks like a remark, and does not keep its position.
    """
    remarks = source.remarks if isinstance(source, TextSource) else []
    return [
        f"{remark[:60]!r} in {source.label} was taken for a remark, so the rows below it go with "
        "those above. If it labels a section, shorten it to one word, such as Projections, and "
        "give its line as many cells as the header."
        for remark in remarks
        if _FUTURE.match(remark)
    ]


def _listed(sections: Sequence[Section]) -> str:
    return some_of([f"{each.label!r} ({counted(len(each.rows), 'row')})" for each in sections], 5)


def _has_words_among_dates(columns: Columns, batch: Batch, name: str) -> bool:
    column = decoded(batch.column(name))
    if not (is_text(column.type) or column.null_count):
        return False
    with contextlib.suppress(InputError):
        if not np.isnat(columns.dates(batch, name)).any():
            return False
    return any(map(_is_date, _cells(batch, name)))


def _cells(batch: Batch, name: str) -> list[str]:
    cells = batch.column(name).to_pylist()
    return ["" if cell is None else str(cell).strip() for cell in cells]


def _is_date(cell: str) -> bool:
    for order in get_args(DateOrder):
        with contextlib.suppress(InputError):
            return not DateReader("", order).read(pa.array([cell])).null_count
    return False


def _is_prose(cell: str) -> bool:
    """Return whether a cell is too long to be a date, or has no digit.

    A short cell with a digit is more likely a mistyped date, which must be refused.
    """
    return len(cell) > _LONGEST_DATE or bool(re.fullmatch(r"\D+", cell))
