"""Type inference for one column of a file that holds only text.

A known column has the type that its name implies, and a word among its numbers becomes an empty
cell. Any other column gets the narrowest type that loses nothing, and widens if later rows demand
it.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.tables.glossary import Content, HeaderT, SourceOptions
from obligor.tables.notations import Notations
from obligor.tables.options import DecimalMark, Notation
from obligor.tables.values.cells import blanked, may_hold, may_start_with, trimmed
from obligor.tables.values.dates import DateReader, has_time_of_day
from obligor.tables.values.formulas import restored
from obligor.tables.values.labels import read_labels
from obligor.tables.values.numbers import (
    NumberReader,
    Unsettled,
    bare,
    marks_fitting,
    plain_numbers,
    without_missing,
)
from obligor.words import counted
from obligor_kernels.text.cells import Kind

EXACT_WHOLE = 2.0**53


class TypeInference:
    """Infers the type of one column and converts its cells, batch after batch."""

    def __init__(
        self,
        name: str,
        columns: HeaderT,
        options: SourceOptions[HeaderT],
        notations: Notations,
        likely: Notation,
        points_may_group: bool,
    ) -> None:
        """Start with the `likely` notation, which is used until a cell casts doubt on it."""
        self.name = name
        self._content = columns.content_of(name) or (
            Content.TEXT if options.holds_codes(name) else Content.WHOLE
        )
        self._is_lenient, self._is_settled = options.lenient, name in notations.known
        notation = notations.known.get(name, likely)
        self._is_pinned = options.is_pinned and bool(options.decimal)
        self._may_be_dates = columns.may_hold_dates(name)
        if self._may_be_dates and notation.holds_dates:
            self._content = Content.DATE
        if notation.is_text:
            self._content = Content.TEXT
        self.numbers = NumberReader(
            name,
            notation,
            columns.in_percent(name),
            self._is_settled or bool(options.sure_decimal),
            points_may_group,
            # Only known numeric columns are sure to hold no codes or words.
            forgiving=self._content is Content.NUMBER,
        )
        order = options.dates or notation.dates
        self._dates = DateReader(name, order, lambda: notations.of(name).dates)
        self._why_text = ""
        # A spared column is only passed on. It stays text unless its numbers are written like those
        # of the known columns, whose decimal mark is `known_mark`.
        self.is_spared = False
        self.known_mark: DecimalMark | None = None
        self.was_plain = False  # whether any program would read the latest batch's cells alike
        self.start_again()

    @property
    def notation(self) -> Notation:
        """Return the decimal mark and the date order with which the column has been read so far."""
        is_numeric = self._content in (Content.NUMBER, Content.WHOLE)
        decimal = self.numbers.notation.decimal or ("point" if self.numbers.is_usual else None)
        is_dated = self._content is Content.DATE
        return Notation(decimal if is_numeric else None, self._dates.order if is_dated else None)

    def start_again(self) -> None:
        self._rows, self._unreadable_cells, self._first_unreadable = 0, 0, ""

    @property
    def plain_kind(self) -> Kind | None:
        """Return the kind of plain cell that would leave the column's type unchanged.

        The result is None if the column's numbers are not written as a program writes them.
        """
        is_numeric = self._content in (Content.NUMBER, Content.WHOLE)
        return None if is_numeric and not self.numbers.is_usual else Kind[self._content.name]

    def skip(self, rows: int) -> None:
        self._rows += rows

    @property
    def stays_text(self) -> bool:
        """Return whether `note` explains why the column stays text."""
        return bool(self._why_text) and not self._unreadable_cells

    def note(self) -> str:
        if self._unreadable_cells:
            cells = counted(self._unreadable_cells, "cell")
            first = self._first_unreadable
            return f"{self.name}: no number in {cells}, left empty (first {first})."
        if self.stays_text:
            return f"{self.name} stays text: {self._why_text}"
        return self.numbers.notation.remark if self.numbers.forgiving else ""

    def convert(
        self, text: pa.Array, literal: np.ndarray | None
    ) -> tuple[pa.Array, np.ndarray | None]:
        """Return the typed column, and a mask of the cells that were emptied for not being numbers.

        The mask is None if there are no such cells. The `literal` cells are numbers in the file
        itself, whatever its decimal mark.
        """
        first_row, self._rows = self._rows + 1, self._rows + len(text)
        self.was_plain = self._content is Content.TEXT
        if self._content in (Content.NUMBER, Content.WHOLE):
            return self._as_numbers(text, literal, first_row)
        try:
            if self._content is Content.LABEL:
                return read_labels(self.name, text), None
            if self._content is Content.DATE and not has_time_of_day(text):
                return self._dates.read(text), None
        except InputError as error:  # only a command that uses the column has to refuse it
            if self._may_be_dates and not self._is_settled:
                raise Unsettled from None
            self._why_text = str(error)
        return self._as_text(text)

    def _as_text(self, text: pa.Array) -> tuple[pa.Array, None]:
        self._content = Content.TEXT
        return restored(trimmed(text)), None

    def _as_numbers(
        self, text: pa.Array, literal: np.ndarray | None, first_row: int
    ) -> tuple[pa.Array, np.ndarray | None]:
        forgiving = self.numbers.forgiving
        if self.is_spared and not forgiving and self._would_change(text, literal):
            return self._as_text(text)
        try:
            numbers, unreadable = self._read(text, literal)
        except InputError:
            if forgiving and not self._is_lenient:
                raise
            return self._as_text(text)
        if unreadable is not None and forgiving and self._is_pinned:
            self._refuse_other_mark(text.filter(unreadable))
        if unreadable is not None and self._may_be_dates and not self._is_settled:
            raise Unsettled
        if not forgiving and (unreadable is not None or self._would_lose(text, literal, numbers)):
            return self._as_text(text)
        if unreadable is not None:
            row = int(unreadable.argmax())
            cell = f"{text[row].as_py()[:40]!r} in row {first_row + row:,}"
            self._unreadable_cells += int(unreadable.sum())
            self._first_unreadable = self._first_unreadable or cell
        self.was_plain = self.numbers.was_plain and numbers.null_count == text.null_count
        if self._content is Content.WHOLE:
            whole = pc.all(pc.equal(pc.trunc(numbers), numbers), min_count=0).as_py()
            if whole and _small(numbers):
                return numbers.cast(pa.int64()), None
            self._content = Content.NUMBER
        return numbers, unreadable

    def _refuse_other_mark(self, unread: pa.Array) -> None:
        if len(cells := unread.filter(pc.or_(*marks_fitting(bare(without_missing(unread)))))):
            other = "point" if self.numbers.notation.decimal == "comma" else "comma"
            raise InputError(
                f"{cells[0].as_py()!r} in {self.name} has a decimal {other}, unlike in the layout. "
                f"If the file is written so now, add --decimal {other}."
            )

    def _read(
        self, text: pa.Array, literal: np.ndarray | None
    ) -> tuple[pa.Array, np.ndarray | None]:
        if literal is None:
            return self.numbers.read(text)
        written, unreadable = self.numbers.read(blanked(text, literal))
        return pc.coalesce(plain_numbers(blanked(text, ~literal)), written), unreadable

    def _would_change(self, text: pa.Array, literal: np.ndarray | None) -> bool:
        """Return whether a cell such as (1), 12- or 1,2 may be a code, and no number."""
        if not may_hold(text, b"(", b"-", b"." if self.known_mark == "comma" else b","):
            return False
        if self.known_mark == "point" and plain_numbers(text) is not None:
            return False
        cells = without_missing(text if literal is None else text.filter(~literal))
        point, comma = marks_fitting(bare(cells))
        fits = {"point": point, "comma": comma, None: pc.or_(point, comma)}[self.known_mark]
        return bool(fits.false_count or pc.match_substring_regex(cells, r"\(|\d-$").true_count)

    def _would_lose(self, text: pa.Array, literal: np.ndarray | None, numbers: pa.Array) -> bool:
        """Return whether reading the cells as numbers would lose something.

        That may be a currency, leading zeros, the plus of a telephone number, the E of a code, or
        digits past the 15th.
        """
        suspects = (
            text.filter(pc.starts_with(text, "0")) if may_start_with(text, b"0") else text[:0]
        )
        if may_hold(text, b"-0"):
            suspects = text
        if not _small(numbers):
            suspects = without_missing(text)
        elif may_hold(text, b"E", b"e", b"+"):
            suspects = text if literal is None else text.filter(~literal)
        codes = pc.match_substring_regex(
            suspects, r"^(-?0\d+(\.\d+)?|-?\d{16,}(\.\d+)?|\+\d{6,}|\d+[Ee]\d+)$"
        )
        return bool(codes.true_count or self.numbers.currencies)


def _small(numbers: pa.Array) -> bool:
    return not (abs(numbers.to_numpy(zero_copy_only=False)) >= EXACT_WHOLE).any()
