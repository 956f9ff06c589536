"""A night's inputs: their pieces, and what tells whether a piece has changed."""

import contextlib
import datetime
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from obligor.errors import InputError
from obligor.nightly import parts
from obligor.nightly.config import Config
from obligor.nightly.manifest import Fingerprint, Manifest, by_content, files_of
from obligor.tables.opening import expanded
from obligor.tables.parquet import parquet_files
from obligor.tables.pieces import PIECE_ROWS, Piece, pieces_of
from obligor.tables.source import reading
from obligor.versions import __version__
from obligor.words import counted
from obligor.workers import Workers
from obligor_kernels.backend import Backend

# These change where and how a night is made or judged, but no row of it.
_NOT_IN_DIGEST = {"input", "output", "checks", "device", "threads"}
_NOT_IN_DIGEST |= {"scenarios", "sensitivities", "pd_floor", "lgd"}


@dataclass(frozen=True)
class Inputs:
    pieces: list[Piece]
    digests: list[str]  # of all that each piece's rows depend on
    books: list[Fingerprint]  # of the pieces' files
    others: list[Fingerprint]  # of the model, the scale and the scenarios
    stamps: dict[Path, tuple[int, int]]
    notes: list[str]

    @classmethod
    def of(cls, config: Config, row_by_row: bool, workers: Workers) -> "Inputs":
        pieces, notes = _pieces(config, row_by_row), []
        if config.audited:  # a folder or a pattern may have gained files since
            recorded = {Path(file["path"]) for file in config.audited["inputs"]}
            later = {piece.file for piece in pieces if recorded.isdisjoint(piece.files)}
            if later and (others := [piece for piece in pieces if piece.file not in later]):
                pieces = others
                notes = [f"Left out {counted(len(later), 'file')} that the night did not have."]
        stamps = {file: _stamp(file) for piece in pieces for file in piece.files}
        jobs = [partial(_fingerprint, file) for file in stamps]
        books = list(workers.hosts.results(jobs, overlap=True))
        named = [_fingerprint(file) for file in _named_files(config)]
        return cls(pieces, _digests(config, pieces, books, named), books, named, stamps, notes)

    def changed_file(self) -> Path | None:
        """One that was written to after its fingerprint was begun."""
        return next((file for file, stamp in self.stamps.items() if _stamp(file) != stamp), None)


def fingerprints_now(config: Config, night: Manifest) -> list[Fingerprint]:
    """Of the files that `config` finds. One that is untouched since `night` is not read again."""
    recorded = {Path(file["path"]): file for file in files_of(night)}
    started = datetime.datetime.fromisoformat(night["started"]).timestamp()
    files = _named_files(config)
    for pattern in config["input"]:
        with contextlib.suppress(InputError):  # its files are gone
            files += [file for path in _origins(pattern) for file in parquet_files(path)]

    def untouched(file: Path) -> bool:
        return file in recorded and file.stat().st_ctime < started  # a copy can keep its mtime

    return [recorded[f] if untouched(f) else _fingerprint(f) for f in files if f.is_file()]


def _origins(pattern: str) -> Iterator[Path]:
    """A folder is a Parquet data set, or else a set of files that stand each for itself."""
    for path in map(Path, expanded(pattern)):
        files = sorted(f for f in path.glob("[!._]*") if f.is_file())
        loose = any(file.suffix not in (".parquet", ".pq", "") for file in files)
        yield from (file.resolve() for file in (files if loose else [path]))


def _pieces(config: Config, row_by_row: bool) -> list[Piece]:
    root = Path(config["output"]).resolve()
    for path in map(Path, expanded(config["input"])):
        if root.is_relative_to(path.resolve()):
            raise InputError(f"The output folder lies in the input {path}. Move it elsewhere.")
    origins = dict.fromkeys(origin for pattern in config["input"] for origin in _origins(pattern))
    for origin in origins:
        if folder := next((parent for parent in origin.parents if parent in origins), None):
            raise InputError(f"The input has both {folder} and {origin} in it. Leave one out.")
    rows = (config["part_rows"] or PIECE_ROWS) if row_by_row else None
    return [piece for origin in origins for piece in pieces_of(origin, config.reading, rows)]


def _named_files(config: Config) -> list[Path]:
    """The model, the scale and the scenarios. Built-in ones aside, their names are absolute."""
    files: list[Path] = []
    for name in filter(None, [config["model"], config["scale"], *(config["scenarios"] or [])]):
        with contextlib.suppress(InputError):  # a pattern whose files are gone
            files += map(Path, expanded(name))
    return [file for file in files if file.is_absolute() and file.is_file()]


def _digests(
    config: Config, pieces: list[Piece], books: list[Fingerprint], named: list[Fingerprint]
) -> list[str]:
    content = {file["path"]: file["sha256"] for file in books}
    shared = __version__, by_content(config.values, named, _NOT_IN_DIGEST)
    return [
        parts.digest(shared, [content[str(file)] for file in piece.files], piece.extent)
        for piece in pieces
    ]


def _stamp(file: Path) -> tuple[int, int]:
    with reading(str(file)):
        status = file.stat()
    return status.st_size, status.st_mtime_ns


def _fingerprint(path: Path, _: Backend | None = None) -> Fingerprint:
    with reading(str(path)), path.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        return {"path": str(path), "bytes": file.tell(), "sha256": sha256}
