"""Giving a type to each column of a file that holds only text.

Our own columns have the type that the vocabulary gives them, and a stray word costs its cell. Any
other column gets the narrowest type that loses nothing, and widens if later rows demand it.
"""

import collections
import contextlib
import itertools
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.tables.batch import ArrowBatch, Batch
from obligor.tables.columns import Columns
from obligor.tables.options import DecimalMark, ReadOptions
from obligor.tables.source import Reread, Source, reading
from obligor.tables.text import layout
from obligor.tables.values.dates import DateReader, has_time_of_day
from obligor.tables.values.formulas import restored
from obligor.tables.values.labels import read_labels
from obligor.tables.values.numbers import NumberReader, decimal_mark_in, without_missing
from obligor.tables.vocabulary import Content, is_identifier
from obligor.words import counted
from obligor_kernels.backend import Backend

SAMPLE_ROWS = 200
EXACT_WHOLE = 2.0**53
_TOTALS = ("total", "totals", "grand total")


class TextSource(Source):
    """A source whose format gives cells as text. Subclasses adopt a header and give the cells."""

    points_may_group = False

    def __init__(self, label: str, options: ReadOptions) -> None:
        super().__init__(label, options)
        self._typists: list[_Typist] = []
        self._titles: list[str] = []
        self.remarks: list[str] = []  # lines among or after the rows that are no rows
        self.blank_rows = 0
        self._ends_in_total = False

    def adopt(self, header: layout.Header) -> None:
        names = restored(pa.array(header.names, pa.string())).to_pylist()
        self.columns = Columns.of_file(names, self.options, self.label)
        self._titles, self.tickers = header.titles, header.tickers

    def table_of(self, rows: Sequence[layout.Row]) -> pa.Table:
        names = self.columns.names
        columns = zip(*rows, strict=True) if rows else itertools.repeat((), len(names))
        return pa.table([pa.array(column, pa.string()) for column in columns], names)

    @abstractmethod
    def cells(self) -> Iterator[pa.Table]:
        """Tables of text columns, null where a cell is empty."""

    @property
    def notes(self) -> list[str]:
        notes = super().notes
        if left_out := self._titles + self.remarks:
            lines = counted(len(left_out), "line")
            notes.append(f"Left out {lines} of titles or notes (first {left_out[0][:60]!r}).")
        if self.blank_rows:
            notes.append(f"Left out {counted(self.blank_rows, 'row')} with nothing in any cell.")
        if self._ends_in_total:
            notes.append(
                "The last row is named Total and counts as a firm. If it is a sum, delete it."
            )
        return notes + [note for typist in self._typists if (note := typist.note())]

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        for typist in self._typists:
            typist.start_again()
        schema, changed, self.remarks, self.blank_rows = None, False, [], 0
        with reading(self.label):
            for cells in filter(len, map(self._without_remarks, self.cells())):
                self._ends_in_total = str(cells[0][-1]).lower() in _TOTALS
                batch = self._typed(cells)
                schema = schema or batch.frame.schema
                changed = changed or not batch.frame.schema.equals(schema)
                if not changed:  # or else read on, to settle all columns in this one pass
                    yield batch
        if changed:
            raise Reread
        if schema is None:
            yield self._typed(self.table_of([]))

    def settle(self) -> None:
        with contextlib.suppress(Reread):
            collections.deque(self.batches(), maxlen=0)

    def _without_remarks(self, table: pa.Table) -> pa.Table:
        """Spreadsheets pad blank rows and notes to the table's width."""
        first, *others = table.columns
        if not others or any(column.null_count == 0 for column in others):
            return table
        bare = np.logical_and.reduce([np.asarray(column.is_null()) for column in others])
        keep = np.ones(len(table), bool)
        for at, cell in zip(np.flatnonzero(bare), first.filter(bare).to_pylist(), strict=True):
            if not layout.filled([cell]):
                keep[at], self.blank_rows = False, self.blank_rows + 1
            elif layout.is_note([cell], short=False):
                keep[at] = False
                self.remarks.append(cell)
        return table if keep.all() else table.filter(keep)

    def _typed(self, cells: pa.Table) -> ArrowBatch:
        texts = [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in cells.columns]
        if not self._typists:
            self._typists = self._make_typists(texts)
        columns, unreadable = {}, {}
        for typist, text in zip(self._typists, texts, strict=True):
            columns[typist.name], stray = typist.convert(text)
            if stray is not None:
                unreadable[typist.name] = stray
        readers = {typist.name: typist.numbers for typist in self._typists}
        return ArrowBatch(pa.table(columns), self.options, unreadable, readers)

    def _make_typists(self, texts: list[pa.Array]) -> list["_Typist"]:
        names = self.columns.names
        sample = [
            text.take(np.linspace(0, len(text) - 1, min(len(text), SAMPLE_ROWS), dtype=int))
            for name, text in zip(names, texts, strict=True)
            if self.columns.content_of(name) in (Content.NUMBER, None) and not is_identifier(name)
        ]
        likely = self.options.decimal or decimal_mark_in(
            pa.chunked_array(sample, pa.string()).combine_chunks()
        )
        return [_Typist(name, self.columns, likely, self.points_may_group) for name in names]


class _Typist:
    """Converts one column, batch after batch."""

    def __init__(
        self, name: str, columns: Columns, likely: DecimalMark | None, points_may_group: bool
    ) -> None:
        self.name, self._is_ours = name, columns.content_of(name) is not None
        self._content = columns.content_of(name) or (
            Content.TEXT if is_identifier(name) else Content.WHOLE
        )
        may_group = likely == "comma" or (points_may_group and likely is None)
        options = columns.options
        self.numbers = NumberReader(
            name, options.decimal, columns.in_percent(name), likely, may_group
        )
        self._dates = DateReader(name, options.dates)
        self._why_text = ""
        self.start_again()

    def start_again(self) -> None:
        self._rows, self._strays, self._first_stray = 0, 0, ""

    def note(self) -> str:
        if self._strays:
            cells = counted(self._strays, "cell")
            return f"{self.name}: no number in {cells}, left empty (first {self._first_stray})."
        return self._why_text and f"{self.name} stays text: {self._why_text}"

    def convert(self, text: pa.Array) -> tuple[pa.Array, np.ndarray | None]:
        """The typed column, and which of its cells were emptied for not being numbers."""
        first_row, self._rows = self._rows + 1, self._rows + len(text)
        if self._content in (Content.NUMBER, Content.WHOLE):
            return self._as_numbers(text, first_row)
        try:
            if self._content is Content.LABEL:
                return read_labels(self.name, text), None
            if self._content is Content.DATE and not has_time_of_day(text):
                return self._dates.read(text), None
        except InputError as error:  # only a command that uses the column has to refuse it
            self._why_text = str(error)
        return self._as_text(text)

    def _as_text(self, text: pa.Array) -> tuple[pa.Array, None]:
        self._content = Content.TEXT
        text = pc.utf8_trim_whitespace(text)
        return restored(pc.if_else(pc.equal(text, ""), None, text)), None

    def _as_numbers(self, text: pa.Array, first_row: int) -> tuple[pa.Array, np.ndarray | None]:
        # Only our own columns of amounts are sure to hold no codes or words.
        forgiving = self._is_ours and self._content is Content.NUMBER
        try:
            numbers, stray = self.numbers.read(text)
        except InputError:
            if forgiving:
                raise
            return self._as_text(text)
        if not forgiving and (stray is not None or _holds_codes(text, numbers)):
            return self._as_text(text)
        if stray is not None:
            row = int(stray.argmax())
            cell = f"{text[row].as_py()[:40]!r} in row {first_row + row:,}"
            self._strays += int(stray.sum())
            self._first_stray = self._first_stray or cell
        if self._content is Content.WHOLE:
            whole = pc.all(pc.equal(pc.trunc(numbers), numbers), min_count=0).as_py()
            if whole and _small(numbers):
                return numbers.cast(pa.int64()), None
            self._content = Content.NUMBER
            self._is_ours = False
        return numbers, stray


def _small(numbers: pa.Array) -> bool:
    return (pc.max(pc.abs(numbers)).as_py() or 0) < EXACT_WHOLE


def _holds_codes(text: pa.Array, numbers: pa.Array) -> bool:
    """Whether a number would lose what the text has: leading zeros, or digits past the 15th."""
    suspects = text.filter(pc.starts_with(text, "0")) if _small(numbers) else without_missing(text)
    return bool(pc.match_substring_regex(suspects, r"^0\d+$|^-?\d{16,}$").true_count)
