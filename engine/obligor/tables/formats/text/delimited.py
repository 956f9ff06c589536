"""Reading CSV and its relatives.

Our own code splits the plainest pieces, Arrow the other regular ones, and Python the rest.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from obligor.errors import InputError
from obligor.system.threads import in_order
from obligor.tables.batch import Batch
from obligor.tables.formats.text import header_row
from obligor.tables.formats.text.copying import text_columns
from obligor.tables.formats.text.shapes import filled, is_figure
from obligor.tables.formats.text.stream import (
    HEAD_BYTES,
    LONGEST_LINE,
    TextStream,
    count_of,
    split_lines,
)
from obligor.tables.formats.text.typed import Cells, TextSource
from obligor.tables.glossary import HeaderT, SourceOptions
from obligor.words import counted
from obligor_kernels.backend import Backend
from obligor_kernels.text.splitting import split_rows

DELIMITERS = ",;\t| "  # a space stands for any run of spaces
MANY_BYTES = 2 << 20  # Arrow splits fewer bytes in less time than our loops take to load


class DelimitedSource(TextSource[HeaderT]):
    quote = '"'
    empty_cells: tuple[str, ...] = ("",)

    def __init__(self, stream: TextStream, label: str, options: SourceOptions[HeaderT]) -> None:
        super().__init__(label, options)
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
        self._stream = stream
        header, self._delimiter, self._body_line = self._structure()
        self.points_may_group = self._delimiter == ";"
        self.adopt(header)
        self._header_notes = list(header.notes)

    @property
    def notes(self) -> list[str]:
        return self._stream.notes + self._header_notes + super().notes

    def _structure(self) -> tuple[header_row.Header, str, int]:
        """Return the header, the delimiter, and the number of lines before the data."""
        head = self._stream.head() or [""]
        header_row.check_width(_least_width(head[: header_row.HEADER_SEARCH_ROWS]), self.label)
        delimiter = _delimiter_of(head, self.options)
        reader = _rows(head, delimiter)
        rows, ends = zip(*((row, reader.line_num) for row in reader), strict=True)
        header = header_row.find_header(rows, self.options, self.label)
        return header, delimiter, ends[header.body - 1] if header.body else 0

    def cells(self, scale: int = 1) -> Iterator[Cells]:
        lines_before = self._body_line
        for piece, cells, lines in in_order(self._split, self._body(scale), self.threads):
            yield cells or self._split_carefully(piece, lines_before)
            lines_before += lines

    def typed_batches(self, backend: Backend | None) -> Iterator[Batch]:
        scale, lines_before = backend.batch_scale if backend else 1, self._body_line
        is_narrow = self._copied or len(self._read_names) < len(self.columns.names)
        if is_narrow or not (self._is_usual and self.room_to_decode(backend)):
            for cells in self.cells(scale):
                yield from self.batch_of(cells)
            return
        for number, piece in enumerate(self._body(scale)):
            # The host reads the first piece, to infer each column's type.
            if number and (batch := self._read_on_device(piece, backend)):
                yield batch
                lines = len(batch)
            else:
                _, split, lines = self._split(piece)
                yield from self.batch_of(split or self._split_carefully(piece, lines_before))
            lines_before += lines

    def _read_on_device(self, piece: bytes, backend: Any) -> Batch | None:
        from obligor.tables.resident import DeviceBatch, table_of_text
        from obligor_kernels.cuda.delimited import read_plain_rows

        names = self.columns.names
        kinds = [kind for inference in self._inferences if (kind := inference.plain_kind)]
        may_have_sums = self.options.may_name_a_sum(piece)  # only the host looks for rows of totals
        if len(kinds) < len(names) or not piece.endswith(b"\n") or may_have_sums:
            return None
        if not (columns := read_plain_rows(backend, piece, self._delimiter, kinds)):
            return None
        table = table_of_text(columns, kinds, names, backend)
        for inference in self._inferences:
            inference.skip(len(table))
        return DeviceBatch(table, self.options)

    def _split(self, piece: bytes) -> tuple[bytes, Cells | None, int]:
        """Return the piece, its cells, and its number of lines.

        The cells are None if the piece is irregular and needs `_split_carefully`.
        """
        if cells := self._split_plain(piece):
            return piece, cells, len(cells.text)
        lines, table = count_of(b"\n", piece) or count_of(b"\r", piece), self._split_quickly(piece)
        return piece, Cells(table) if table else None, lines

    @property
    def _read_names(self) -> dict[int, str]:
        only = self._only
        return {k: name for k, name in enumerate(self.columns.names) if not only or name in only}

    def _body(self, scale: int) -> Iterator[bytes]:
        lines_skipped, ending = 0, b""
        delimiter = self._delimiter if self.quote == '"' else None
        for piece in self._stream.pieces(scale=scale, delimiter=delimiter):
            self.progress, start = self._stream.progress, 0
            while lines_skipped < self._body_line and start < len(piece):
                line_end = re.compile(rb"\r\n|\r|\n|\Z").search(piece, start)
                assert line_end
                start, lines_skipped = line_end.end(), lines_skipped + 1
            # A last line that follows a blank line is not a truncated row, so it gets a line end.
            is_apart = ending.endswith((b"\n\n", b"\n\r\n")) and not piece.endswith(b"\n")
            yield piece[start:] + b"\n" if is_apart else piece[start:]
            ending = ending[-2:] + piece[-3:]

    @property
    def _is_usual(self) -> bool:
        has_usual_cells = self.quote == '"' and self.empty_cells == ("",)
        is_one_byte = "\0" < self._delimiter < "\x7f" and self._delimiter != " "
        return has_usual_cells and is_one_byte

    def _split_plain(self, piece: bytes) -> Cells | None:
        names, read = self.columns.names, self._read_names
        is_worth_it = len(piece) >= MANY_BYTES and self._is_usual
        if not (is_worth_it and (lines := split_rows(piece, self._delimiter, len(names)))):
            return None
        columns = text_columns(lines, list(read))
        # A row may be a remark, and only all of its columns can show that.
        if all(column.null_count for column in columns[1:]):
            return Cells(pa.table(text_columns(lines, range(len(names))), names), lines=lines)
        return Cells(pa.table(columns, list(read.values())), lines=lines)

    def _split_quickly(self, piece: bytes) -> pa.Table | None:
        names = self.columns.names
        if self._delimiter == " " or self._delimiter.encode() + b' "' in piece[:HEAD_BYTES]:
            return None
        if not piece.endswith((b"\n", b"\r")) and self.quote.encode() in piece:
            return None  # Arrow would close a quote that the end of the file left open
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(piece),
                arrow_csv.ReadOptions(
                    column_names=names, block_size=len(piece) + 1, use_threads=False
                ),
                arrow_csv.ParseOptions(
                    delimiter=self._delimiter,
                    quote_char=self.quote,
                    newlines_in_values=b'"' in piece,
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=self.empty_cells,
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return None if b'"' in piece and _has_doubtful_quotes(table) else table

    def _split_carefully(self, piece: bytes, lines_before: int) -> Cells:
        width, rows = len(self.columns.names), []
        lines = split_lines(piece)
        # Only a quote that is still open takes the added blank line into its row.
        reader, next_line = _rows([*lines, "\n"], self._delimiter, self.quote), 0
        for row in reader:
            line, next_line = next_line, reader.line_num
            where = f"Line {lines_before + line + 1:,} of {self.label}"
            if row and next_line > len(lines):
                raise InputError(
                    f"{where} opens a quote that is never closed. Close it; or, if the file is "
                    "cut off, export or copy it again."
                )
            if next_line > line + 1 and self._swallows_rows(row, lines[line:next_line]):
                raise InputError(f"{where} opens a quote that swallows later rows. Close it.")
            if not filled(row):
                if len(row) > 1:  # an empty line is not a row
                    self.blank_rows += 1
            elif len(row) >= width and not filled(row[width:]):
                cells = self._with_leading_spaces(row, lines[line:next_line])[:width]
                rows.append([None if cell in self.empty_cells else cell for cell in cells])
            elif header_row.is_note(row, short=True, may_be_cut=lines[line][-1] not in "\r\n"):
                self.remarks.append(lines[line].strip())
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
        return self.cells_of(rows)

    def _with_leading_spaces(self, row: list[str], lines: list[str]) -> list[str]:
        """Return the row with the leading spaces that the parser skipped in search of a quote."""
        delimiter, text = self._delimiter, "".join(lines)
        if delimiter == " " or f"{delimiter} " not in delimiter + text:
            return row
        whole = next(csv.reader(lines, delimiter=delimiter, quotechar=self.quote))
        if len(whole) != len(row):
            return row
        return [
            w if cell and w.lstrip(" ") == cell else cell
            for w, cell in zip(whole, row, strict=True)
        ]

    def _swallows_rows(self, row: list[str], lines: list[str]) -> bool:
        """Return whether a row of several lines is several rows, joined by a stray quote."""
        width, delimiter = len(self.columns.names), self._delimiter
        long_cells = (cell for cell in row if "\n" in cell or "\r" in cell)
        holds_a_row = any(cell.count(delimiter) >= width - 1 for cell in long_cells)
        if width < 2 or not holds_a_row:
            return False
        try:
            list(_rows(lines, delimiter, self.quote, strict=True))
        except csv.Error:  # the closing quote was meant to open another cell
            return True
        # An inch sign or a ditto mark may have closed the quote. Then each line looks like a whole
        # row, with figures in the same columns as the first.
        first, *others = (line.strip("\r\n").split(delimiter) for line in lines if line.strip())
        return all(len(cells) == width for cells in (first, *others)) and any(
            is_figure(first[k]) and is_figure(cells[k]) for cells in others for k in range(width)
        )


def _rows(lines: list[str], delimiter: str, quote: str = '"', strict: bool = False) -> Any:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip(" \r\n") for line in lines]
    return csv.reader(
        lines, delimiter=delimiter, quotechar=quote, skipinitialspace=True, strict=strict
    )


def _least_width(lines: list[str]) -> int:
    """Return a quick estimate of the number of columns, from the delimiters outside quotes.

    It lets a table that is too wide be refused before the search for the header looks at every cell
    five times.
    """
    unquoted = (re.sub(r'"[^"]*"', "", line) for line in lines)
    return 1 + max(line.count(mark) for line in unquoted for mark in ",;\t|")


def _delimiter_of(head: list[str], options: SourceOptions[HeaderT]) -> str:
    """Return the delimiter that a `sep=` line declares, or else the likeliest one.

    The likeliest finds most known column names. Among equals, it gives most rows the same width.
    """
    if declared := re.match(r'"?sep=(.)', head[0]):
        return declared[1]

    def merit(delimiter: str) -> tuple[int, float, int]:
        rows = [row for row in _rows(head, delimiter) if row]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            return 0, 0.0, 0
        width, agreeing = widths.most_common(1)[0]
        if delimiter == " ":  # names contain spaces, so a space wins only if nothing else fits
            return 0, agreeing / 2, 0
        # A list such as "AT,LT,Cash" in one cell does not make the comma a delimiter.
        searched = range(min(len(rows), header_row.HEADER_SEARCH_ROWS))
        known = max(header_row.heading_names(rows, at, options) for at in searched)
        return known, agreeing, width * (1 if delimiter == "," else 100)

    return max(DELIMITERS, key=merit)


def _has_doubtful_quotes(table: pa.Table) -> bool:
    """Return whether Arrow may have misread a quote in this table.

    A cell of several lines may come from a quote left open, and Arrow does not recognise a quote
    that follows a space.
    """
    for chunk in (chunk for column in table.columns for chunk in column.chunks):
        content = bytes(chunk.buffers()[2] or b"")
        if b"\n" in content or b"\r" in content:
            return True
        if b'"' in content and pc.match_substring_regex(chunk, '^ +"').true_count:
            return True
    return False
