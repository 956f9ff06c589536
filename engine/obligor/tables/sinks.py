"""Writing batches to a file or a folder. The name's suffix gives the format."""

import bz2
import contextlib
import gzip
import lzma
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

import pyarrow as pa

from obligor.errors import InputError
from obligor.tables.atomic import check_writable, flushing_early, replacing, writing
from obligor.tables.batch import decoded, is_text
from obligor.tables.frames import frame_batch, library_of
from obligor.tables.options import ReadOptions
from obligor.tables.paths import input_path, is_path, output_path
from obligor.tables.protocols import PathLike
from obligor.tables.values.formulas import defused

PART_ROWS = 1 << 22
DICTIONARY_SAMPLE = 1 << 14  # rows
PART_NAME = re.compile(r"part-\d{5}\.parquet")
_COMPRESSORS: dict[str, Callable[[Path], Any]] = {
    ".gz": lambda path: gzip.GzipFile(str(path), "wb", compresslevel=3),
    ".bz2": lambda path: bz2.open(path, "wb"),  # noqa: SIM115 (the writer closes it)
    ".xz": lambda path: lzma.open(path, "wb", preset=1),  # noqa: SIM115
    ".zst": lambda path: pa.CompressedOutputStream(str(path), "zstd"),
}


class Writer(Protocol):
    def write(self, frame: Any) -> None: ...
    def close(self) -> None: ...


@contextlib.contextmanager
def open_sink(target: Path) -> Iterator[Callable[[Any], None]]:
    """Gives a function that appends a frame. The output appears when the block ends well."""
    make_writer = _writer_for(target)
    with (
        replacing(target, our_files=earlier_results) as draft,
        flushing_early(draft, target) as nudge,
    ):
        writer: Writer | None = None

        def write(frame: Any) -> None:
            nonlocal writer
            with writing(target):
                if writer and draft.exists():  # a workbook appears at the end
                    nudge()
                writer = writer or make_writer(draft, frame)
                writer.write(frame)

        try:
            yield write
        except BaseException:
            if writer:
                with contextlib.suppress(Exception):  # the first failure is the one to report
                    writer.close()
            raise
        with writing(target):
            assert writer, "every source gives a batch"
            writer.close()


def part_name(number: int) -> str:
    return f"part-{number:05}.parquet"


def write_table(frame: Any, target: Path) -> None:
    with open_sink(target) as write:
        write(frame)


def claim_outputs(
    inputs: Sequence[Any], table: PathLike | None, *others: PathLike | None
) -> list[Path | None]:
    """The real path of each output. Each can be written, and would replace no input or output."""
    taken = {Path(os.path.realpath(input_path(s))): s for s in inputs if is_path(s)}
    paths = [None if spelt is None else output_path(spelt) for spelt in (table, *others)]
    for target in filter(None, paths):
        place = check_writable(target)
        for other, name in taken.items():
            if other == place or other in place.parents or place in other.parents:
                raise InputError(
                    f"The output {target} would replace or join {name}. Choose another name."
                )
        if target is paths[0]:
            _writer_for(target)
        elif place.is_dir() and place.suffix:
            raise InputError(f"Cannot write {target}: it is a folder. Name a file.")
        taken[place] = target
    return paths


def earlier_results(folder: Path) -> list[Path]:
    """The files of a folder that we wrote. Anything else in it, or in its place, is an error."""
    with writing(folder):
        entries = list(folder.iterdir()) if folder.is_dir() else [folder] if folder.exists() else []
        foreign = next((entry for entry in entries if entry == folder or not _is_ours(entry)), None)
    if foreign:
        raise InputError(
            f"Cannot write {folder}: it exists, and is not a folder of earlier results, as "
            f"{foreign.name} is none. Name a new folder, or a file such as {folder / 'pd.parquet'}."
        )
    return entries


def _is_ours(file: Path) -> bool:
    """Other programs name their parts as we do, but each table of ours has one of these columns."""
    import pyarrow.parquet as pq

    if not (PART_NAME.fullmatch(file.name) and file.is_file()):
        return False
    try:
        return not {"status", "expected_loss"}.isdisjoint(pq.read_schema(file).names)
    except pa.ArrowException:
        return False


def _writer_for(target: Path) -> Callable[[Path, Any], Writer]:
    suffix, compressor = target.suffix.lower(), None
    if target.is_dir() or not suffix:
        earlier_results(target)
        return lambda path, first: _ParquetFolder(path)
    if suffix in _COMPRESSORS:
        suffix, compressor = Path(target.stem).suffix.lower(), _COMPRESSORS[suffix]
    if suffix in {".csv", ".tsv"}:
        delimiter = "\t" if suffix == ".tsv" else ","
        return lambda path, first: _Csv(
            compressor(path) if compressor else path.open("wb"), delimiter
        )
    if suffix in {".parquet", ".pq"} and not compressor:
        return parquet_writer
    if suffix == ".xlsx" and not compressor:
        from obligor.tables.xlsx import XlsxWriter

        return lambda path, first: XlsxWriter(path)
    if suffix in {".arrow", ".feather", ".ipc"} and not compressor:
        return _Ipc
    raise InputError(
        f"Cannot tell a format from the name {target}. End it in .parquet, .arrow, .xlsx, .csv or "
        ".tsv (these two also with .gz, .zst, .bz2 or .xz), or in nothing for a folder of "
        "Parquet."
    )


def _as_arrow(frame: Any) -> pa.Table:
    return frame_batch(frame, ReadOptions()).to_arrow()


def parquet_writer(path: Path, first: Any) -> Writer:
    if library_of(first) == "cudf":
        from obligor.tables.gpu import CudfParquetWriter

        return CudfParquetWriter(path)
    return _Parquet(path, _as_arrow(first))


def parquet_settings(first: pa.Table) -> dict[str, Any]:
    """Amounts and identifiers seldom repeat, so building a dictionary for them is time lost."""

    def repeats(column: pa.ChunkedArray) -> bool:
        if column.type in (pa.string(), pa.large_string()):
            return len(column[:DICTIONARY_SAMPLE].unique()) < DICTIONARY_SAMPLE // 16
        return not pa.types.is_floating(column.type)

    pairs = zip(first.column_names, first.columns, strict=True)
    return {"use_dictionary": [name for name, column in pairs if repeats(column)]}


class _Parquet:
    def __init__(self, path: Path, first: pa.Table) -> None:
        import pyarrow.parquet as pq

        self._writer = pq.ParquetWriter(path, first.schema, **parquet_settings(first))

    def write(self, frame: Any) -> None:
        self._writer.write_table(_as_arrow(frame))

    def close(self) -> None:
        self._writer.close()


class _ParquetFolder:
    def __init__(self, path: Path) -> None:
        path.mkdir()
        self._path, self._parts, self._rows = path, 0, 0
        self._writer: Writer | None = None

    def write(self, frame: Any) -> None:
        if self._writer is None or self._rows >= PART_ROWS:
            self.close()
            self._writer = parquet_writer(self._path / part_name(self._parts), frame)
            self._parts, self._rows = self._parts + 1, 0
        self._writer.write(frame)
        self._rows += len(frame)

    def close(self) -> None:
        if self._writer:
            self._writer.close()


class _Ipc:
    def __init__(self, path: Path, first: Any) -> None:
        self._file = pa.OSFile(str(path), "wb")
        self._writer = pa.ipc.new_file(self._file, self._plain(first).schema)

    def write(self, frame: Any) -> None:
        self._writer.write_table(self._plain(frame))

    def close(self) -> None:
        with self._file:
            self._writer.close()

    @staticmethod
    def _plain(frame: Any) -> pa.Table:
        """The format allows one dictionary a column, but each batch brings its own."""
        table = _as_arrow(frame)
        return pa.table([decoded(c.combine_chunks()) for c in table.columns], table.column_names)


class _Csv:
    def __init__(self, file: Any, delimiter: str) -> None:
        self._file, self._delimiter, self._started = file, delimiter, False

    def write(self, frame: Any) -> None:
        from pyarrow import csv

        options = csv.WriteOptions(include_header=not self._started, delimiter=self._delimiter)
        text = pa.BufferOutputStream()
        csv.write_csv(_for_spreadsheets(_as_arrow(frame)), text, options)
        self._file.write(text.getvalue())
        self._started = True

    def close(self) -> None:
        self._file.close()


def _for_spreadsheets(table: pa.Table) -> pa.Table:
    columns = []
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        column = decoded(chunks.combine_chunks())
        if not (is_text(column.type) or _is_flat(column.type)):
            raise InputError(
                f"The column {name} ({column.type}) cannot be written as text. "
                "Write Parquet, or leave it out with --keep."
            )
        columns.append(defused(column) if is_text(column.type) else column)
    return pa.table(columns, defused(pa.array(table.column_names, pa.string())).to_pylist())


def _is_flat(kind: pa.DataType) -> bool:
    return bool(pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind))
