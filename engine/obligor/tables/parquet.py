"""Reading a Parquet file, or a folder of them with `key=value` subfolders."""

import contextlib
import copy
import functools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from obligor.errors import InputError, first_line
from obligor.system.stamps import Stamps
from obligor.tables.batch import ArrowBatch, Batch, is_text
from obligor.tables.counted_index import CountedIndex
from obligor.tables.folders import Listing, is_parquet, listing
from obligor.tables.fragment import Fragment
from obligor.tables.glossary import HeaderT, SourceOptions
from obligor.tables.int96 import has_far_times
from obligor.tables.parquet_passage import ChunkPassage, can_be_copied
from obligor.tables.passage import Passage
from obligor.tables.row_sizes import row_bytes
from obligor.tables.source import BATCH_BYTES, BATCH_ROWS, Reread, Source, empty_table, reading
from obligor.tables.values.periods import schema_with_dates, table_with_dates
from obligor.tables.writing import footer
from obligor_kernels.backend import Backend

NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
CUDFS_CODECS = {"UNCOMPRESSED", "SNAPPY", "ZSTD", "GZIP"}
CHUNKS_IN_FREE_MEMORY = 16  # several chunks are under way at once, and each needs room to work in


class ParquetSource(Source[HeaderT]):
    def __init__(
        self, path: Path, options: SourceOptions[HeaderT], files: Sequence[Path] = ()
    ) -> None:
        """Open the `files` below `path`, or by default all files there."""
        super().__init__(str(path), options)
        self._listing = Listing(list(files), []) if files else listing(path)
        if other := next((file for file in self._listing.files if not is_parquet(file)), None):
            raise InputError(
                f"These files are read as one Parquet data set, and {other} is not Parquet. "
                "Name one file, or move this one away."
            )
        self._has_periods = self._has_far_times = False
        self._cudf_failures: list[str] = []  # notes, in a list that all copies of the source share
        self.fragments = [self._describe(file) for file in self._listing.files]
        if self._has_far_times:  # one unit must serve all files
            self.fragments = [self._describe(file) for file in self._listing.files]
        keys = _assign_keys(path, self.fragments, options.holds_codes)
        schemas = [fragment.schema for fragment in self.fragments]
        self._uniform = all(schema.equals(schemas[0]) for schema in schemas)
        try:
            stored = schemas[0] if self._uniform else _unified(schemas)
        except pa.ArrowException as error:
            raise InputError(
                f"The files in {path} disagree about a column ({error}). "
                "Write them again with one schema, or score them one by one."
            ) from error
        self.schema = pa.schema([*stored, *keys])
        self.columns = options.header(self.schema.names, self.label)
        self._names = self.columns.names  # ours for those of `schema`

    @property
    def notes(self) -> list[str]:
        notes = self._listing.notes + super().notes + self._cudf_failures[:1]
        if self._has_far_times:
            notes.append(
                f"{self.label} has INT96 times outside the years 1678 to 2261, so all its INT96 "
                "times are read to the microsecond, not the nanosecond."
            )
        return notes

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        total, done = sum(fragment.rows for fragment in self.fragments), 0
        if not total:
            yield self._batch(empty_table(self.schema))
        for fragment in self.fragments:
            with reading(str(fragment.path)):
                for batch in self._read_fragment(fragment, backend):
                    done += len(batch)
                    self.progress = done / total
                    yield batch

    def batches_of(self, names: Collection[str], backend: Backend | None = None) -> Iterator[Batch]:
        if len(set(self.schema.names)) < len(self.schema):  # Arrow picks columns by name
            yield from self.batches(backend)
            return
        names = set(names)
        wanted = [k for k, name in enumerate(self._names) if name in names]
        narrow = copy.copy(self)
        narrow.schema = pa.schema(self.schema.field(k) for k in wanted)
        narrow._names = [self._names[k] for k in wanted]
        for batch in narrow.batches(backend):
            self.progress = narrow.progress
            yield batch

    def passage(self, kept: Mapping[str, str], used: Collection[str], form: str) -> Passage:
        is_as_stored = self._uniform and not (self._has_periods or self._has_far_times)
        is_whole = not self.has_left_out_rows and len(set(self.schema.names)) == len(self.schema)
        with reading(self.label):
            if form == "parquet" and is_as_stored and is_whole and can_be_copied(self.fragments):
                fields = dict(zip(self._names, self.schema, strict=True))
                return ChunkPassage(self, kept, used, self.fragments, fields)
        return Passage(self, kept)

    def _for_survey(self, names: Collection[str]) -> Iterable[Batch]:
        types = dict(zip(self._names, self.schema.types, strict=True))
        texts = [name for name in names if is_text(getattr(types[name], "value_type", types[name]))]
        return super()._for_survey(texts) if texts else ()

    def excerpts(self, rows: int) -> Iterator["ParquetSource[HeaderT]"]:
        """Yield sources that add up to this one, each with about `rows` rows of one file."""
        for fragment in self.fragments:
            start = held = 0
            for stop, count in enumerate(fragment.group_rows or [0], 1):
                held += count
                if held >= rows or stop >= len(fragment.group_rows):
                    excerpt = copy.copy(self)
                    excerpt.stamps = Stamps()  # another machine may see other ones
                    excerpt.fragments = [replace(fragment, groups=fragment.groups[start:stop])]
                    excerpt.columns = self.options.header(
                        self.schema.names, excerpt.fragments[0].label
                    )
                    start, held = stop, 0
                    yield excerpt

    def _read_fragment(self, fragment: Fragment, backend: Backend | None) -> Iterator[Batch]:
        index, first_row, groups = fragment.counted_index, fragment.first_row, list(fragment.groups)
        needed = set(self.schema.names) - {index and index.name}
        wanted = [name for name in fragment.schema.names if name in needed]
        names = wanted if len(wanted) < len(fragment.schema) else None
        # A small buffer streams a row group of any size; pre-buffering would keep what it read.
        with pq.ParquetFile(
            fragment.path,
            buffer_size=1 << 20,
            pre_buffer=False,
            page_checksum_verification=True,
            coerce_int96_timestamp_unit=self._int96_unit,
        ) as file:
            size, scale = row_bytes(file, groups, wanted), backend.batch_scale if backend else 1
            rows = scale * max(1, min(BATCH_ROWS, BATCH_BYTES // size))
            free_bytes = self.room_to_decode(backend)
            if backend and free_bytes and self._suits_cudf and not self._cudf_failures:
                rows = min(rows, max(1, free_bytes // CHUNKS_IN_FREE_MEMORY // size))
                yield from self._on_device(fragment, rows * size, backend)
                return
            for stored in file.iter_batches(rows, groups, names, use_threads=self.threads > 1):
                table = pa.Table.from_batches([stored])  # in `pa.table`, one column would hold all
                table = table_with_dates(table) if self._has_periods else table
                table = index.added_to(table, first_row) if index else table
                first_row += len(table)
                yield self._batch(self._conformed(table, fragment))

    def _on_device(self, fragment: Fragment, chunk_bytes: int, backend: Backend) -> Iterator[Batch]:
        """Yield the batches that cuDF reads. If cuDF fails, start the pass again with Arrow.

        cuDF's errors do not tell a fault of the file from a fault of the device, and Arrow's do.
        """
        from obligor.tables.resident import DeviceBatch, DeviceTable, read_chunks

        schema, left = pa.schema(zip(self._names, self.schema.types, strict=True)), fragment.rows
        try:
            for columns in read_chunks(fragment, self.schema.names, chunk_bytes, backend):
                left -= len(table := DeviceTable(columns, schema, backend))
                yield DeviceBatch(table, self.options, may_end_file=not left)
        except Exception as error:
            self._cudf_failures.append(
                f"cuDF failed to read {fragment.label} on the device ({backend.description}), so "
                f"the host has read the input instead. cuDF said: {first_line(error)}. "
                "To check the device, run obligor doctor."
            )
            raise Reread from error

    @property
    def _int96_unit(self) -> str:
        return "us" if self._has_far_times else "ns"

    def _describe(self, path: Path) -> Fragment:
        """Return the file's fragment, and record whether its dates need more than decoding."""
        unit = self._int96_unit
        with reading(str(path)), pq.ParquetFile(path, coerce_int96_timestamp_unit=unit) as file:
            schema, metadata = schema_with_dates(file.schema_arrow), file.metadata
            self._has_periods |= schema.types != file.schema_arrow.types
        self._has_far_times = self._has_far_times or has_far_times(path, metadata)
        rows = [metadata.row_group(k).num_rows for k in range(metadata.num_row_groups)]
        index, schema = CountedIndex.of(schema, sum(rows)), schema.remove_metadata()
        if index:
            schema = schema.append(index.field)
        return Fragment(path, schema, rows, range(len(rows)), index)

    def _conformed(self, table: pa.Table, fragment: Fragment) -> pa.Table:
        if table.schema.equals(self.schema):
            return table

        present = set(table.column_names)

        def column(wanted: pa.Field) -> pa.Array:
            if wanted.name in present:
                return table[wanted.name].cast(wanted.type)
            return pa.repeat(
                fragment.keys.get(wanted.name, pa.scalar(None, wanted.type)), len(table)
            )

        return pa.table([column(wanted) for wanted in self.schema], names=self.schema.names)

    def _batch(self, table: pa.Table) -> Batch:
        return ArrowBatch(table.rename_columns(self._names), self.options)

    @functools.cached_property
    def _suits_cudf(self) -> bool:
        """Return False if cuDF would refuse the files, change them or not check them."""
        return (
            self._uniform
            and not (self._has_periods or self._has_far_times)
            and len(set(self.schema.names)) == len(self.schema)
            and not any("." in name for name in self.schema.names)  # a path, to cuDF
            and all(map(_is_cudfs, self.schema.types))
            and not any(_has_checksums(fragment.path) for fragment in self.fragments)
            and all(_codecs(fragment.path) <= CUDFS_CODECS for fragment in self.fragments)
        )


def _is_cudfs(kind: pa.DataType) -> bool:
    types = pa.types
    if types.is_dictionary(kind):  # it reads the values, and so loses any order
        return not kind.ordered and _is_cudfs(kind.value_type)
    checks = types.is_integer, types.is_timestamp, types.is_decimal128, is_text
    return kind in (pa.bool_(), pa.float32(), pa.float64(), pa.date32()) or any(
        check(kind) for check in checks
    )


def _codecs(path: Path) -> set[str]:
    """Return the codecs that the first row group uses."""
    metadata = pq.read_metadata(path)
    columns = range(metadata.num_columns if metadata.num_row_groups else 0)
    return {metadata.row_group(0).column(k).compression for k in columns}


def _has_checksums(path: Path) -> bool:
    with path.open("rb") as file, contextlib.suppress(LookupError):
        return footer.has_checksum(file.read(64)[len(footer.MAGIC) :])
    return True  # Arrow can say what is wrong with it


def _unified(schemas: list[pa.Schema]) -> pa.Schema:
    merged = pa.unify_schemas(schemas, promote_options="permissive")
    return pa.schema(column.with_nullable(True) for column in merged)


def _assign_keys(
    root: Path, fragments: list[Fragment], holds_codes: Callable[[str], bool]
) -> list[pa.Field]:
    """Give each fragment the values of its `key=value` folders, and return them as fields."""
    folders = [fragment.path.relative_to(root).parts[:-1] for fragment in fragments]
    pairs = [dict(unquote(f).split("=", 1) for f in path if "=" in f) for path in folders]
    fields = []
    for name in dict.fromkeys(name for pair in pairs for name in pair):
        if any(name in fragment.schema.names for fragment in fragments):
            continue
        texts = [None if (t := pair.get(name)) == NULL_PARTITION else t for pair in pairs]
        values = pa.array(texts, pa.string())
        whole = all(re.fullmatch(r"0|-?[1-9]\d{0,14}", text) for text in texts if text is not None)
        if whole and not holds_codes(name):
            values = values.cast(pa.int64())
        for fragment, value in zip(fragments, values, strict=True):
            fragment.keys[name] = value
        fields.append(pa.field(name, values.type))
    return fields
