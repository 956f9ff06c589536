"""A stand-in for pylibcudf, which refuses what the library refuses, and logs each call.

Columns keep their buffers on the device and share them as the library does, and Arrow does the
arithmetic. tests/gpu/test_assumptions.py cites the library's source for each rule that is here.
"""

import contextlib
import enum
import importlib.machinery
import sys
import types
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from obligor.system.devices import choose_backend
from tests.support.calls import logged, passing_for
from tests.support.library_work import count, on_stream

TypeId = enum.Enum("TypeId", ["INT64", "DECIMAL128", "ANY_OTHER"])


@dataclass(frozen=True)
class DataType:
    arrow: pa.DataType

    @staticmethod
    def from_arrow(kind):
        is_zoned = pa.types.is_timestamp(kind) and kind.tz
        if is_zoned or pa.types.is_dictionary(kind) or kind == pa.float16():
            raise TypeError(f"Unable to convert {kind} to cudf datatype")
        return DataType(kind)

    def id(self):
        return TypeId.INT64 if self.arrow == pa.int64() else TypeId.ANY_OTHER


class gpumemoryview:
    """A view that holds its array, and neither copies it nor waits for it."""

    def __init__(self, obj):
        self.obj, self.nbytes = obj, obj.nbytes
        self.__cuda_array_interface__ = obj.__cuda_array_interface__


def as_libcudf_has_it(array):
    """Return an array in libcudf's types: no dictionary, zone or precision, and one text type."""
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    kind = getattr(array.type, "value_type", array.type)
    if pa.types.is_timestamp(kind):
        kind = pa.timestamp(kind.unit)
    elif pa.types.is_decimal(kind):
        kind = pa.decimal128(38, kind.scale)
    return array.cast(pa.string() if kind == pa.large_string() else kind)


def uploaded(array, stream):
    """Return a new column, which has rubbish under its nulls and no offsets if it is empty."""

    def buffer(values):
        with on_stream(stream) as xp:
            view = gpumemoryview(xp.asarray(np.frombuffer(values, np.uint8)))
        # libcudf's own buffers name no stream, so CuPy waits for nothing when it views them.
        view.__cuda_array_interface__ = view.__cuda_array_interface__ | {"stream": None}
        return view

    array, present = pa.concat_arrays([array]), np.asarray(array.is_valid())
    bits = np.packbits(present, bitorder="little")
    mask = buffer(np.pad(bits, (0, -len(bits) % 64))) if array.null_count else None
    children = []
    if array.type == pa.string():
        data = array.buffers()[2] or b""
        if len(array):
            offsets = np.frombuffer(array.buffers()[1], np.int32, len(array) + 1)
            children = [uploaded(pa.array(offsets), stream)]
    elif array.type == pa.bool_():
        data = np.asarray(array.fill_null(True))
    else:
        width = array.type.byte_width
        data = np.frombuffer(array.buffers()[1] or b"", np.uint8, len(array) * width).copy()
        data[np.repeat(~present, width)] = 0x55
    return Column(
        DataType(array.type), len(array), buffer(data), mask, array.null_count, 0, children
    )


def downloaded(column, stream):
    def buffer(view):
        with on_stream(stream):
            return view and pa.py_buffer(view.obj.get())

    kind, mask, data = column._type.arrow, buffer(column._mask), buffer(column._data)
    if not column._size:
        return pa.array([], kind)
    offsets = [downloaded(child, stream).buffers()[1] for child in column._children]
    stored = pa.uint8() if kind == pa.bool_() else kind
    buffers = [mask, *offsets, data]
    array = pa.Array.from_buffers(stored, column._size, buffers, offset=column._offset)
    array.validate(full=True)
    assert array.null_count == column._null_count
    return array.cast(kind)


def working(function):
    """Make a function of Arrow arrays into one of columns, which launches on the given stream."""

    def run(input, *arguments, stream=None):
        count("library_calls")
        return uploaded(function(downloaded(input, stream), *arguments), stream)

    return run


@passing_for("pylibcudf.Column")
class Column:
    def __init__(self, data_type, size, data, mask, null_count, offset, children):
        if not all(each is None or isinstance(each, gpumemoryview) for each in (data, mask)):
            raise TypeError("data must satisfy Span protocol")
        assert isinstance(data_type, DataType)
        assert mask or not null_count
        self._type, self._size, self._data, self._mask = data_type, size, data, mask
        self._null_count, self._offset, self._children = null_count, offset, children

    @staticmethod
    def from_arrow(obj, stream=None):
        count("bytes_up", obj.nbytes)
        return uploaded(as_libcudf_has_it(obj), stream)

    @staticmethod
    def from_cuda_array_interface(obj, stream=None):
        if obj.__cuda_array_interface__["strides"] is not None:
            raise ValueError("Data must be C-contiguous")
        if obj.dtype.kind not in "iufb" or obj.dtype == np.float16:
            raise ValueError(f"Unsupported dtype: {obj.dtype}")
        assert obj.ndim == 1, "it would become a column of lists"
        kind = DataType(pa.from_numpy_dtype(obj.dtype))
        return Column(kind, len(obj), gpumemoryview(obj), None, 0, 0, [])

    def type(self):
        return self._type

    def size(self):
        return self._size

    def null_count(self):
        return self._null_count

    def null_mask(self):
        return self._mask

    def data(self):
        return self._data

    def offset(self):
        return self._offset

    def num_children(self):
        return len(self._children)

    def child(self, index):
        return self._children[index]

    def copy(self, stream=None):
        return working(lambda array: array)(self, stream=stream)

    def to_arrow(self, stream=None):
        array = downloaded(self, stream)
        count("waits")
        count("bytes_down", self._data.nbytes if array.type == pa.string() else array.nbytes)
        return array


@passing_for("pylibcudf.Table")
class Table:
    def __init__(self, columns):
        assert len({column.size() for column in columns}) == 1
        self._columns = tuple(columns)

    def columns(self):
        return self._columns


class Settings:
    """Options, their builders and a column's metadata. Each method notes its argument."""

    def __init__(self, name, **given):
        self._name, self.given = name, given

    def __getattr__(self, method):
        def note(*arguments):
            if method == "build":
                return Settings(self._name.removesuffix("Builder"), **self.given)
            [self.given[method]] = arguments
            return None if self._name.endswith("Options") else self

        return logged(f"pylibcudf.io.{self._name}.{method}", note, bound=True)


@passing_for("pylibcudf.io.parquet.ChunkedParquetReader")
class ChunkedParquetReader:
    """It holds a row group's compressed bytes whole, and cuts chunks only near their limit."""

    def __init__(self, options, stream=None, chunk_read_limit=0, pass_read_limit=0):
        given = options.given
        assert given["use_pandas_metadata"] is False, "it would add the index to the chosen columns"
        assert given["decimal_width"] is TypeId.DECIMAL128, "widths would follow each file"
        if given.keys() & {"set_skip_rows", "set_num_rows"}:
            raise RuntimeError("row_groups can't be set along with skip_rows and num_rows")
        [path], [groups], names = (
            given["source"],
            given["set_row_groups"],
            given["set_column_names"],
        )
        self._stream, self._next = stream, None
        self._tables = self._chunks(path, groups, names, chunk_read_limit or 1 << 62)

    def _chunks(self, path, groups, names, limit):
        for group in groups:
            try:
                table = (file := pq.ParquetFile(path)).read_row_group(group, names)
            except (OSError, pa.ArrowException):
                raise RuntimeError("CUDF failure at: reader_impl.cpp: parsing failed") from None
            chunks = file.metadata.row_group(group).to_dict()["columns"]
            size = sum(c["total_compressed_size"] for c in chunks if c["path_in_schema"] in names)
            count("bytes_up", size)
            with on_stream(self._stream) as xp:
                compressed = xp.empty(size, np.uint8)
            rows = 1 + limit * len(table) // max(1, table.nbytes)  # just beyond the limit
            yield from (table[start : start + rows] for start in range(0, len(table) or 1, rows))
            del compressed

    def has_next(self):
        self._next = next(self._tables, None) if self._next is None else self._next
        return self._next is not None

    def read_chunk(self):
        assert self.has_next()
        count("library_calls")
        table, self._next = self._next, None
        columns = [uploaded(as_libcudf_has_it(column), self._stream) for column in table.columns]
        names = logged(
            "pylibcudf.io.TableWithMetadata.column_names",
            lambda include_children: table.column_names,
            bound=True,
        )
        return types.SimpleNamespace(tbl=Table(columns), column_names=names)


def source_info(sources):
    if not all(Path(source).is_file() for source in sources):
        raise FileNotFoundError(sources)
    return sources


def write_parquet(options, stream=None):
    """Write times in UTC, and a column without nulls as required, unless told otherwise."""
    count("library_calls")
    given, fields = options.given, []
    arrays = [downloaded(column, stream) for column in given["table"].columns()]
    for array, own in zip(arrays, given["metadata"].column_metadata, strict=True):
        kind, may_be_null = array.type, own.given.get("set_nullability", array.null_count > 0)
        if pa.types.is_decimal(kind):
            kind = pa.decimal128(own.given["set_decimal_precision"], kind.scale)
        if pa.types.is_timestamp(kind) and given.get("utc_timestamps", True):
            kind = pa.timestamp(kind.unit, "UTC")
        fields.append(pa.field(own.given["set_name"], kind, may_be_null))
    table = pa.table(arrays, [field.name for field in fields]).cast(pa.schema(fields))
    settings = {"store_schema": False, "store_decimal_as_integer": True}
    with pq.ParquetWriter(*given["sink"], table.schema, **settings) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(*given["key_value_metadata"])


def gather(source_table, gather_map, bounds_policy, stream=None):
    if gather_map.null_count():
        raise ValueError("gather_map contains nulls")
    count("library_calls")
    rows = downloaded(gather_map, stream)
    return Table(
        [uploaded(downloaded(c, stream).take(rows), stream) for c in source_table.columns()]
    )


def slice_of(input, indices, stream=None):
    """Return a view, which keeps all of its parent's data, mask and offsets."""
    assert isinstance(indices, list)
    start, stop = indices
    if start > stop:
        raise ValueError("End index cannot be smaller than the starting index.")
    if start < 0 or stop > input.size():
        raise IndexError("Slice range out of bounds.")
    nulls = input.null_count() and downloaded(input, stream)[start:stop].null_count
    shared = input._data, input._mask, nulls, input.offset() + start, input._children
    return [Column(input.type(), stop - start, *shared)]


def encode(input, stream=None):
    """Number the distinct values in sorted order."""
    count("library_calls")
    [values] = (downloaded(column, stream) for column in input.columns())
    keys = values.unique().sort()
    return Table([uploaded(keys, stream)]), uploaded(pc.index_in(values, keys), stream)


def cast(array, data_type):
    if pa.string() in (array.type, data_type.arrow) or pa.types.is_temporal(array.type):
        raise RuntimeError("CUDF failure at: cast_ops.cu: the types cannot be converted")
    array = array.cast(pa.string()) if pa.types.is_decimal(array.type) else array
    return array.cast(data_type.arrow, safe=False)


def nans_to_nulls(array):
    if not pa.types.is_floating(array.type):
        raise ValueError("Input must be a floating point type")
    return pa.array(array.to_numpy(), from_pandas=True)


def metadata_of(table):
    columns = [Settings("types.ColumnInMetadata") for _ in table.columns()]
    return types.SimpleNamespace(column_metadata=columns)


CONTENT = {
    "DataType.from_arrow": DataType.from_arrow,
    "TypeId.DECIMAL128": TypeId.DECIMAL128,
    "TypeId.INT64": TypeId.INT64,
    "copying.OutOfBoundsPolicy.DONT_CHECK": 1,
    "copying.gather": gather,
    "copying.slice": slice_of,
    "transform.column_nans_to_nulls": working(nans_to_nulls),
    "transform.encode": encode,
    "unary.cast": working(cast),
    "io.SourceInfo": source_info,
    "io.SinkInfo": lambda sinks: sinks,
    "io.types.TableInputMetadata": metadata_of,
    "io.parquet.write_parquet": write_parquet,
    "io.parquet.ParquetReaderOptions.builder": lambda source: Settings(
        "parquet.ParquetReaderOptionsBuilder", source=source
    ),
    "io.parquet.ParquetWriterOptions.builder": lambda sink, table: Settings(
        "parquet.ParquetWriterOptionsBuilder", sink=sink, table=table
    ),
}


def module():
    plc = types.ModuleType("pylibcudf")
    plc.__spec__ = importlib.machinery.ModuleSpec("pylibcudf", None)
    plc.Column, plc.Table, plc.gpumemoryview = Column, Table, gpumemoryview
    for path, value in CONTENT.items():
        *parents, name = path.split(".")
        home = plc
        for parent in parents:
            home = vars(home).setdefault(parent, types.SimpleNamespace())
        setattr(home, name, logged(f"pylibcudf.{path}", value))
    plc.io.parquet.ChunkedParquetReader = ChunkedParquetReader
    return plc


@contextlib.contextmanager
def installed(free_bytes=None):
    """Take the library's place. With `free_bytes`, the device reports so much room for tables."""
    gpu, ours = type(choose_backend("cuda")), ("obligor.tables.libcudf", "obligor.tables.resident")
    replaced = {name: each for name, each in sys.modules.items() if name == "pylibcudf"}
    sys.modules["pylibcudf"] = module()
    room = mock.patch.object(gpu, "table_memory", return_value=free_bytes)
    try:
        with room if free_bytes else contextlib.nullcontext():
            yield
    finally:
        for name in "pylibcudf", *ours:
            sys.modules.pop(name, None)
        sys.modules.update(replaced)
