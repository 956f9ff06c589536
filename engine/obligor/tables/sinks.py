"""Writing batches to a file or a folder. The name's suffix gives the format."""

import bz2
import contextlib
import gzip
import lzma
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from obligor.errors import InputError
from obligor.system.atomic import check_writable, flushing_early, replacing, writing
from obligor.system.paths import Output, PathLike, expanded, input_path, is_path, output_path
from obligor.system.threads import MOST_BYTES, Backlog
from obligor.tables.batch import ResidentTable
from obligor.tables.folders import listing
from obligor.tables.writing.delimited import DelimitedWriter
from obligor.tables.writing.ipc import IpcWriter
from obligor.tables.writing.parquet import PART_NAME, ParquetFolder, parquet_writer
from obligor.tables.writing.writer import Writer

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_COMPRESSORS: dict[str, Callable[[Path], Any]] = {
    ".gz": lambda path: gzip.GzipFile(str(path), "wb", compresslevel=3),
    ".bz2": lambda path: bz2.open(path, "wb"),  # noqa: SIM115 (the writer closes it)
    ".xz": lambda path: lzma.open(path, "wb", preset=1),  # noqa: SIM115
    ".zst": lambda path: pa.CompressedOutputStream(str(path), "zstd"),
}


@contextlib.contextmanager
def open_sink(target: Path, threads: int = 1) -> Iterator[Callable[[Any], None]]:
    """Yield a function that appends a frame. The output appears if the block ends without error."""
    make_writer = _writer_for(target)
    with (
        replacing(target, our_files=earlier_results) as draft,
        flushing_early(draft, target) as nudge,
        Backlog(threads) as encoding,
    ):
        writer: Writer | None = None

        def write(frame: Any) -> None:
            nonlocal writer
            with writing(target):
                if writer and draft.exists():  # a workbook appears at the end
                    nudge()
                writer = writer or make_writer(draft, frame)
                for encoded in encoding.add(writer.encoded, frame, _size_of(frame)):
                    writer.append(encoded)

        try:
            yield write
            assert writer, "every source gives a batch"
            with writing(target):
                for encoded in encoding.rest():
                    writer.append(encoded)
        except BaseException:
            if writer:
                with contextlib.suppress(Exception):  # the first failure is the one to report
                    writer.close()
            raise
        with writing(target):
            writer.close()


def _size_of(frame: Any) -> int:
    """Return the bytes that a frame counts for while it waits to be written.

    A GPU encodes its own tables, so more threads would only hold more of its memory.
    """
    return MOST_BYTES if isinstance(frame, ResidentTable) else getattr(frame, "nbytes", 0)


def write_table(frame: Any, target: Path) -> None:
    with open_sink(target) as write:
        write(frame)


def claim_outputs(inputs: Sequence[Any], outputs: Sequence[tuple[PathLike, Output]]) -> None:
    """Check that each output can be written, and would replace no input and no other output."""
    named = (each for s in inputs for each in (s if isinstance(s, list | tuple) else [s]))
    files = [input_path(file) for each in named if is_path(each) for file in expanded(each)]
    # A link in an input folder may lead out of it.
    files += [file for folder in files if folder.is_dir() for file in listing(folder).files]
    taken = {Path(os.path.realpath(file)): file for file in files}
    for spelt, kind in outputs:
        place = check_writable(target := output_path(spelt))
        for other, name in taken.items():
            if other == place or other in place.parents or place in other.parents:
                raise InputError(
                    f"The output {target} would replace or join {name}. Choose another name."
                )
        if kind is Output.TABLE:
            _writer_for(target)
        elif place.is_dir() and place.suffix:
            raise InputError(f"Cannot write {target}: it is a folder. Name a file.")
        taken[place] = target


def earlier_results(folder: Path) -> list[Path]:
    """Return the files that Obligor wrote in a folder. Raise an error if anything else is there."""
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
    """Return whether Obligor wrote this file.

    Other programs name their files as we do, but each of our tables has one of these columns.
    """
    if not (PART_NAME.fullmatch(file.name) and file.is_file()):
        return False
    try:
        return not {"status", "expected_loss"}.isdisjoint(pq.read_schema(file).names)
    except pa.ArrowException:
        return False


def form_of(target: Path) -> str:
    """Return "parquet", the delimiter of text, or nothing for any other format."""
    suffix = target.suffix.lower()
    if target.is_dir() or suffix in {"", ".parquet", ".pq"}:
        return "parquet"
    return _DELIMITERS.get(
        Path(target.stem).suffix.lower() if suffix in _COMPRESSORS else suffix, ""
    )


def _writer_for(target: Path) -> Callable[[Path, Any], Writer]:
    suffix, compressor = target.suffix.lower(), None
    if target.is_dir() or not suffix:
        earlier_results(target)
        return ParquetFolder
    if suffix in _COMPRESSORS:
        suffix, compressor = Path(target.stem).suffix.lower(), _COMPRESSORS[suffix]
    if delimiter := _DELIMITERS.get(suffix):
        return lambda path, first: DelimitedWriter(
            compressor(path) if compressor else path.open("wb"), delimiter
        )
    if suffix in {".parquet", ".pq"} and not compressor:
        return parquet_writer
    if suffix == ".xlsx" and not compressor:
        from obligor.tables.writing.xlsx import XlsxWriter

        return lambda path, first: XlsxWriter(path)
    if suffix in {".arrow", ".feather", ".ipc"} and not compressor:
        return IpcWriter
    raise InputError(
        f"Cannot tell a format from the name {target}. End it in .parquet, .arrow, .xlsx, .csv or "
        ".tsv (these two also with .gz, .zst, .bz2 or .xz), or in nothing for a folder of "
        "Parquet."
    )
