"""Every call that we make into pylibcudf, the lower layer of cuDF.

Each call names the stream of our kernels. libcudf would otherwise work on a stream of its own, and
could read an array before it is written, or hand out memory that a kernel is still reading.
"""

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pylibcudf as plc

from obligor.tables.fragment import Fragment
from obligor_kernels.backend import Array, Backend
from obligor_kernels.text.cells import Cells
from obligor_kernels.text.rows import Mask

Column: TypeAlias = Any  # pylibcudf's

ROOM_TO_DECOMPRESS = 4  # times the bytes of a chunk


@dataclass(frozen=True)
class Libcudf:
    backend: Backend

    def from_arrow(self, values: pa.Array) -> Column:
        return plc.Column.from_arrow(values, stream=self.backend.stream)

    def from_array(self, values: Array) -> Column:
        """Return a column of an array on the device, with a null for each NaN."""
        stream = self.backend.stream
        column = plc.Column.from_cuda_array_interface(values, stream=stream)
        if values.dtype.kind != "f":
            return column
        return plc.transform.column_nans_to_nulls(column, stream=stream)

    def from_buffers(
        self, kind: pa.DataType, data: Array, nulls_of: Column, bounds: Array | None
    ) -> Column:
        """Return a column that shares its data, and has the length and the nulls of another."""
        children = [] if bounds is None else [self.from_array(bounds)]
        own = plc.DataType.from_arrow(kind), nulls_of.size(), plc.gpumemoryview(data)
        return plc.Column(*own, nulls_of.null_mask(), nulls_of.null_count(), 0, children)

    def to_arrow(self, column: Column) -> pa.Array:
        stream = self.backend.stream
        if column.num_children() and column.child(0).size() > column.size() + 1:
            column = column.copy(stream=stream)  # or all the text before slicing would come down
        return column.to_arrow(stream=stream)

    def values(self, column: Column, dtype: Any) -> Array:
        """Return a view of a column of fixed width, which has rubbish where the column is null."""
        if not column.size():
            return self.backend.xp.empty(0, dtype)
        return self._bytes(column.data()).view(dtype)[column.offset() :][: column.size()]

    def mask(self, column: Column) -> Mask | None:
        if not column.null_count():
            return None
        return Mask(self._bytes(column.null_mask()), column.offset())

    def cells(self, text: Column) -> Cells:
        """Return a view of a column of text."""
        xp, count = self.backend.xp, text.size() + 1
        if not text.num_children():  # a column without any text need not have offsets
            return Cells(xp.zeros(count, np.int32), xp.empty(0, np.uint8))
        is_large = text.child(0).type().id() == plc.TypeId.INT64
        bounds = self.values(text.child(0), np.int64 if is_large else np.int32)
        return Cells(bounds[text.offset() :][:count], self._bytes(text.data()))

    def _bytes(self, buffer: Any) -> Array:
        xp = self.backend.xp
        if buffer is None or not buffer.nbytes:
            return xp.empty(0, np.uint8)
        return xp.asarray(buffer).view(np.uint8)

    def as_float64(self, column: Column) -> Column:
        kind = plc.DataType.from_arrow(pa.float64())
        return plc.unary.cast(column, kind, stream=self.backend.stream)

    def take(self, columns: Sequence[Column], rows: Array) -> list[Column]:
        """Return these rows of the columns. `rows` lies on the device."""
        table, policy = plc.Table(list(columns)), plc.copying.OutOfBoundsPolicy.DONT_CHECK
        taken = plc.copying.gather(table, self.from_array(rows), policy, stream=self.backend.stream)
        return list(taken.columns())

    def slice(self, column: Column, start: int, stop: int) -> Column:
        return plc.copying.slice(column, [start, max(start, stop)], stream=self.backend.stream)[0]

    def codes(self, text: pa.Array) -> Array:
        """Return a number for each name, from 0 on. Equal names get equal numbers."""
        table = plc.Table([self.from_arrow(text)])
        _, codes = plc.transform.encode(table, stream=self.backend.stream)
        return self.values(codes, np.int64 if codes.type().id() == plc.TypeId.INT64 else np.int32)

    def read_parquet(
        self, fragment: Fragment, names: list[str], chunk_bytes: int
    ) -> Iterator[dict[str, Column]]:
        """Yield these columns of a fragment's row groups, in chunks of about `chunk_bytes`.

        The plain reader would decompress a whole row group for each chunk.
        """
        source = plc.io.SourceInfo([str(fragment.path.resolve())])
        builder = plc.io.parquet.ParquetReaderOptions.builder(source).use_pandas_metadata(False)
        options = builder.decimal_width(plc.TypeId.DECIMAL128).build()  # whatever the file's width
        options.set_column_names(names)
        options.set_row_groups([list(fragment.groups)])
        reader = plc.io.parquet.ChunkedParquetReader(
            options,
            stream=self.backend.stream,
            chunk_read_limit=chunk_bytes,
            pass_read_limit=ROOM_TO_DECOMPRESS * chunk_bytes,
        )
        while reader.has_next():
            chunk = reader.read_chunk()
            found = chunk.column_names(include_children=False)
            yield dict(zip(found, chunk.tbl.columns(), strict=True))

    def as_parquet(self, columns: list[Column], schema: pa.Schema, in_utc: bool) -> memoryview:
        """Return the bytes of a whole Parquet file."""
        metadata = plc.io.types.TableInputMetadata(table := plc.Table(columns))
        for field, own in zip(schema, metadata.column_metadata, strict=True):
            own.set_name(field.name).set_nullability(True)  # so that all batches are alike
            if pa.types.is_decimal(field.type):
                own.set_decimal_precision(field.type.precision)
        stored = {"ARROW:schema": base64.b64encode(schema.serialize()).decode()}
        sink = plc.io.SinkInfo([file := io.BytesIO()])
        builder = plc.io.parquet.ParquetWriterOptions.builder(sink, table).metadata(metadata)
        options = builder.key_value_metadata([stored]).utc_timestamps(in_utc).build()
        plc.io.parquet.write_parquet(options, stream=self.backend.stream)
        return memoryview(file.getvalue())
