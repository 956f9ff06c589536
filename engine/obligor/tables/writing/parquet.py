"""Writing Parquet. Arrow encodes on one thread, so we join a file for each batch."""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from obligor.tables.batch import CodedTable, ResidentTable, in_one_piece
from obligor.tables.frames import library_of
from obligor.tables.writing import footer
from obligor.tables.writing.writer import Writer, as_arrow

PART_NAME = re.compile(r"part-\d{5}\.parquet")
PART_ROWS = 1 << 22
SAMPLE_ROWS = 1 << 12
FEW_VALUES = 1 / 8  # of a sample; with more, building a dictionary is time lost
MOST_GROWTH = 0.15  # of the floats, from leaving those uncompressed that would shrink least


class RowGroups(NamedTuple):
    pages: memoryview
    footer: bytes
    rows: int
    is_arrows: bool = True


class ParquetWriter(Writer):
    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")
        self._file.write(footer.MAGIC)
        self._schema: pa.Schema | None = None
        self._entries: list[bytes] = []
        self._rows, self._footer = 0, b""

    def encoded(self, frame: Any) -> tuple[RowGroups, pa.Schema]:
        if isinstance(frame, ResidentTable) and len(frame) and (file := frame.to_parquet()):
            return RowGroups(*footer.split(file), len(frame), is_arrows=False), frame.schema
        rows = frame if isinstance(frame, CodedTable) else CodedTable(as_arrow(frame))
        return row_groups(rows.table), rows.spelt_out(0).schema

    def append(self, encoded: tuple[RowGroups, pa.Schema]) -> None:
        groups, schema = encoded
        if self._schema is None:
            self._schema = schema
            # cuDF stores decimals otherwise than Arrow, so only its own footer describes them.
            self._footer = _empty_footer(schema) if groups.is_arrows else groups.footer
        if not schema.equals(self._schema):
            raise ValueError(f"a batch has other columns than the first: {schema}")
        distance = self._file.tell() - len(footer.MAGIC)
        self._entries += footer.moved_row_groups(groups.footer, distance)
        self._file.write(groups.pages)
        self._rows += groups.rows

    def close(self) -> None:
        with self._file:
            if self._schema is not None:
                self._file.write(footer.file_end(self._footer, self._entries, self._rows))


def _empty_footer(schema: pa.Schema) -> bytes:
    pq.ParquetWriter(empty := pa.BufferOutputStream(), schema).close()
    return footer.split(memoryview(empty.getvalue().to_pybytes()))[1]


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
    """cuDF cannot write categories, and would put times that have no zone in UTC."""
    if library_of(frame) != "cudf":
        return ParquetWriter
    kinds = (str(frame[name].dtype) for name in frame.columns)
    is_changed = any(kind.startswith(("category", "datetime")) for kind in kinds)
    return ParquetWriter if is_changed else CudfParquetWriter


def row_groups(table: pa.Table) -> RowGroups:
    settings = _settings(table)
    try:  # a buffer that grows is copied again and again
        room = pa.allocate_buffer(2 * table.nbytes + (1 << 16))
        pq.write_table(table, stream := pa.FixedSizeBufferWriter(room), **settings)
        file = room[: stream.tell()]
    except OSError:
        pq.write_table(table, stream := pa.BufferOutputStream(), **settings)
        file = stream.getvalue()
    pages, end = footer.split(memoryview(file).cast("B"))
    return RowGroups(pages, end, len(table))


def _settings(table: pa.Table) -> dict[str, Any]:
    """Going by a sample: amounts and names seldom repeat, and most floats hardly shrink."""
    samples = zip(table.column_names, map(in_one_piece, table[:SAMPLE_ROWS].columns), strict=True)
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
