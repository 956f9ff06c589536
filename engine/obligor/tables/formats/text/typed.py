"""A source whose format gives cells as text, from which the columns' types are inferred."""

import copy
import itertools
from abc import abstractmethod
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from obligor.system.threads import in_order
from obligor.tables.batch import ArrowBatch, Batch, Results, as_one_array, coded_table, downloaded
from obligor.tables.formats.text import header_row
from obligor.tables.formats.text.copying import (
    as_typed,
    columns_with_formulas,
    text_columns,
    written_cells,
)
from obligor.tables.formats.text.inference import TypeInference
from obligor.tables.glossary import Content, HeaderT, SourceOptions
from obligor.tables.notations import survey_of
from obligor.tables.options import DecimalMark, Notation
from obligor.tables.passage import Passage
from obligor.tables.source import Decisions, Reread, Source, reading
from obligor.tables.values.dates import looks_like_dates
from obligor.tables.values.formulas import restored
from obligor.tables.values.numbers import Unsettled, decimal_mark_in
from obligor.tables.values.survey import Survey
from obligor.tables.values.units import currency_of
from obligor.tables.writing.delimited import WrittenRows
from obligor.words import counted
from obligor_kernels.backend import Backend
from obligor_kernels.text.splitting import Lines

SAMPLE_ROWS = 200
ROWS_FOR_THREADS = 5000


class Numeral(str):
    """A cell that its file stores as a number, in digits that give back exactly that number."""


class Cells(NamedTuple):
    text: pa.Table  # null where a cell is empty
    literal: Mapping[str, np.ndarray] = {}  # which cells are `Numeral`s
    # The lines that the cells were cut from; if given, `text` may lack columns.
    lines: Lines | None = None

    def column(self, name: str, position: int) -> pa.Array:
        if self.lines and name not in self.text.schema.names:
            return text_columns(self.lines, [position])[0]
        return as_one_array(self.text[name])

    def filter(self, keep: np.ndarray) -> "Cells":
        return Cells(
            self.text.filter(keep), {name: mask[keep] for name, mask in self.literal.items()}
        )


class TextSource(Source[HeaderT]):
    """A source whose format gives cells as text. Subclasses adopt a header and give the cells."""

    is_typed_by_people = True
    points_may_group = False

    def __init__(self, label: str, options: SourceOptions[HeaderT]) -> None:
        super().__init__(label, options)
        self._inferences: list[TypeInference] = []
        self._titles: list[str] = []
        self.remarks: list[str] = []  # lines among or after the rows that are not data
        self.blank_rows = 0
        self._units_row = ""
        self._only: Collection[str] | None = None  # the columns that a pass reads, if not all
        self._spared: Collection[str] = ()
        # While cells are copied to delimited output: the kept columns, and the output's delimiter.
        self._copied: tuple[Sequence[str], str] | None = None

    def adopt(self, header: header_row.Header) -> None:
        names = restored(pa.array(header.names, pa.string())).to_pylist()
        self.columns = self.options.header(names, self.label)
        self._titles, self._units_row = list(header.titles), header.units_row

    def cells_of(self, rows: Sequence[header_row.Row]) -> Cells:
        names = self.columns.names
        columns = list(zip(*rows, strict=True) if rows else itertools.repeat((), len(names)))
        literal = {
            name: np.array([type(cell) is Numeral for cell in column])
            for name, column in zip(names, columns, strict=True)
            if Numeral in map(type, column)
        }
        return Cells(
            pa.table([pa.array(column, pa.string()) for column in columns], names), literal
        )

    @abstractmethod
    def cells(self) -> Iterator[Cells]: ...

    @property
    def notes(self) -> list[str]:
        notes = super().notes
        if left_out := self._titles + self.remarks:
            lines = counted(len(left_out), "line")
            notes.append(f"Left out {lines} of titles or notes (first {left_out[0][:60]!r}).")
        if self.blank_rows:
            notes.append(f"Left out {counted(self.blank_rows, 'row')} with nothing in any cell.")
        if self._units_row:
            notes.append(f"Read the row under the header as units: {self._units_row[:80]}.")
        ours = (
            inference for inference in self._inferences if self.columns.content_of(inference.name)
        )
        signs = {
            sign: inference.name for inference in ours for sign in inference.numbers.currencies
        }
        if len({currency_of(sign).currency for sign in signs}) > 1:
            listed = ", ".join(f"{sign} in {name}" for sign, name in sorted(signs.items()))
            notes.append(f"Amounts are in several currencies, and are not converted: {listed}.")
        return notes + [note for inference in self._inferences if (note := inference.note())]

    def note_on_text(self, name: str) -> str | None:
        own = (each for each in self._inferences if each.name == name and each.stays_text)
        return next((inference.note() for inference in own), None)

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        for inference in self._inferences:
            inference.start_again()
        schema, changed, self.remarks, self.blank_rows = None, False, [], 0
        with reading(self.label):
            for batch in self.typed_batches(backend):
                schema = schema or batch.frame.schema
                changed = changed or not batch.frame.schema.equals(schema)
                # After a change, read on without yielding, so that one pass settles all types.
                if not changed:
                    yield batch
        if changed:
            raise Reread
        if schema is None:
            yield self._typed(self.cells_of([]))

    def prescan(self, names: Collection[str]) -> Generator[Batch, None, None]:
        self._only = names
        try:
            yield from self.batches()
        finally:
            self._only = None

    def batches_of(self, names: Collection[str], backend: Backend | None = None) -> Iterator[Batch]:
        """Yield batches with the columns `names` and all known columns.

        The known columns are always typed, since each bears on how the others are read.
        """
        self._only = {*names, *filter(self.columns.content_of, self.columns.names)}
        try:
            yield from self.batches(backend)
        finally:
            self._only = None

    def spare(self, names: Collection[str]) -> None:
        self._spared = names

    def passage(self, kept: Mapping[str, str], used: Collection[str], form: str) -> Passage:
        return _CellPassage(self, kept, used, form) if len(form) == 1 else Passage(self, kept)

    def typed_batches(self, backend: Backend | None) -> Iterator[Batch]:
        for cells in self.cells():
            yield from self.batch_of(cells)

    def batch_of(self, cells: Cells) -> Iterator[Batch]:
        """Yield the cells as one typed batch, or nothing if all their rows are blank or remarks."""
        if len((cells := self._without_remarks(cells)).text):
            yield self._typed(cells)

    def _without_remarks(self, cells: Cells) -> Cells:
        """Return the cells without blank rows and remarks, and record what was left out.

        Spreadsheets pad such rows to the table's width, so they are split like rows of data.
        """
        first, *others = cells.text.columns
        if not others or any(column.null_count == 0 for column in others):
            return cells
        bare = np.logical_and.reduce([np.asarray(column.is_null()) for column in others])
        keep = np.ones(len(first), bool)
        for at, cell in zip(np.flatnonzero(bare), first.filter(bare).to_pylist(), strict=True):
            if not header_row.filled([cell]):
                keep[at], self.blank_rows = False, self.blank_rows + 1
            elif header_row.is_note([cell], short=False):
                keep[at] = False
                self.remarks.append(cell)
        return cells if keep.all() else cells.filter(keep)

    def survey(self, name: str = "") -> Survey:
        """Return a survey of all cells that may be numbers or dates, from a separate pass."""
        other = copy.copy(self)
        other.remarks, other._only = [], None
        with reading(self.label):
            rows = map(other._without_remarks, other.cells())
            return survey_of(map(self._written, rows), self.columns, self.points_may_group)

    def _written(self, cells: Cells) -> dict[str, pa.Array]:
        """Return the columns that may hold numbers or dates, less the cells that are numerals."""
        texts = {}
        for name in filter(self._may_hold_figures, cells.text.column_names):
            text = as_one_array(cells.text[name])
            texts[name] = text.filter(~cells.literal[name]) if name in cells.literal else text
        return texts

    def _may_hold_figures(self, name: str) -> bool:
        content = self.columns.content_of(name)
        is_other = content is None and not self.options.holds_codes(name)
        return is_other or content in (Content.NUMBER, Content.WHOLE, Content.DATE)

    def _typed(self, cells: Cells) -> ArrowBatch:
        is_first = not self._inferences
        self._inferences = self._inferences or self._make_inferences(self._likely_notations(cells))
        try:
            return self._converted(cells)
        except Unsettled:
            self.notations.known = self.survey().notations(self.options) | self.notations.known
            self._inferences = self._make_inferences({})
            if not is_first:
                raise Reread from None
            return self._converted(cells)

    def _converted(self, cells: Cells) -> ArrowBatch:
        mark = self._known_mark
        # Output has decimal points, so cells can be copied only from an input that has them too.
        copied = self._copied if mark == "point" else None
        only = None if self._copied and not copied else self._only

        def convert(position: int) -> tuple[pa.Array, np.ndarray | None]:
            inference = self._inferences[position]
            inference.is_spared, inference.known_mark = inference.name in self._spared, mark
            text = cells.column(inference.name, position)
            return inference.convert(text, cells.literal.get(inference.name))

        threads = self.threads if len(cells.text) >= ROWS_FOR_THREADS else 1
        columns, unreadable = {}, {}
        names = {k: n for k, n in enumerate(self.columns.names) if not only or n in only}
        for name, (column, is_unreadable) in zip(
            names.values(), in_order(convert, names, threads), strict=True
        ):
            columns[name] = column
            if is_unreadable is not None:
                unreadable[name] = is_unreadable
        written = self._as_written(cells, columns, *copied) if copied else ()
        return ArrowBatch(pa.table(columns), self.options, unreadable, written)

    @property
    def _known_mark(self) -> DecimalMark | None:
        """Return the decimal mark of the known columns, or None if others may have either."""
        shown = {
            each.numbers.notation.decimal for each in self._inferences if each.numbers.forgiving
        }
        if "comma" in shown:
            return "comma"
        return "point" if "point" in shown or not self.points_may_group else None

    def _as_written(
        self, cells: Cells, typed: Mapping[str, pa.Array], kept: Sequence[str], delimiter: str
    ) -> list[pa.Array]:
        """Return the kept columns, ready for delimited output.

        A column whose cells are plain is copied as it was typed, even if it has also been read.
        """
        names = self.columns.names
        places = {name: position for position, name in enumerate(names)}
        positions, copied = [places[name] for name in kept], set()
        if cells.lines and cells.lines.delimiter == ord(delimiter):
            is_plain = (names[k] not in typed or self._inferences[k].was_plain for k in positions)
            copied = set(itertools.compress(positions, is_plain)) - columns_with_formulas(
                cells.lines
            )

        def column(position: int) -> pa.Array:
            name = names[position]
            is_ours = name in typed and name not in self._spared
            return typed[name] if is_ours else as_typed(cells.column(name, position))

        others = {k: column(k) for k in positions if k not in copied}
        return list(written_cells(cells.lines, positions, copied, others))

    def _likely_notations(self, cells: Cells) -> dict[str, Notation]:
        """Return what a sample of the first rows suggests. Most inputs never contradict it."""
        texts, columns = self._written(cells), self.columns
        sample = [
            text.take(np.linspace(0, len(text) - 1, min(len(text), SAMPLE_ROWS), dtype=int))
            for name, text in texts.items()
            if columns.content_of(name) is Content.NUMBER and not columns.may_hold_dates(name)
        ]
        shown = decimal_mark_in(pa.chunked_array(sample, pa.string()).combine_chunks())
        decimal = self.options.sure_decimal or shown
        dated = {
            n for n, text in texts.items() if columns.may_hold_dates(n) and looks_like_dates(text)
        }
        names = filter(self._may_hold_figures, columns.names)
        return {name: Notation(decimal, None, name in dated) for name in names}

    def _make_inferences(self, likely: Mapping[str, Notation]) -> list[TypeInference]:
        options = self.options
        may_group = self.points_may_group or options.decimal == "comma"
        return [
            TypeInference(
                name, self.columns, options, self.notations, likely.get(name, Notation()), may_group
            )
            for name in self.columns.names
        ]

    @property
    def decisions(self) -> Decisions:
        return Decisions.of({each.name: each.notation for each in self._inferences})


class _CellPassage(Passage):
    def __init__(
        self, source: TextSource[Any], kept: Mapping[str, str], used: Collection[str], form: str
    ) -> None:
        super().__init__(source, kept)
        self._source, self._used, self._delimiter = source, used, form

    def stream(self, backend: Backend) -> Generator[Batch, None, None]:
        source = self._source
        # A device that reads tables splits and writes text itself, unless columns go unused.
        if backend.table_memory() and set(self.kept) <= set(self._used):
            yield from source.stream(backend)
            return
        source._copied = list(self.kept), self._delimiter
        try:
            yield from source.stream(backend, self._used)
        finally:
            source._copied = None

    def frames(self, batch: Batch, results: Results, backend: Backend) -> Iterator[Any]:
        if isinstance(batch, ArrowBatch) and batch.written:
            added = coded_table({}, downloaded(results, backend))
            yield WrittenRows([*self.kept.values(), *results], batch.written, added)
        else:
            yield from super().frames(batch, results, backend)
