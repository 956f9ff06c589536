"""Writing a workbook. Text goes in as text, so it can never be a formula or a link."""

import datetime
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import xlsxwriter

from obligor.errors import InputError
from obligor.tables.batch import as_one_array
from obligor.tables.values.endless import as_cells
from obligor.tables.values.periods import periods_as_dates
from obligor.tables.writing.writer import Writer

MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 1_048_576, 16_384, 32_767


class XlsxWriter(Writer):
    def __init__(self, path: Path, sheet: str = "Obligor") -> None:
        options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", "use_zip64": True}
        self._book = xlsxwriter.Workbook(path, options)
        self._percent = self._book.add_format({"num_format": "0.00%"})
        self.add_sheet(sheet)

    def add_sheet(self, name: str) -> None:
        """Start a new sheet, to which the following rows go."""
        self._sheet, self._row = self._book.add_worksheet(name), 0
        self._sheet.freeze_panes(1, 0)

    def write_rows(
        self, rows: Iterable[Sequence[Any]], widths: Sequence[int] = (), shares: Sequence[bool] = ()
    ) -> None:
        """Append rows to the sheet. Columns that `shares` marks show their numbers in percent."""
        for column, width in enumerate(widths):
            self._sheet.set_column(column, column, width)
        for row in rows:
            self._write_row(row, shares)

    def append(self, table: pa.Table) -> None:
        if max(self._row, 1) + len(table) > MOST_ROWS or table.num_columns > MOST_COLUMNS:
            raise InputError(
                f"A sheet holds {MOST_ROWS - 1:,} rows and {MOST_COLUMNS:,} columns, and the "
                "result has more. Write .parquet or .csv."
            )
        if not self._row:
            names = table.column_names
            self.write_rows([names], widths=[max(12, len(name) + 2) for name in names])
        columns = (periods_as_dates(as_one_array(column)) for column in table.columns)
        for row in zip(*map(as_cells, columns), strict=True):
            self._write_row(row)

    def close(self) -> None:
        try:
            self._book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise OSError(str(error)) from error

    def _write_row(self, cells: Any, shares: Sequence[bool] = ()) -> None:
        for column, cell in enumerate(cells):
            if cell is None or (isinstance(cell, float) and math.isnan(cell)):
                continue
            # A sheet has no infinity, and keeps 15 digits of a whole number.
            exact = (
                math.isfinite(cell)
                if isinstance(cell, float)
                else isinstance(cell, int) and abs(cell) < 1e15
            )
            if exact and shares and shares[column]:
                self._sheet.write(self._row, column, cell, self._percent)
            elif exact or type(cell) is datetime.date:
                self._sheet.write(self._row, column, cell)
            elif self._sheet.write_string(self._row, column, str(cell)):
                raise InputError(
                    f"A cell has over {LONGEST_TEXT:,} characters. Write .parquet or .csv."
                )
        self._row += 1
