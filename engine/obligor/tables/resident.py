"""Rows of a file that stay on the GPU, as columns of cuDF's lower layer, pylibcudf.

A cuDF frame has no dates, and applies a stored index. These columns are Arrow's in all but the
finer points of their types, which a schema beside them keeps.
"""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pylibcudf as plc

from obligor.tables.batch import Batch, Coded, ResidentTable, Results, is_text
from obligor.tables.fragment import Fragment
from obligor.tables.options import FormatOptions
from obligor.tables.values.endless import as_cells
from obligor.tables.values.formulas import STARTERS
from obligor_kernels.backend import Array, Backend
from obligor_kernels.cuda import delimited
from obligor_kernels.text.cells import QUOTE, Cells, Kind
from obligor_kernels.text.rows import BARE, FLOAT, QUOTED, Column

# One chunk is read while one is scored and one is written, and each needs room to work in.
CHUNKS_IN_FREE_MEMORY = 16
LARGEST_CHUNK_BYTES = 1 << 30  # keeps a text column well under the 2 GiB of 32-bit offsets
EXACT_PLACES = 10  # of a decimal that cuDF rounds right to a float
_STORED_AS = {
    Kind.NUMBER: (pa.float64(), np.float64),
    Kind.WHOLE: (pa.int64(), np.int64),
    Kind.LABEL: (pa.int64(), np.int64),
    Kind.DATE: (pa.date32(), np.int32),
    Kind.TEXT: (pa.string(), np.uint8),
}


@dataclass(frozen=True)
class DeviceTable(ResidentTable):
    columns: Sequence[Any]
    schema: pa.Schema
    home: Backend

    def __len__(self) -> int:
        return int(self.columns[0].size())

    def __getitem__(self, name: str) -> Any:
        return self.columns[self.schema.get_field_index(name)]

    def kind_of(self, name: str) -> pa.DataType:
        """A dictionary lies here decoded."""
        kind = self.schema.field(name).type
        return getattr(kind, "value_type", kind)

    def column(self, name: str) -> pa.Array:
        return self[name].to_arrow().cast(self.kind_of(name))

    def csv_column(self, name: str) -> Column | None:
        column, kind, home = self[name], self.kind_of(name), self.home
        if kind == pa.float64():
            form, values = FLOAT, _values(column, np.float64, home)
        elif pa.types.is_integer(kind):
            digits = plc.strings.convert.convert_integers.from_integers(column)
            form, values = BARE, _cells(digits, home)
        elif is_text(kind) and _is_harmless(cells := _cells(column, home), home):
            form, values = QUOTED, cells
        else:
            return None
        return Column(form, values, _values(plc.unary.is_valid(column), bool, home))

    def to_arrow(self) -> pa.Table:
        pairs = zip(self.columns, self.schema.types, strict=True)
        return pa.table([column.to_arrow().cast(kind) for column, kind in pairs], self.schema.names)

    def to_parquet(self) -> memoryview | None:
        has_zone = {
            kind.tz is not None for kind in self.schema.types if pa.types.is_timestamp(kind)
        }
        if len(has_zone) > 1:  # cuDF has one setting for all times
            return None
        metadata = plc.io.types.TableInputMetadata(table := plc.Table(self.columns))
        for column, own in zip(self.schema, metadata.column_metadata, strict=True):
            own.set_name(column.name).set_nullability(True)  # so that all batches are alike
            if pa.types.is_decimal(column.type):
                own.set_decimal_precision(column.type.precision)
        schema = base64.b64encode(self.schema.serialize()).decode()
        options = plc.io.parquet.ParquetWriterOptions.builder(
            plc.io.SinkInfo([file := io.BytesIO()]), table
        )
        options = options.metadata(metadata).key_value_metadata([{"ARROW:schema": schema}])
        plc.io.parquet.write_parquet(options.utc_timestamps(any(has_zone)).build())
        return memoryview(file.getvalue())


@dataclass
class DeviceBatch(Batch):
    frame: DeviceTable
    options: FormatOptions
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
        positions = plc.Column.from_arrow(pa.array(rows, pa.int32()))
        chosen = _take(self.frame[name], positions).to_arrow()
        return as_cells(chosen.cast(self.frame.kind_of(name)))

    def resident_numbers(self, name: str, percent: bool, stray: float = np.inf) -> Array:
        kind, types = self.frame.schema.field(name).type, pa.types
        is_short_decimal = types.is_decimal(kind) and kind.scale <= EXACT_PLACES
        if not (types.is_integer(kind) or types.is_floating(kind) or is_short_decimal):
            return self.numbers(name, percent, stray)  # by the host's rules
        reals = plc.unary.cast(self.frame[name], plc.DataType.from_arrow(pa.float64()))
        if reals.null_count():
            reals = plc.replace.replace_nulls(reals, plc.Scalar.from_arrow(pa.scalar(np.nan)))
        values = _values(reals, np.float64, self.home)
        return values / 100 if percent else values

    def extended(self, kept: Mapping[str, str], results: Results) -> DeviceTable:
        self.home.meet_other_libraries()
        columns = [*map(self.frame.__getitem__, kept), *map(_result, results.values())]
        types = {new: self.frame.schema.field(old).type for old, new in kept.items()}
        types |= {
            n: pa.string() if isinstance(v, Coded) else pa.from_numpy_dtype(v.dtype)
            for n, v in results.items()
        }
        return DeviceTable(columns, pa.schema(types), self.home)

    def to_arrow(self) -> pa.Table:
        return self.frame.to_arrow()

    def _take(self, rows: np.ndarray) -> Batch:
        positions = plc.Column.from_arrow(pa.array(rows, pa.int32()))
        columns = [_take(column, positions) for column in self.frame.columns]
        return replace(self, frame=replace(self.frame, columns=columns))

    def _slice(self, rows: slice) -> Batch:
        *ends, _ = rows.indices(len(self))
        columns = [plc.copying.slice(column, ends)[0] for column in self.frame.columns]
        return replace(self, frame=replace(self.frame, columns=columns))


def _values(column: Any, dtype: type, backend: Backend) -> Array:
    """With rubbish where it is null."""
    backend.meet_other_libraries()
    return backend.xp.asarray(column.data()).view(dtype)[column.offset() :][: column.size()]


def _cells(text: Any, backend: Backend) -> Cells:
    xp, first = backend.xp, text.offset()
    bounds = np.zeros(text.size() + 1, np.int64)
    if text.null_count() < text.size():  # or else it may have no offsets
        offsets = plc.unary.cast(text.child(0), plc.DataType.from_arrow(pa.int64()))
        bounds = _values(offsets, np.int64, backend)[first : first + len(bounds)]
    content = xp.asarray(text.data()) if int(bounds[-1]) else xp.zeros(1, np.uint8)
    return Cells(backend.asarray(bounds, np.int64), content)


def _is_harmless(cells: Cells, backend: Backend) -> bool:
    """No cell has a quote, or starts as a formula might."""
    bounds, content = cells
    is_starter = backend.asarray(np.isin(np.arange(256), list(STARTERS)), bool)
    firsts = content[backend.xp.minimum(bounds[:-1], len(content) - 1)]
    return not (is_starter[firsts].any() | (content == QUOTE).any())


def _result(result: Any) -> Any:
    if isinstance(result, Coded):
        labels = plc.Column.from_arrow(pa.array(result.labels, pa.string()))
        return _take(labels, plc.Column.from_cuda_array_interface(result.codes))
    column = plc.Column.from_cuda_array_interface(result)
    return plc.transform.column_nans_to_nulls(column) if result.dtype.kind == "f" else column


def _take(column: Any, positions: Any) -> Any:
    policy = plc.copying.OutOfBoundsPolicy.DONT_CHECK
    return plc.copying.gather(plc.Table([column]), positions, policy).columns()[0]


def table_of_text(
    columns: Sequence[delimited.Column],
    kinds: Sequence[Kind],
    names: Sequence[str],
    backend: Backend,
) -> DeviceTable:
    def as_cudf(column: delimited.Column, kind: Kind) -> Any:
        arrow_type, stored_as = _STORED_AS[kind]
        data = column.text.content if column.text else column.values
        data = backend.fused(lambda values: values.astype(stored_as), data)
        backend.meet_other_libraries()
        gaps = _result(column.values)
        bounds = [plc.Column.from_cuda_array_interface(column.text.bounds)] if column.text else []
        own = plc.DataType.from_arrow(arrow_type), gaps.size(), plc.gpumemoryview(data)
        return plc.Column(*own, gaps.null_mask(), gaps.null_count(), 0, bounds)

    schema = pa.schema(zip(names, (_STORED_AS[kind][0] for kind in kinds), strict=True))
    return DeviceTable(list(map(as_cudf, columns, kinds)), schema, backend)


def read_chunks(
    fragment: Fragment, names: Sequence[str], row_bytes: int, free_bytes: int, most_rows: int | None
) -> Iterator[list[Any]]:
    """These columns of a Parquet file, in chunks that fit the device whatever its row groups."""
    budget = min(free_bytes // CHUNKS_IN_FREE_MEMORY, LARGEST_CHUNK_BYTES)
    step = max(1, min(budget // row_bytes, most_rows or fragment.rows))
    index, stop = fragment.counted_index, fragment.first_row + fragment.rows
    stored = [name for name in names if name not in (*fragment.keys, index and index.name)]
    for start in range(fragment.first_row, stop, step):
        rows = min(step, stop - start)
        columns = _read_rows(fragment, stored, start, rows) if stored else {}
        for name, value in fragment.keys.items():
            columns[name] = plc.Column.from_scalar(plc.Scalar.from_arrow(value), rows)
        if index:
            first, stride = index.numbers[start], index.numbers.step
            ends = (plc.Scalar.from_arrow(pa.scalar(number)) for number in (first, stride))
            columns[index.name] = plc.filling.sequence(rows, *ends)
        yield [columns[name] for name in names]


def _read_rows(fragment: Fragment, names: list[str], start: int, rows: int) -> dict[str, Any]:
    source = plc.io.SourceInfo([str(fragment.path.resolve())])
    builder = plc.io.parquet.ParquetReaderOptions.builder(source).use_pandas_metadata(False)
    options = builder.decimal_width(plc.TypeId.DECIMAL128).build()  # however each file stores them
    options.set_column_names(names)
    options.set_skip_rows(start)
    options.set_num_rows(rows)
    try:
        table = plc.io.parquet.read_parquet(options)
    except RuntimeError as error:
        if "CUDA error" in str(error):  # the device is at fault, and not the file
            raise
        raise ValueError(str(error)) from error
    return dict(zip(table.column_names(include_children=False), table.tbl.columns(), strict=True))


def codes_of(text: pa.Array, backend: Backend) -> Array:
    """Equal names get equal numbers, from 0 on."""
    _, codes = plc.transform.encode(plc.Table([plc.Column.from_arrow(text)]))
    return _values(codes, np.int32, backend)
