"""A stand-in for pylibcudf on Arrow arrays, with libcudf's few types, that logs each call."""

import contextlib
import importlib.machinery
import sys
import types
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from obligor.system.devices import choose_backend
from tests.support.calls import logged, passing_for

READS, WRITES = [], []  # the rows of each read_parquet and write_parquet


def as_libcudf_has_it(array):
    """It knows no dictionary, zone or precision, and one kind of text."""
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    kind = getattr(array.type, "value_type", array.type)
    if pa.types.is_timestamp(kind):
        kind = pa.timestamp(kind.unit)
    elif pa.types.is_decimal(kind):
        kind = pa.decimal128(38, kind.scale)
    return array.cast(pa.string() if kind == pa.large_string() else kind)


@passing_for("pylibcudf.Column")
class Column:
    def __init__(self, data_type, size, data, mask, null_count, offset, children):
        assert (offset, len(children)) == (0, data_type == pa.string())
        assert data.itemsize == (1 if children else data_type.byte_width)
        buffers = [*(child.array.buffers()[1] for child in children), pa.py_buffer(data.get())]
        self.array = pa.Array.from_buffers(data_type, size, [mask, *buffers], null_count)
        self.array.validate(full=True)

    @staticmethod
    def from_arrow(obj):
        return column_of(as_libcudf_has_it(obj))

    @staticmethod
    def from_scalar(scalar, size):
        return column_of(pa.repeat(scalar, size))

    @staticmethod
    def from_cuda_array_interface(obj):
        assert obj.__cuda_array_interface__["strides"] is None, "it must be contiguous"
        return column_of(pa.array(obj.get()))

    def size(self):
        return len(self.array)

    def null_count(self):
        return self.array.null_count

    def null_mask(self):
        return self.array.buffers()[0]

    def data(self):
        """Bytes from before a slice on, with rubbish under the nulls. None if there are none."""
        if self.array.type == pa.string():
            values = np.frombuffer(self.array.buffers()[2] or b"", np.uint8)
        else:
            filled = self.array.fill_null(pa.scalar(123).cast(self.array.type))
            values = np.pad(filled.to_numpy(zero_copy_only=False), (self.array.offset, 0))
        return choose_backend("cuda").xp.asarray(values.view(np.uint8)) if len(values) else None

    def offset(self):
        return self.array.offset

    def child(self, index):
        """The offsets of a text, which a slice leaves whole."""
        assert (self.array.type, index) == (pa.string(), 0)
        count = self.array.offset + len(self.array) + 1
        return column_of(pa.array(np.frombuffer(self.array.buffers()[1], np.int32, count)))

    def to_arrow(self):
        return self.array


def column_of(array):
    column = Column.__new__(Column)
    column.array = array
    return column


@passing_for("pylibcudf.Table")
class Table:
    def __init__(self, columns):
        assert len({len(column.array) for column in columns}) == 1
        self._columns = tuple(columns)

    def columns(self):
        return self._columns


class Settings:
    """Options, their builders and a column's metadata: each method notes its argument."""

    def __init__(self, name, **given):
        self._name, self.given = name, given

    def __getattr__(self, method):
        def note(*arguments):
            if method == "build":
                return Settings(self._name.removesuffix("Builder"), **self.given)
            [self.given[method]] = arguments
            return None if self._name.endswith("Options") else self

        return logged(f"pylibcudf.io.{self._name}.{method}", note, bound=True)


def read_parquet(options):
    given = options.given
    assert given["use_pandas_metadata"] is False, "it would add the index to the chosen columns"
    [path], rows = given["source"], given["set_num_rows"]
    READS.append(rows)
    try:
        table = pq.ParquetFile(path).read(given["set_column_names"])
    except (OSError, pa.ArrowException):
        raise RuntimeError("CUDF failure at: reader_impl.cpp: header parsing failed") from None
    assert given["set_skip_rows"] + rows <= len(table)
    columns = map(Column.from_arrow, table.slice(given["set_skip_rows"], rows).columns)
    names = logged(
        "pylibcudf.io.TableWithMetadata.column_names",
        lambda include_children: table.column_names,
        bound=True,
    )
    return types.SimpleNamespace(tbl=Table(list(columns)), column_names=names)


def write_parquet(options):
    """Unless told otherwise, times are in UTC and a column without nulls can have none."""
    given, fields = options.given, []
    arrays = [column.array for column in given["table"].columns()]
    for array, own in zip(arrays, given["metadata"].column_metadata, strict=True):
        kind, may_be_null = array.type, own.given.get("set_nullability", array.null_count > 0)
        if pa.types.is_decimal(kind):
            kind = pa.decimal128(own.given["set_decimal_precision"], kind.scale)
        if pa.types.is_timestamp(kind) and given.get("utc_timestamps", True):
            kind = pa.timestamp(kind.unit, "UTC")
        fields.append(pa.field(own.given["set_name"], kind, may_be_null))
    table = pa.table(arrays, [field.name for field in fields]).cast(pa.schema(fields))
    WRITES.append(len(table))
    settings = {"store_schema": False, "store_decimal_as_integer": True}
    with pq.ParquetWriter(*given["sink"], table.schema, **settings) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(*given["key_value_metadata"])


def encode(input):
    """Its keys are sorted."""
    [column] = input.columns()
    keys = column.array.unique().sort()
    return Table([column_of(keys)]), column_of(pc.index_in(column.array, keys))


def cast(input, data_type):
    array = input.array.cast(pa.string()) if pa.types.is_decimal(input.array.type) else input.array
    assert input.array.type != pa.string()
    return column_of(array.cast(data_type, safe=False))


def nans_to_nulls(input):
    return column_of(pa.array(input.array.to_numpy(), from_pandas=True))


def metadata_of(table):
    columns = [Settings("types.ColumnInMetadata") for _ in table.columns()]
    return types.SimpleNamespace(column_metadata=columns)


CONTENT = {
    "DataType.from_arrow": lambda kind: kind,
    "Scalar.from_arrow": lambda value: value,
    "TypeId.DECIMAL128": 27,
    "gpumemoryview": lambda array: array,
    "copying.OutOfBoundsPolicy.DONT_CHECK": 1,
    "copying.gather": lambda table, rows, _: Table(
        [column_of(column.array.take(rows.array)) for column in table.columns()]
    ),
    "copying.slice": lambda column, ends: [column_of(column.array[slice(*ends)])],
    "filling.sequence": lambda size, first, step: column_of(
        pa.array(first.as_py() + step.as_py() * np.arange(size))
    ),
    "replace.replace_nulls": lambda column, value: column_of(column.array.fill_null(value)),
    "strings.convert.convert_integers.from_integers": lambda integers: column_of(
        integers.array.cast(pa.string())
    ),
    "transform.column_nans_to_nulls": nans_to_nulls,
    "transform.encode": encode,
    "unary.cast": cast,
    "unary.is_valid": lambda input: column_of(input.array.is_valid()),
    "io.SourceInfo": lambda sources: sources,
    "io.SinkInfo": lambda sinks: sinks,
    "io.types.TableInputMetadata": metadata_of,
    "io.parquet.read_parquet": read_parquet,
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
    plc.Column, plc.Table = Column, Table
    for path, value in CONTENT.items():
        *parents, name = path.split(".")
        home = plc
        for parent in parents:
            home = vars(home).setdefault(parent, types.SimpleNamespace())
        setattr(home, name, logged(f"pylibcudf.{path}", value))
    return plc


@contextlib.contextmanager
def installed(free_bytes):
    """In the library's place, on a device with so much memory for tables."""
    gpu = type(choose_backend("cuda"))
    replaced = {name: each for name, each in sys.modules.items() if name == "pylibcudf"}
    sys.modules["pylibcudf"] = module()
    try:
        with mock.patch.object(gpu, "table_memory", return_value=free_bytes):
            yield
    finally:
        for name in "pylibcudf", "obligor.tables.resident":
            sys.modules.pop(name, None)
        sys.modules.update(replaced)
