"""From a path or a frame to the `Source` that can read it. Content decides, not the suffix."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from obligor.errors import InputError, MissingColumnError
from obligor.system.paths import expanded, input_path, is_path, shown
from obligor.system.stamps import Stamps
from obligor.tables.folders import Listing, is_parquet, listing
from obligor.tables.formats.statistical import open_statistical
from obligor.tables.glossary import HeaderT, SourceOptions
from obligor.tables.reshaping import joined, side_by_side, with_items_as_columns
from obligor.tables.source import FrameSource, Source
from obligor.words import counted, suggestion

MOST_STATEMENTS = 60  # files, which are looked at one by one to see whether they must be joined


def open_source(
    source: Any, options: SourceOptions[HeaderT], keep_index: bool = False
) -> Source[HeaderT]:
    """Open a file, folder or frame as a source.

    A frame's named index counts as columns. With `keep_index`, results have it as an index.
    """
    paths = source if isinstance(source, list | tuple) else [source]
    if not (paths and all(map(is_path, paths))):
        return FrameSource(source, options, keep_index)
    paths = list(map(input_path, expanded(source)))
    is_one_file = len(paths) == 1 and not paths[0].is_dir()
    listings = [] if is_one_file else list(map(listing, paths))
    stamps = Stamps(paths if is_one_file else (file for each in listings for file in each.files))
    opened = (
        _open_one(paths[0], options) if is_one_file else _open_several(paths, listings, options)
    )
    opened.stamps = stamps
    return opened


def open_statements(
    files: Sequence[Path], options: SourceOptions[HeaderT], label: str
) -> Source[HeaderT] | None:
    """Return files that have different items of the same firms as one table, or else None."""
    of_part = replace(options, is_part=True)
    parts = [_open_one(file, of_part) for file in files]
    kinds = [
        parts[some[0]] if len(some) == 1 else open_source([files[k] for k in some], of_part)
        for some in side_by_side(parts)
    ]
    return joined(kinds, options, label) if kinds else None


def _open_one(path: Path, options: SourceOptions[HeaderT]) -> Source[HeaderT]:
    try:
        source = _open_file(path, options)
    except MissingColumnError:  # the options may name items that stand in rows
        as_part = _open_file(path, replace(options, is_part=True))
        if turned := with_items_as_columns(as_part, options):
            return turned
        raise
    return with_items_as_columns(source, options) or source


def _open_several(
    paths: list[Path], listings: list[Listing], options: SourceOptions[HeaderT]
) -> Source[HeaderT]:
    """Open several files and folders, which hold either Parquet or text, as one source."""
    from obligor.tables.formats.text.several import SeveralSource
    from obligor.tables.formats.text.typed import TextSource
    from obligor.tables.parquet import ParquetSource

    files, seen = [file for found in listings for file in found.files], set()
    for file in files:
        if len(paths) > 1 and file.resolve() in seen:
            raise InputError(f"The input has {file} twice. Leave one out.")
        seen.add(file.resolve())
    others = f" and {counted(len(paths) - 1, 'other')}" if len(paths) > 1 else ""
    label = shown(paths[0]) + others
    has_parquet = any(file.exists() and is_parquet(file) for file in files)
    may_be_statements = 1 < len(files) <= MOST_STATEMENTS and not (has_parquet and len(paths) == 1)
    if may_be_statements and (statements := open_statements(files, options, label)):
        return statements
    if has_parquet:
        if len(paths) == 1:
            return ParquetSource(paths[0], options)
        files = [Path(os.path.abspath(file)) for file in files]  # noqa: PTH100 (links stay)
        return ParquetSource(Path(os.path.commonpath(files)), options, files)
    parts = []
    for file in files:
        if not isinstance(part := _open_file(file, replace(options, is_part=True)), TextSource):
            raise InputError(
                f"Several files are read as one if they are Parquet, text or workbooks, and {file} "
                "is none. Name it alone."
            )
        parts.append(part)
    hidden = [note for found in listings for note in found.notes]
    return SeveralSource(parts, label, options, hidden)


def _open_file(path: Path, options: SourceOptions[HeaderT]) -> Source[HeaderT]:
    start = _first_bytes(path)
    if start.startswith(b"PAR1") or path.suffix.lower() == ".parquet":
        from obligor.tables.parquet import ParquetSource

        return ParquetSource(path, options)
    if source := open_statistical(path, options, start):
        return source
    if start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        from obligor.tables.formats.ipc import IpcSource

        return IpcSource(path, options, is_stream=not start.startswith(b"ARROW1"))
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) and path.suffix.lower() != ".zip":
        from obligor.tables.formats.text.workbook import WorkbookSource

        return WorkbookSource(path, options)
    from obligor.tables.formats.text.opening import open_text

    return open_text(path, options)


def _first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
        with path.open("rb") as file:
            start = file.read(16)
    except FileNotFoundError:
        beside = [entry.name for entry in path.parent.glob("*")]
        raise InputError(f"There is no file {path}.{suggestion(path.name, beside)}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not start:
        raise InputError(f"{path} is empty. Export or copy it again.")
    return start
