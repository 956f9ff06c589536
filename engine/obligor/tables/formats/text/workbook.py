"""Reading a sheet of a workbook. Its cells go through the same rules as those of a text file."""

import contextlib
import datetime
import itertools
import zipfile
import zlib
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from obligor.errors import InputError
from obligor.tables.formats.text import header_row, sheet_xml
from obligor.tables.formats.text.merged_cells import Merge, covered_cells, with_one_header_row
from obligor.tables.formats.text.shapes import Row, filled
from obligor.tables.formats.text.sheet_xml import Formulas, Place, address
from obligor.tables.formats.text.typed import Cells, Numeral, TextSource
from obligor.tables.glossary import Content, HeaderT, SourceOptions
from obligor.tables.source import Decisions, reading
from obligor.words import counted, some_of, suggestion

CELLS_PER_BATCH = 1 << 19
NO_RESULT = "#UNCALCULATED"  # like #REF!, it is not a number, and no default value replaces it
_CALCULATE = (
    "Open the workbook in a spreadsheet program, recalculate all formulas and save it; "
    "or write values in place of the formulas."
)


class WorkbookSource(TextSource[HeaderT]):
    def __init__(self, path: Path, options: SourceOptions[HeaderT]) -> None:
        super().__init__(str(path), options)
        self._chosen_among_several: str | None = None
        self._sheet_notes: list[str] = []
        self._replaced: dict[Place, str | None] = {}  # cells that calamine gives wrongly
        self._shown_in_percent: set[Place] = set()
        self._repeated: dict[str, Place] = {}  # by column, the first cell filled from a merged cell
        # By column, the first cell left empty under a merged amount.
        self._unshared: dict[str, Place] = {}
        with reading(self.label), _as_os_error():
            if is_xlsx := zipfile.is_zipfile(path):
                sheet_xml.check_size(path)
            with path.open("rb") as file:
                self._sheet = self._chosen_sheet(CalamineWorkbook.from_filelike(file))
            self.sheet_name: str = self._sheet.name
            self._left: int = self._sheet.start[1] if self._sheet.start else 0
            if is_xlsx:
                errors = sheet_xml.error_cells(path, self.sheet_name)
                formulas = sheet_xml.formula_cells(path, self.sheet_name, self._sheet.end or (0, 0))
            else:
                from obligor.tables.formats.text.sheet_biff import special_cells

                errors, percents, formulas = special_cells(path, self.sheet_name)
            self._replaced = {**dict.fromkeys(formulas.uncalculated), **errors}
            self._merges = [
                Merge(range(top, bottom + 1), range(left - self._left, right + 1 - self._left))
                for (top, left), (bottom, right) in self._sheet.merged_cell_ranges or ()
                if top <= bottom and self._left <= left <= right
            ]
            self._read_header(formulas)
            self._check_formulas(formulas)
            in_percent = {k for k, name in self._names.items() if self.columns.in_percent(name)}
            if is_xlsx and in_percent:
                self._shown_in_percent = sheet_xml.percent_cells(path, self.sheet_name, in_percent)
            elif not is_xlsx:
                self._shown_in_percent = {place for place in percents if place[1] in in_percent}

    @property
    def notes(self) -> list[str]:
        notes = list(self._sheet_notes)
        if self._repeated:
            notes.append(f"Repeated merged cells in each of their rows: {_listed(self._repeated)}.")
        if self._unshared:
            notes.append(
                "An amount that is merged over several rows counts once, in the first, and the "
                f"others are left empty: {_listed(self._unshared)}. Unmerge the cells, and give "
                "each row its own amount."
            )
        return notes + super().notes

    @property
    def decisions(self) -> Decisions:
        return super().decisions._replace(sheet=self._chosen_among_several)

    def cells(self) -> Iterator[Cells]:
        rows: Iterator[Row] = itertools.islice(self._rows(self._sheet), self._body, None)
        rows = self._unmerged(rows) if self._merges else rows
        width = len(self.columns.names)
        done = 0
        while block := list(itertools.islice(rows, max(1, CELLS_PER_BATCH // width))):
            done += len(block)
            self.progress = min(1.0, done / self._sheet.height)
            if beside := filled([cell for row in block for cell in row[width:]]):
                raise InputError(
                    f"{self.label} has {beside[0][:40]!r} in a column with no header. "
                    "Give the column a name, or delete it."
                )
            yield self.cells_of([row[:width] for row in block])

    def _read_header(self, formulas: Formulas) -> None:
        head, notes = with_one_header_row(self._head(self._sheet), self._merges, self.options)
        if formulas.uncalculated and not any(map(filled, head)):
            raise InputError(f"{self.label} has only formulas without results. {_CALCULATE}")
        header = header_row.find_header(head, self.options, self.label)
        self.adopt(header)
        self._sheet_notes += [*notes, *header.notes]
        self._body = header.body
        self._names = dict(enumerate(self.columns.names, self._left))  # by column of the sheet

    def _check_formulas(self, formulas: Formulas) -> None:
        """Refuse a known column that has only formulas without results, and note any others."""
        if doubtful := self._firsts(formulas.doubtful):
            self._sheet_notes.append(
                "Every formula in these columns has a stored result of 0 or no result, so the "
                f"formulas may never have been calculated: {_listed(doubtful)}. {_CALCULATE}"
            )
        if not formulas.uncalculated:
            return
        firsts = self._firsts(formulas.uncalculated)
        empty = {name: place for name, place in firsts.items() if self.columns.is_known(name)}
        rows_of_data = set()
        for number, row in itertools.islice(enumerate(self._rows(self._sheet)), self._body, None):
            empty = {name: at for name, at in empty.items() if not row[at[1] - self._left]}
            if filled(row):
                rows_of_data.add(number)
        if empty:
            raise InputError(
                f"{self.label} has formulas that were never calculated: {_listed(empty)}. "
                + _CALCULATE
            )
        numeric = {
            k for k, name in self._names.items() if self.columns.content_of(name) is Content.NUMBER
        }
        for place in formulas.uncalculated:
            if place[0] in rows_of_data and place[1] in numeric:
                self._replaced[place] = NO_RESULT
        self._sheet_notes.append(
            f"Left empty {counted(len(formulas.uncalculated), 'formula')} without a calculated "
            f"result: {_listed(firsts) or address(min(formulas.uncalculated))}. {_CALCULATE}"
        )

    def _firsts(self, places: set[Place]) -> dict[str, Place]:
        """Return the first of these cells in each column of the table."""
        firsts: dict[str, Place] = {}
        for place in sorted(places):
            if place[0] >= self._body and place[1] in self._names:
                firsts.setdefault(self._names[place[1]], place)
        return firsts

    def _unmerged(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Repeat a merged cell in each of its rows, unless that would multiply an amount."""
        amounts = set(filter(self.columns.adds_up, self.columns.names))
        for number, (row, shown) in enumerate(covered_cells(rows, self._body, self._merges)):
            cells = list(row)
            for k, value in shown.items():
                place = self._body + number, self._left + k
                name = self._names.get(place[1], "")
                if name in amounts:
                    self._unshared.setdefault(name, place)
                else:
                    self._repeated.setdefault(name, place)
                    cells[k] = value
            yield cells

    def _chosen_sheet(self, workbook: CalamineWorkbook) -> Any:
        names, wanted = workbook.sheet_names, self.options.sheet
        listing = f"Its sheets are: {', '.join(names)}."
        option = f"--sheet {self.options.role}:NAME" if self.options.role else "--sheet"
        if wanted is not None:
            known = {str(number): name for number, name in enumerate(names, 1)}
            known |= {name.casefold(): name for name in names}
            if (name := known.get(str(wanted).casefold())) is None:
                hint = suggestion(str(wanted), names)
                raise InputError(f"{self.label} has no sheet {wanted!r}.{hint} {listing}")
            return workbook.get_sheet_by_name(name)
        shown = [s.name for s in workbook.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        if not names:
            raise InputError(f"{self.label} has no sheet. Export or copy it again.")
        sheets = [workbook.get_sheet_by_name(name) for name in shown or names]
        sheets = [sheet for sheet in sheets if sheet.height] or sheets[:1]
        tables = [
            sheet
            for sheet in sheets
            if any(header_row.known_names(row, self.options) > 1 for row in self._head(sheet))
        ]
        if len(sheets) > 1:
            if len(tables) != 1:
                likely = str(self.options.likely_sheet).casefold()
                tables = [sheet for sheet in sheets if sheet.name.casefold() == likely]
            if len(tables) != 1:
                raise InputError(
                    f"{self.label} has several sheets. Choose one with {option}. {listing}"
                )
            note = f"Read the sheet {tables[0].name!r}. Choose another with {option}."
            self._sheet_notes.append(note)
            self._chosen_among_several = tables[0].name
        return (tables or sheets)[0]

    def _head(self, sheet: Any) -> list[Row]:
        return list(itertools.islice(self._rows(sheet), 4 * header_row.HEADER_SEARCH_ROWS))

    def _rows(self, sheet: Any) -> Iterator[Row]:
        """Yield the sheet's rows as text.

        In calamine, rows start at the sheet's first row, but at the first column that has a cell.
        """
        for number, row in enumerate(sheet.iter_rows() if sheet.height else ()):
            cells = [_text(cell) for cell in row]
            if self._replaced or self._shown_in_percent:
                cells = [
                    self._as_shown(cell, (number, k))
                    for k, cell in enumerate(cells, sheet.start[1])
                ]
            yield cells

    def _as_shown(self, cell: str | None, place: Place) -> str | None:
        """Return the cell as the sheet shows it: in a column of percentages, 45% becomes 45."""
        cell = self._replaced.get(place, cell)
        if place in self._shown_in_percent and isinstance(cell, Numeral):
            return Numeral(f"{Decimal(cell).scaleb(2):f}")
        return cell


def _listed(firsts: dict[str, Place]) -> str:
    return some_of([f"{name} (first at {address(at)})" for name, at in firsts.items()], 5)


def _text(cell: Any) -> str | None:
    if type(cell) in (int, float):
        return Numeral(int(cell) if abs(cell) < 1e15 and cell == int(cell) else cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        cell = cell.date()
    return str(cell) or None


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        ParseError,
        KeyError,
        RuntimeError,
    ) as error:
        raise OSError(str(error)) from error
