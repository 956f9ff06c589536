"""Rows of a file that stay on the GPU, as columns of libcudf.

A cuDF frame would have no dates, and would apply a stored index. libcudf's columns are Arrow's in
all but the finer points of their types, which a schema beside the columns keeps.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from obligor.tables.batch import Batch, Coded, ResidentTable, Results, is_text
from obligor.tables.fragment import Fragment
from obligor.tables.libcudf import Libcudf
from obligor.tables.options import FormatOptions
from obligor.tables.values.endless import as_cells
from obligor_kernels.backend import Array, Backend
from obligor_kernels.cuda import delimited
from obligor_kernels.cuda.columns import Numbers, as_floats
from obligor_kernels.text.cells import Kind
from obligor_kernels.text.rows import FLOAT, RESULT, UNCHECKED, WHOLE, Column

EXACT_PLACES = 10  # libcudf rounds a decimal with up to so many places right to a float
_STORED_AS = {
    Kind.NUMBER: (pa.float64(), np.float64),
    Kind.WHOLE: (pa.int64(), np.int64),
    Kind.LABEL: (pa.int64(), np.int64),
    Kind.DATE: (pa.date32(), np.int32),
    Kind.TEXT: (pa.string(), np.uint8),
}


@dataclass(frozen=True)
class DeviceTable(ResidentTable):
    """An input's columns, and perhaps results, which become columns only if libcudf needs them."""

    columns: Sequence[Any]
    schema: pa.Schema  # of the columns, and then of the results
    home: Backend
    results: Results = field(default_factory=dict)

    def __len__(self) -> int:
        if self.columns:
            return int(self.columns[0].size())
        first = next(iter(self.results.values()))
        return len(first.codes if isinstance(first, Coded) else first)

    @property
    def cudf(self) -> Libcudf:
        return Libcudf(self.home)

    def __getitem__(self, name: str) -> Any:
        if name not in self.results:
            return self.columns[self.schema.get_field_index(name)]
        if not isinstance(result := self.results[name], Coded):
            return self.cudf.from_array(result)
        labels = self.cudf.from_arrow(pa.array(result.labels, pa.string()))
        return self.cudf.take([labels], result.codes)[0]

    def kind_of(self, name: str) -> pa.DataType:
        """Return a column's type on the device, where a dictionary lies decoded."""
        kind = self.schema.field(name).type
        return getattr(kind, "value_type", kind)

    def column(self, name: str) -> pa.Array:
        return self.cudf.to_arrow(self[name]).cast(self.kind_of(name))

    def numbers(self, name: str) -> Numbers | None:
        """Return a view of a column of integers or floats, or None for any other type."""
        kind = self.kind_of(name)
        if not (pa.types.is_integer(kind) or pa.types.is_floating(kind)) or kind == pa.uint64():
            return None
        column = self[name]
        return Numbers(self.cudf.values(column, kind.to_pandas_dtype()), self.cudf.mask(column))

    def csv_column(self, name: str) -> Column | Coded | None:
        result, kind = self.results.get(name), self.kind_of(name)
        if isinstance(result, Coded):
            return result
        if result is not None and kind == pa.float64():
            return Column(RESULT, result, None)
        if is_text(kind):
            return Column(UNCHECKED, self.cudf.cells(self[name]), self.cudf.mask(self[name]))
        if kind != pa.float32() and (numbers := self.numbers(name)):
            return Column(FLOAT if kind == pa.float64() else WHOLE, *numbers)
        return None

    def to_arrow(self) -> pa.Table:
        columns = [self.cudf.to_arrow(self[each.name]).cast(each.type) for each in self.schema]
        return pa.table(columns, self.schema.names)

    def to_parquet(self) -> memoryview | None:
        has_zone = {
            kind.tz is not None for kind in self.schema.types if pa.types.is_timestamp(kind)
        }
        if len(has_zone) > 1:  # libcudf has one setting for all times
            return None
        columns = [self[name] for name in self.schema.names]
        return self.cudf.as_parquet(columns, self.schema, in_utc=any(has_zone))


@dataclass
class DeviceBatch(Batch):
    frame: DeviceTable
    options: FormatOptions
    may_end_file: bool = True
    is_on_device = True

    @property
    def home(self) -> Backend:
        return self.frame.home

    @property
    def names(self) -> list[str]:
        return list(self.frame.schema.names)

    def column(self, name: str) -> pa.Array:
        return self.frame.column(name)

    def cells(self, name: str, rows: Sequence[int]) -> list[Any]:
        cudf = self.frame.cudf
        [chosen] = cudf.take([self.frame[name]], self.home.asarray(rows, np.int32))
        return as_cells(cudf.to_arrow(chosen).cast(self.frame.kind_of(name)))

    def resident_numbers(self, name: str, percent: bool, instead: float = np.inf) -> Array:
        if name not in self._floats:
            return self.numbers(name, percent, instead)  # by the host's rules
        return self._floats[name] / 100 if percent else self._floats[name]

    @functools.cached_property
    def _floats(self) -> dict[str, Array]:
        """Return each numeric column as float64, at the cost of one launch at the most."""
        frame, cudf, floats, others = self.frame, self.frame.cudf, {}, {}
        for name, kind in zip(frame.schema.names, frame.schema.types, strict=True):
            numbers = None if pa.types.is_dictionary(kind) else frame.numbers(name)
            if kind == pa.uint64() or (pa.types.is_decimal(kind) and kind.scale <= EXACT_PLACES):
                column = cudf.as_float64(frame[name])
                numbers = Numbers(cudf.values(column, np.float64), cudf.mask(column))
            if numbers and numbers.values.dtype == np.float64 and not numbers.present:
                floats[name] = numbers.values
            elif numbers:
                others[name] = numbers
        gpu: Any = self.home
        converted = as_floats(gpu, list(others.values())) if others else []
        return floats | dict(zip(others, converted, strict=True))

    def extended(self, kept: Mapping[str, str], results: Results) -> DeviceTable:
        types = {new: self.frame.schema.field(old).type for old, new in kept.items()}
        types |= {
            name: pa.string() if isinstance(result, Coded) else pa.from_numpy_dtype(result.dtype)
            for name, result in results.items()
        }
        columns = [self.frame[name] for name in kept]
        return DeviceTable(columns, pa.schema(types), self.home, dict(results))

    def to_arrow(self) -> pa.Table:
        return self.frame.to_arrow()

    def _take(self, rows: np.ndarray) -> Batch:
        columns = self.frame.cudf.take(self.frame.columns, self.home.asarray(rows, np.int32))
        return replace(self, frame=replace(self.frame, columns=columns))

    def _slice(self, rows: slice) -> Batch:
        start, stop, _ = rows.indices(len(self))
        columns = [self.frame.cudf.slice(column, start, stop) for column in self.frame.columns]
        return replace(self, frame=replace(self.frame, columns=columns))


def table_of_text(
    columns: Sequence[delimited.Column],
    kinds: Sequence[Kind],
    names: Sequence[str],
    backend: Backend,
) -> DeviceTable:
    """Return the table of the columns that our CSV kernel has read."""
    cudf = Libcudf(backend)

    def as_cudf(column: delimited.Column, kind: Kind) -> Any:
        arrow_type, stored_as = _STORED_AS[kind]
        data = column.text.content if column.text else column.values
        data = backend.fused(lambda values: values.astype(stored_as), data)
        bounds = column.text.bounds if column.text else None
        return cudf.from_buffers(arrow_type, data, cudf.from_array(column.values), bounds)

    schema = pa.schema(zip(names, (_STORED_AS[kind][0] for kind in kinds), strict=True))
    return DeviceTable(list(map(as_cudf, columns, kinds)), schema, backend)


def read_chunks(
    fragment: Fragment, names: Sequence[str], chunk_bytes: int, backend: Backend
) -> Iterator[list[Any]]:
    """Yield these columns of a fragment in chunks, including those that no file stores."""
    cudf, xp = Libcudf(backend), backend.xp
    index, start = fragment.counted_index, fragment.first_row
    in_file = [name for name in fragment.schema.names if not (index and name == index.name)]
    stored = [name for name in names if name in in_file] or in_file[:1]
    for columns in cudf.read_parquet(fragment, stored, chunk_bytes):
        if not (rows := columns[stored[0]].size()):
            continue
        for name in fragment.keys.keys() & set(names):
            key = cudf.from_arrow(pa.repeat(fragment.keys[name], 1))
            [columns[name]] = cudf.take([key], xp.zeros(rows, np.int32))
        if index and index.name in names:
            numbers = index.numbers[start : start + rows]
            columns[index.name] = cudf.from_array(
                xp.arange(numbers.start, numbers.stop, numbers.step, np.int64)
            )
        yield [columns[name] for name in names]
        start += rows
    if (read := start - fragment.first_row) != fragment.rows:
        raise ValueError(f"it gave {read:,} rows of {fragment.rows:,}")
