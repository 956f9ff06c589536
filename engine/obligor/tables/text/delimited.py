"""Reading CSV and its relatives. Arrow splits the regular pieces, Python those that are not."""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from obligor.errors import InputError, counted
from obligor.tables.columns import Columns, tidy_header
from obligor.tables.options import ReadOptions
from obligor.tables.text import layout
from obligor.tables.text.formulas import restored
from obligor.tables.text.stream import LONGEST_LINE, TextStream
from obligor.tables.text.typed import TextSource

DELIMITERS = ",;\t| "  # a space stands for any run of spaces
HEAD_BYTES = 1 << 16
HEAD_LINES = 200


class DelimitedSource(TextSource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(str(path), options)
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
        self._stream = TextStream(path, options.encoding)
        self._skipped: list[str] = []
        self._blank_rows = 0
        with self.reading():
            head = self._head()
            self._delimiter = _delimiter_of(head)
            header = self._find_header(head)
        self.points_may_group = self._delimiter == ";"
        self.columns = Columns(tidy_header(header), options, self.label)

    @property
    def notes(self) -> list[str]:
        notes = [self._stream.note] if self._stream.note else []
        if left_out := self._titles + self._skipped:
            lines = counted(len(left_out), "line")
            notes.append(f"Left out {lines} of titles or notes (first {left_out[0][:60]!r}).")
        if self._blank_rows:
            notes.append(f"Left out {counted(self._blank_rows, 'row')} with nothing in any cell.")
        return notes + super().notes

    def cells(self) -> Iterator[pa.Table]:
        self._skipped, self._blank_rows = [], 0
        lines_read, any_rows = 0, False
        for piece in self._stream.pieces():
            self.progress = self._stream.progress
            start = 0
            while lines_read < self._body_line and start < len(piece):
                line_end = re.compile(rb"\r\n|\r|\n|\Z").search(piece, start)
                assert line_end
                start, lines_read = line_end.end(), lines_read + 1
            piece = piece[start:]
            table = self._split_quickly(piece) or self._split_carefully(piece, lines_read)
            lines_read += piece.count(b"\n") or piece.count(b"\r")
            if len(table := self._without_remarks(table)):
                any_rows = True
                yield table
        if not any_rows:
            yield self._table([])

    def _head(self) -> list[str]:
        lines: list[str] = []
        size = 0
        with contextlib.closing(self._stream.pieces(HEAD_BYTES)) as pieces:  # type: ignore[type-var]
            for piece in pieces:
                lines += io.StringIO(piece.decode(), newline="")
                size += len(piece)
                if len(lines) >= HEAD_LINES or size > LONGEST_LINE:
                    break
        if not any(line.strip(DELIMITERS + "\r\n") for line in lines):
            raise InputError(f"{self.label} is empty. Export or copy it again.")
        return lines[:HEAD_LINES]

    def _find_header(self, head: list[str]) -> list[str]:
        reader = _rows(head, self._delimiter)
        rows, ends = zip(*((row, reader.line_num) for row in reader), strict=True)
        at = layout.header_position(rows)
        self._titles = [" ".join(cells) for row in rows[:at] if (cells := layout.filled(row))]
        self._titles = [title for title in self._titles if not title.startswith("sep=")]
        header = list(rows[at])
        self._body_line = ends[at]
        while not header[-1].strip() and not any(layout.filled(r[len(header) - 1 :]) for r in rows):
            header.pop()  # a delimiter at the end of each line
        if names := list(self.options.names):
            if len(names) != len(header):
                raise InputError(
                    f"--names gives {len(names)} names, but {self.label} has {len(header)} columns."
                )
            if any(map(layout.is_numeric, layout.filled(header))):  # or else they replace a header
                self._body_line = ends[at - 1] if at else 0
            return names
        layout.check_header(header, self.label)
        return list(restored(pa.array(header)).to_pylist())

    def _split_quickly(self, piece: bytes) -> pa.Table | None:
        names = self.columns.names
        if self._delimiter == " " or self._delimiter.encode() + b' "' in piece[:HEAD_BYTES]:
            return None
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(piece),
                arrow_csv.ReadOptions(column_names=names, block_size=len(piece) + 1),
                arrow_csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=b'"' in piece),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return None if b'"' in piece and _has_line_ends(table) else table

    def _split_carefully(self, piece: bytes, lines_before: int) -> pa.Table:
        width, rows = len(self.columns.names), []
        lines = list(io.StringIO(piece.decode(), newline=""))
        reader, next_line = _rows(lines, self._delimiter), 0
        for row in reader:
            line, next_line = next_line, reader.line_num
            where = f"Line {lines_before + line + 1:,} of {self.label}"
            if any(cell.count(self._delimiter) >= width - 1 > 0 and "\n" in cell for cell in row):
                raise InputError(f"{where} opens a quote that swallows later rows. Close it.")
            if not layout.filled(row):
                self._blank_rows += len(row) > 1
            elif len(row) >= width and not layout.filled(row[width:]):
                rows.append([cell or None for cell in row[:width]])
            elif layout.is_note(row, short=True):
                self._skipped.append(lines[line].strip())
            else:
                remedy = (
                    "The file may be cut off: export or copy it again."
                    if len(row) < width
                    else f"Put quotes around any cell that holds a {self._delimiter!r}."
                )
                raise InputError(
                    f"{where} has {counted(len(row), 'cell')}, but the header has {width}: "
                    f"{lines[line].strip()[:80]!r}. {remedy}"
                )
        return self._table(rows)

    def _table(self, rows: list[list[str | None]]) -> pa.Table:
        names = self.columns.names
        columns = zip(*rows, strict=True) if rows else itertools.repeat((), len(names))
        return pa.table([pa.array(column, pa.string()) for column in columns], names)

    def _without_remarks(self, table: pa.Table) -> pa.Table:
        """Spreadsheets pad blank rows and notes to the table's width."""
        first, *others = table.columns
        if not others or any(column.null_count == 0 for column in others):
            return table
        bare = np.logical_and.reduce([np.asarray(column.is_null()) for column in others])
        keep = np.ones(len(table), bool)
        for at, cell in zip(np.flatnonzero(bare), first.filter(bare).to_pylist(), strict=True):
            if not layout.filled([cell]):
                keep[at], self._blank_rows = False, self._blank_rows + 1
            elif layout.is_note([cell], short=False):
                keep[at] = False
                self._skipped.append(cell)
        return table if keep.all() else table.filter(keep)


def _rows(lines: list[str], delimiter: str) -> "csv.Reader":  # type: ignore[name-defined]
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip(" \r\n") for line in lines]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter_of(head: list[str]) -> str:
    """The one that finds most of our names, then that gives most rows the same width."""
    if declared := re.match(r'"?sep=(.)', head[0]):
        return declared[1]

    def merit(delimiter: str) -> tuple[int, float, int]:
        rows = [row for row in _rows(head, delimiter) if row]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return 0, 0.0, 0
        width, agreeing = widths.most_common(1)[0]
        known = max(map(layout.known_names, rows[: layout.HEADER_SEARCH_ROWS]))
        if delimiter == " ":
            return known * (agreeing > len(rows) / 2), agreeing / 2, 0
        return known, agreeing, width * (1 if delimiter == "," else 100)

    return max(DELIMITERS, key=merit)


def _has_line_ends(table: pa.Table) -> bool:
    """A cell of several lines may be a quote left open, which takes a closer look."""
    return any(pc.any(pc.match_substring(column, "\n")).as_py() for column in table.columns)
