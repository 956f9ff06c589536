"""Reading a sheet of a workbook. Its cells go through the same rules as those of a text file."""

import contextlib
import datetime
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from obligor.errors import InputError
from obligor.tables.options import ReadOptions
from obligor.tables.source import reading
from obligor.tables.text import layout
from obligor.tables.text.typed import TextSource
from obligor.words import suggestion

LARGEST_UNPACKED = 2 << 30
MOST_CELLS = 100_000_000  # of the rectangle around a sheet's cells, all of which is held in memory
CELLS_PER_BATCH = 1 << 19


class WorkbookSource(TextSource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(str(path), options)
        self._choice_notes: list[str] = []
        with reading(self.label), _as_os_error():
            if zipfile.is_zipfile(path):
                _check_size(path)
            with path.open("rb") as file:
                self._sheet = self._chosen_sheet(CalamineWorkbook.from_filelike(file))
            header = layout.find_header(_head(self._sheet), options.names, self.label)
        self._body = header.body
        self.adopt(header)

    @property
    def notes(self) -> list[str]:
        return self._choice_notes + super().notes

    def cells(self) -> Iterator[pa.Table]:
        rows = itertools.islice(_rows(self._sheet), self._body, None)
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
            yield self.table_of([row[:width] for row in block])

    def _chosen_sheet(self, workbook: CalamineWorkbook) -> Any:
        names, wanted = workbook.sheet_names, self.options.sheet
        listing = f"Its sheets are: {', '.join(names)}."
        if wanted is not None:
            known = {str(number): name for number, name in enumerate(names, 1)}
            known |= {name.casefold(): name for name in names}
            if (name := known.get(str(wanted).casefold())) is None:
                hint = suggestion(str(wanted), names)
                raise InputError(f"{self.label} has no sheet {wanted!r}.{hint} {listing}")
            return workbook.get_sheet_by_name(name)
        shown = [s.name for s in workbook.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        sheets = [workbook.get_sheet_by_name(name) for name in shown or names]
        sheets = [sheet for sheet in sheets if sheet.height] or sheets[:1]
        tables = [
            sheet for sheet in sheets if max(map(layout.known_names, _head(sheet)), default=0) > 1
        ]
        if len(sheets) > 1:
            if len(tables) != 1:
                raise InputError(
                    f"{self.label} has several sheets. Choose one with --sheet. {listing}"
                )
            note = f"Read the sheet {tables[0].name!r}. Choose another with --sheet."
            self._choice_notes.append(note)
        return (tables or sheets)[0]


def _head(sheet: Any) -> list[layout.Row]:
    return list(itertools.islice(_rows(sheet), 4 * layout.HEADER_SEARCH_ROWS))


def _rows(sheet: Any) -> Iterator[layout.Row]:
    return ([_text(cell) for cell in row] for row in (sheet.iter_rows() if sheet.height else ()))


def _text(cell: Any) -> str | None:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        cell = cell.date()
    return str(cell) or None


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise OSError(str(error)) from error


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_UNPACKED:
            raise InputError(f"{path} unpacks to more than 2 GiB. Save it as CSV or Parquet.")
        for name in archive.namelist():
            if "worksheets/" in name and _area(archive.open(name)) > MOST_CELLS:
                raise InputError(
                    f"A sheet of {path} spans more than {MOST_CELLS:,} cells. Delete any stray "
                    "cell far below or to the right of the table, or save it as CSV."
                )


def _area(sheet: IO[bytes]) -> int:
    rows, columns, rest = 0, 0, b""
    while block := sheet.read(1 << 22):
        text, rest = rest + block, block[-40:]
        for letters in set(re.findall(rb' r="([A-Z]{1,3})\d', text)):
            columns = max(columns, sum((c - 64) * 26**k for k, c in enumerate(reversed(letters))))
        rows = max([rows, *map(int, re.findall(rb'row r="(\d{1,10})"', text))])
    return rows * columns
