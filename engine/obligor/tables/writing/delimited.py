"""Writing CSV. Arrow writes small tables, and our own loops give large ones the same bytes."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from obligor.errors import InputError
from obligor.tables.batch import ResidentTable, decoded, in_one_piece, is_text
from obligor.tables.values.cells import cells_of, may_hold
from obligor.tables.values.endless import as_text, has_infinity
from obligor.tables.values.formulas import defused
from obligor.tables.values.periods import periods_as_dates
from obligor.tables.writing.writer import Writer, as_arrow
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.text.rows import BARE, FLOAT, QUOTED, Column, delimited_rows

MANY_CELLS = 1 << 18  # fewer take Arrow less time than it takes to load the loops


class DelimitedWriter(Writer):
    def __init__(self, file: Any, delimiter: str) -> None:
        self._file, self._delimiter, self._started = file, delimiter, False

    def encoded(self, frame: Any) -> tuple[Any, Any]:
        """The header and the rows."""
        if isinstance(frame, ResidentTable) and len(frame):
            return self._header(frame.schema.names), by_device(frame, self._delimiter)
        table = as_arrow(frame)
        columns = [*map(_for_spreadsheets, table.column_names, map(in_one_piece, table.columns))]
        table = pa.table(columns, table.column_names)
        is_large = len(table) * table.num_columns >= MANY_CELLS
        suits_arrow = not (is_large or any(map(has_infinity, columns)))
        rows = (by_arrow if suits_arrow else by_our_loops)(table, self._delimiter)
        return self._header(table.column_names), rows

    def _header(self, names: list[str]) -> pa.Buffer:
        names = defused(pa.array(names, pa.string())).to_pylist()
        return by_arrow(
            pa.table([pa.nulls(0)] * len(names), names), self._delimiter, with_header=True
        )

    def append(self, encoded: tuple[Any, Any]) -> None:
        header, rows = encoded
        if not self._started:
            self._file.write(header)
        self._file.write(rows)
        self._started = True

    def close(self) -> None:
        self._file.close()


def by_arrow(table: pa.Table, delimiter: str, with_header: bool = False) -> pa.Buffer:
    text = pa.BufferOutputStream()
    csv.write_csv(table, text, csv.WriteOptions(include_header=with_header, delimiter=delimiter))
    return text.getvalue()


def by_our_loops(table: pa.Table, delimiter: str, backend: Backend = HOST) -> pa.Buffer:
    columns = [_column(in_one_piece(column)) for column in table.columns]
    return _rows(columns, delimiter, backend)


def by_device(table: ResidentTable, delimiter: str) -> pa.Buffer:
    columns = [
        table.csv_column(name) or _column(_for_spreadsheets(name, table.column(name)))
        for name in table.schema.names
    ]
    return _rows(columns, delimiter, table.home)


def _rows(columns: list[Column], delimiter: str, backend: Backend) -> pa.Buffer:
    [text] = backend.download(delimited_rows(backend, columns, delimiter))()
    return pa.py_buffer(text)


def _column(column: pa.Array) -> Column:
    present = np.ones(len(column), bool)
    if column.null_count:
        present = column.is_valid().to_numpy(zero_copy_only=False)
    if column.type == pa.float64():
        values = np.frombuffer(column.buffers()[1], np.float64, len(column), 8 * column.offset)
        return Column(FLOAT, values, present)
    if not is_text(column.type):
        return Column(BARE, cells_of(as_text(column)), present)
    if may_hold(column, b'"'):
        column = pc.replace_substring(column, '"', '""')
    return Column(QUOTED, cells_of(column), present)


def _for_spreadsheets(name: str, column: pa.Array) -> pa.Array:
    column = periods_as_dates(decoded(column))
    if not (is_text(column.type) or _is_flat(column.type)):
        raise InputError(
            f"The column {name} ({column.type}) cannot be written as text. "
            "Write Parquet, or leave it out with --keep."
        )
    return defused(column) if is_text(column.type) else column


def _is_flat(kind: pa.DataType) -> bool:
    return bool(pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind))
