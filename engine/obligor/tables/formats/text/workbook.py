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
from obligor.tables.formats.text import layout, sheet_xml
from obligor.tables.formats.text.sheet_xml import Place
from obligor.tables.formats.text.typed import Cells, Numeral, TextSource
from obligor.tables.glossary import HeaderT, SourceOptions
from obligor.tables.source import reading
from obligor.words import suggestion

CELLS_PER_BATCH = 1 << 19


class WorkbookSource(TextSource[HeaderT]):
    def __init__(self, path: Path, options: SourceOptions[HeaderT]) -> None:
        super().__init__(str(path), options)
        self._choice_notes: list[str] = []
        self._errors: dict[Place, str] = {}
        self._shown_in_percent: set[Place] = set()
        with reading(self.label), _as_os_error():
            if is_xlsx := zipfile.is_zipfile(path):
                sheet_xml.check_size(path)
            with path.open("rb") as file:
                self._sheet = self._chosen_sheet(CalamineWorkbook.from_filelike(file))
            if is_xlsx:
                self._errors = sheet_xml.error_cells(path, self._sheet.name)
            header = layout.find_header(self._head(self._sheet), options, self.label)
            self.adopt(header)
            in_percent = {
                self._sheet.start[1] + k
                for k, name in enumerate(self.columns.names)
                if self.columns.in_percent(name)
            }
            if is_xlsx and in_percent:
                self._shown_in_percent = sheet_xml.percent_cells(path, self._sheet.name, in_percent)
            elif not is_xlsx:
                from obligor.tables.formats.text.sheet_biff import special_cells

                self._errors, percents = special_cells(path, self._sheet.name)
                self._shown_in_percent = {place for place in percents if place[1] in in_percent}
        self._body = header.body

    @property
    def notes(self) -> list[str]:
        return self._choice_notes + super().notes

    def cells(self) -> Iterator[Cells]:
        rows = itertools.islice(self._rows(self._sheet), self._body, None)
        width = len(self.columns.names)
        done = 0
        while block := list(itertools.islice(rows, max(1, CELLS_PER_BATCH // width))):
            done += len(block)
            self.progress = min(1.0, done / self._sheet.height)
            if beside := layout.filled([cell for row in block for cell in row[width:]]):
                raise InputError(
                    f"{self.label} has {beside[0][:40]!r} in a column with no header. "
                    "Give the column a name, or delete it."
                )
            yield self.cells_of([row[:width] for row in block])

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
            if any(layout.known_names(row, self.options) > 1 for row in self._head(sheet))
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
            self._choice_notes.append(note)
        return (tables or sheets)[0]

    def _head(self, sheet: Any) -> list[layout.Row]:
        return list(itertools.islice(self._rows(sheet), 4 * layout.HEADER_SEARCH_ROWS))

    def _rows(self, sheet: Any) -> Iterator[layout.Row]:
        """calamine starts at the sheet's first row, but at the first column that has a cell."""
        for number, row in enumerate(sheet.iter_rows() if sheet.height else ()):
            cells = [_text(cell) for cell in row]
            if self._errors or self._shown_in_percent:
                cells = [
                    self._as_shown(cell, (number, k))
                    for k, cell in enumerate(cells, sheet.start[1])
                ]
            yield cells

    def _as_shown(self, cell: str | None, place: Place) -> str | None:
        """In a column of percentages, a cell that shows 45% is 45."""
        if place in self._shown_in_percent and isinstance(cell, Numeral):
            return Numeral(f"{Decimal(cell).scaleb(2):f}")
        return self._errors.get(place, cell)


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
