"""Writing Parquet. Arrow encodes on one thread, so we join a file for each batch."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from obligor.tables.batch import CodedTable, ResidentTable, as_one_array
from obligor.tables.frames import library_of
from obligor.tables.writing import footer
from obligor.tables.writing.chunks import ChunkFile, StoredChunk
from obligor.tables.writing.thrift import Struct, items_of
from obligor.tables.writing.writer import Writer, as_arrow

PART_NAME = re.compile(r"part-\d{5}\.parquet")
PART_ROWS = 1 << 22
SAMPLE_ROWS = 1 << 12
FEW_VALUES = 1 / 8  # of a sample; with more, building a dictionary is time lost
MOST_GROWTH = 0.15  # of the floats, from leaving those uncompressed that would shrink least


class Copied(NamedTuple):
    """A column of the output whose chunks are copied from an input."""

    field: pa.Field
    stored: footer.Column


@dataclass(frozen=True)
class ExtendedGroup:
    """A row group of an input, and the columns that it gets."""

    added: CodedTable
    names: Sequence[str]  # of all columns, in their order
    copied: Mapping[str, Copied]
    footer: footer.Footer  # of the input
    chunks: Callable[[], tuple[list[StoredChunk], dict[str, bool]]]  # and how the input was written

    def __len__(self) -> int:
        return len(self.added)

    @property
    def nbytes(self) -> int:
        return self.added.nbytes


class RowGroups(NamedTuple):
    groups: list[tuple[list[StoredChunk], int]]  # each one's chunks, and its rows
    schema: pa.Schema
    footer: Callable[[], Struct]  # for a file of such groups


class ParquetWriter(Writer):
    def __init__(self, path: Path) -> None:
        self._file = ChunkFile(path)
        self._schema: pa.Schema | None = None
        self._footer: Struct | None = None

    def encoded(self, frame: Any) -> RowGroups:
        if isinstance(frame, ExtendedGroup):
            return _extended(frame)
        if isinstance(frame, ResidentTable) and len(frame) and (file := frame.to_parquet()):
            # cuDF stores decimals otherwise than Arrow, so only its own footer describes them.
            return RowGroups(groups_in(file), frame.schema, lambda: footer.in_memory(file).fields)
        rows = frame if isinstance(frame, CodedTable) else CodedTable(as_arrow(frame))
        schema = rows.spelt_out(0).schema
        return RowGroups(groups_in(as_file(rows.table)), schema, lambda: _footer_for(schema).fields)

    def append(self, encoded: RowGroups) -> None:
        if self._schema is None:
            self._schema, self._footer = encoded.schema, encoded.footer()
        if not encoded.schema.equals(self._schema):
            raise ValueError(f"a batch has other columns than the first: {encoded.schema}")
        for chunks, rows in encoded.groups:
            self._file.add_group(chunks, rows)

    def close(self) -> None:
        self._file.close(self._footer)


def groups_in(file: memoryview) -> list[tuple[list[StoredChunk], int]]:
    found = footer.in_memory(file)
    return [
        (
            [StoredChunk(file, chunk) for chunk in items_of(group, footer.Group.CHUNKS)],
            group[footer.Group.ROWS].content,
        )
        for group in map(found.group, range(len(found.groups)))
    ]


def _extended(group: ExtendedGroup) -> RowGroups:
    stored, settings = group.chunks()
    [(new, _)] = groups_in(as_file(group.added.table, row_group_size=len(group), **settings))
    added = group.added.spelt_out(0).schema
    chunks = {name: [chunk] for name, chunk in zip(added.names, new, strict=True)}
    fields = dict(zip(added.names, added, strict=True))
    for name, (field, column) in group.copied.items():
        chunks[name], fields[name] = [stored[k]._replace(name=name) for k in column.leaves], field
    schema = pa.schema(fields[name] for name in group.names)

    def joined_footer() -> Struct:
        """Return the footer for the copied and the added columns.

        It names the input's writer, from which readers know whether to trust statistics.
        """
        columns = dict(zip(added.names, _footer_for(added).columns, strict=True))
        columns |= {name: each.stored for name, each in group.copied.items()}
        metadata = _footer_for(schema).fields[footer.File.METADATA]
        joined = group.footer.with_columns([columns[name] for name in group.names])
        return {**joined, footer.File.METADATA: metadata}

    in_order = [chunk for name in group.names for chunk in chunks[name]]
    return RowGroups([(in_order, len(group))], schema, joined_footer)


def _footer_for(schema: pa.Schema) -> footer.Footer:
    pq.ParquetWriter(empty := pa.BufferOutputStream(), schema).close()
    return footer.in_memory(memoryview(empty.getvalue().to_pybytes()))


class CudfParquetWriter(Writer):
    def __init__(self, path: Path) -> None:
        import cudf

        self._writer = cudf.io.parquet.ParquetWriter(str(path), index=False)

    def encoded(self, frame: Any) -> Any:
        return frame

    def append(self, frame: Any) -> None:
        self._writer.write_table(frame)

    def close(self) -> None:
        self._writer.close()


class ParquetFolder(Writer):
    def __init__(self, path: Path, first: Any) -> None:
        path.mkdir()
        self._path, self._parts, self._rows = path, 1, 0
        self._open = _writer_class(first)
        self._writer = self._open(path / part_name(0))

    def encoded(self, frame: Any) -> tuple[Any, int]:
        return self._writer.encoded(frame), len(frame)

    def append(self, encoded: tuple[Any, int]) -> None:
        if self._rows >= PART_ROWS:
            self.close()
            self._writer = self._open(self._path / part_name(self._parts))
            self._parts, self._rows = self._parts + 1, 0
        self._writer.append(encoded[0])
        self._rows += encoded[1]

    def close(self) -> None:
        self._writer.close()


def part_name(number: int) -> str:
    return f"part-{number:05}.parquet"


def parquet_writer(path: Path, first: Any) -> Writer:
    return _writer_class(first)(path)


def _writer_class(frame: Any) -> Callable[[Path], Writer]:
    """Return the class of writer that suits the frame.

    cuDF cannot write categories, and would put times that have no zone in UTC.
    """
    if library_of(frame) != "cudf":
        return ParquetWriter
    kinds = (str(frame[name].dtype) for name in frame.columns)
    is_changed = any(kind.startswith(("category", "datetime")) for kind in kinds)
    return ParquetWriter if is_changed else CudfParquetWriter


def as_file(table: pa.Table, **settings: Any) -> memoryview:
    settings |= _settings(table)
    try:  # a buffer that grows is copied again and again
        room = pa.allocate_buffer(2 * table.nbytes + (1 << 16))
        pq.write_table(table, stream := pa.FixedSizeBufferWriter(room), **settings)
        file = room[: stream.tell()]
    except OSError:
        pq.write_table(table, stream := pa.BufferOutputStream(), **settings)
        file = stream.getvalue()
    return memoryview(file).cast("B")


def _settings(table: pa.Table) -> dict[str, Any]:
    """Return the writer's settings, chosen from a sample of the table.

    Amounts and names seldom repeat, and most floats hardly shrink.
    """
    samples = zip(table.column_names, map(as_one_array, table[:SAMPLE_ROWS].columns), strict=True)
    repeating, floats = [], {}
    for name, sample in samples:
        is_float = sample.type in (pa.float32(), pa.float64())
        may_vary = is_float or sample.type in (pa.string(), pa.large_string())
        if not may_vary or len(sample.unique()) <= FEW_VALUES * len(sample):
            repeating.append(name)
        elif is_float:
            floats[name] = sample.drop_null().to_numpy()
    codecs = dict.fromkeys(table.column_names, "snappy") | dict.fromkeys(
        _left_unpacked(floats), "none"
    )
    # A nested column's leaves have paths of their own, which these names do not reach.
    is_nested = (k.num_fields or isinstance(k, pa.BaseExtensionType) for k in table.schema.types)
    compression = "snappy" if any(is_nested) else codecs
    return {"use_dictionary": repeating, "compression": compression, "write_batch_size": 1 << 13}


def _left_unpacked(floats: Mapping[str, np.ndarray]) -> Iterator[str]:
    packed = {name: len(pa.compress(values, "snappy")) for name, values in floats.items()}
    savings = {name: values.nbytes - packed[name] for name, values in floats.items()}
    allowance = MOST_GROWTH * sum(packed.values())
    for name in sorted(savings, key=savings.__getitem__):
        if (allowance := allowance - savings[name]) >= 0:
            yield name
