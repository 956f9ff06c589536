"""From a path or a frame to the `Source` that can read it. Content decides, not the suffix."""

from pathlib import Path
from typing import Any

from obligor.errors import InputError
from obligor.tables.options import ReadOptions
from obligor.tables.paths import input_path, is_path
from obligor.tables.source import FrameSource, Source
from obligor.words import suggestion


def open_source(source: Any, options: ReadOptions, keep_index: bool = False) -> Source:
    """A frame's named index counts as columns. With `keep_index`, results have it as an index."""
    if not is_path(source):
        return FrameSource(source, options, keep_index)
    path = input_path(source)
    start = b"PAR1" if path.is_dir() else _first_bytes(path)
    if start.startswith(b"PAR1") or path.suffix.lower() == ".parquet":
        from obligor.tables.parquet import ParquetSource

        return ParquetSource(path, options)
    if start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        from obligor.tables.ipc import IpcSource

        return IpcSource(path, options, is_stream=not start.startswith(b"ARROW1"))
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) and path.suffix.lower() != ".zip":
        from obligor.tables.text.workbook import WorkbookSource

        return WorkbookSource(path, options)
    from obligor.tables.text.opening import open_text

    return open_text(path, options)


def _first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
        with path.open("rb") as file:
            start = file.read(8)
    except FileNotFoundError:
        beside = [entry.name for entry in path.parent.glob("*")]
        raise InputError(f"There is no file {path}.{suggestion(path.name, beside)}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not start:
        raise InputError(f"{path} is empty. Export or copy it again.")
    return start
