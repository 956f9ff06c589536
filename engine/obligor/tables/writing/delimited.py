"""Writing CSV. Arrow spells small tables, and our own loops give large ones the same bytes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.errors import InputError
from obligor.tables.batch import Coded, CodedTable, ResidentTable, as_one_array, decoded, is_text
from obligor.tables.values.cells import cells_of, may_hold
from obligor.tables.values.endless import as_text
from obligor.tables.values.formulas import defused
from obligor.tables.values.periods import periods_as_dates
from obligor.tables.writing.writer import Writer, as_arrow
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.text.rows import BARE, FLOAT, QUOTED, Column, UnusualText, delimited_rows

MANY_CELLS = 1 << 18  # fewer take Arrow less time than it takes to load the loops
WRITE_BYTES = 1 << 19  # the system spends half as long on a file that comes in such writes


@dataclass(frozen=True)
class WrittenRows:
    """Columns of an input, and results.

    A column of bytes holds cells that are already formatted.
    """

    names: Sequence[str]
    written: Sequence[pa.Array]
    added: CodedTable

    def __len__(self) -> int:
        return len(self.added)

    @property
    def nbytes(self) -> int:
        return self.added.nbytes + sum(column.nbytes for column in self.written)


class DelimitedWriter(Writer):
    def __init__(self, file: Any, delimiter: str) -> None:
        self._file, self._delimiter, self._started = file, delimiter, False

    def encoded(self, frame: Any) -> tuple[Any, Any]:
        """Return the columns' names, and the rows."""
        if isinstance(frame, ResidentTable) and len(frame):
            return frame.schema.names, by_device(frame, self._delimiter)
        written = frame.written if isinstance(frame, WrittenRows) else ()
        table = frame.added.table if isinstance(frame, WrittenRows) else _table_of(frame)
        names = frame.names if isinstance(frame, WrittenRows) else table.column_names
        columns = [c if c.type == pa.binary() else _for_spreadsheets("", c) for c in written]
        columns += map(_for_spreadsheets, table.column_names, map(as_one_array, table.columns))
        is_large = len(table) * len(names) >= MANY_CELLS
        rows = (by_our_loops if is_large else by_arrow)(columns, self._delimiter)
        return names, rows

    def _header(self, names: Sequence[str]) -> pa.Buffer:
        return by_arrow([defused(pa.array([name], pa.string())) for name in names], self._delimiter)

    def append(self, encoded: tuple[Any, Any]) -> None:
        names, rows = encoded
        if not self._started:
            self._file.write(self._header(names))
        for start in range(0, len(rows), WRITE_BYTES):
            self._file.write(rows[start : start + WRITE_BYTES])
        self._started = True

    def close(self) -> None:
        self._file.close()


def _table_of(frame: Any) -> pa.Table:
    return frame.table if isinstance(frame, CodedTable) else as_arrow(frame)


def by_arrow(columns: Sequence[pa.Array], delimiter: str) -> pa.Buffer:
    cells = [_spelt(column).fill_null(b"") for column in columns]
    rows = pc.binary_join_element_wise(*cells, delimiter.encode())
    bounds, content = cells_of(pc.binary_join_element_wise(rows, b"", b"\n"))
    return pa.py_buffer(content[bounds[0] : bounds[-1]])


def _spelt(column: pa.Array) -> pa.Array:
    if not is_text(column.type):
        return column if column.type == pa.binary() else as_text(column).cast(pa.binary())
    doubled = pc.replace_substring(column, '"', '""').cast(pa.string()).cast(pa.binary())
    return pc.binary_join_element_wise(b'"', doubled, b'"', b"")


def by_our_loops(columns: Sequence[pa.Array], delimiter: str, backend: Backend = HOST) -> pa.Buffer:
    return _rows(list(map(_column, columns)), delimiter, backend)


def by_device(table: ResidentTable, delimiter: str) -> pa.Buffer:
    """Return the rows of a table on a GPU. The host spells the columns that the GPU cannot."""

    def by_host(name: str) -> Column:
        return _column(_for_spreadsheets(name, table.column(name)))

    def column(name: str) -> Column:
        found = table.csv_column(name)
        if isinstance(found, Coded):
            labels = _column(defused(pa.array(found.labels, pa.string())))
            return labels._replace(codes=found.codes)
        return found or by_host(name)

    names = table.schema.names
    columns = list(map(column, names))
    try:
        return _rows(columns, delimiter, table.home)
    except UnusualText as unusual:
        for position in unusual.positions:
            columns[position] = by_host(names[position])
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
        return Column(BARE, cells_of(_spelt(column)), present)
    if may_hold(column, b'"'):
        column = pc.replace_substring(column, '"', '""')
    return Column(QUOTED, cells_of(column), present)


def _for_spreadsheets(name: str, column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type) and is_text(column.type.value_type):
        return defused(decoded(column.dictionary)).take(column.indices)
    column = periods_as_dates(decoded(column))
    if not (is_text(column.type) or _is_flat(column.type)):
        raise InputError(
            f"The column {name} ({column.type}) cannot be written as text. "
            "Write Parquet, or leave it out with --keep."
        )
    return defused(column) if is_text(column.type) else column


def _is_flat(kind: pa.DataType) -> bool:
    return bool(pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind))
