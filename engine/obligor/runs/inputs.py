"""A night's inputs: their pieces, and what tells whether a piece has changed."""

import hashlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import obligor
from obligor.errors import InputError
from obligor.runs import parts
from obligor.runs.config import Config
from obligor.runs.workers import Workers
from obligor.tables.opening import expanded
from obligor.tables.pieces import PIECE_ROWS, Piece, pieces_of
from obligor.tables.source import reading
from obligor_kernels.backend import Backend

Fingerprint = dict[str, Any]  # path, bytes, sha256

# These change where and how a night is made or judged, but no row of it.
_NO_EFFECT_ON_ROWS = {
    "input",
    "output",
    "model",
    "scale",
    "scenarios",
    "sensitivities",
    "pd_floor",
    "lgd",
    "checks",
    "device",
    "threads",
}


@dataclass(frozen=True)
class Inputs:
    pieces: list[Piece]
    digests: list[str]  # of all that each piece's rows depend on
    books: list[Fingerprint]  # of the pieces' files
    others: list[Fingerprint]  # of the model, the scale and the scenarios
    stamps: dict[Path, tuple[int, int]]

    @classmethod
    def of(cls, config: Config, root: Path, row_by_row: bool, workers: Workers) -> "Inputs":
        pieces = _pieces(config, root, row_by_row)
        stamps = {file: _stamp(file) for piece in pieces for file in piece.files}
        jobs = [partial(_fingerprint, file) for file in stamps]
        books = list(workers.hosts.results(jobs, overlap=True))
        named = [config["model"], config["scale"], *(config["scenarios"] or [])]
        others = [_fingerprint(Path(name)) for name in named if name and Path(name).is_file()]
        return cls(pieces, _digests(config, pieces, books + others), books, others, stamps)

    def changed_file(self) -> Path | None:
        """One that was written to after its fingerprint was begun."""
        return next((file for file, stamp in self.stamps.items() if _stamp(file) != stamp), None)


def _pieces(config: Config, root: Path, row_by_row: bool) -> list[Piece]:
    paths = [Path(path) for path in expanded(config["input"])]
    for path in paths:
        if path.resolve() in (root.resolve(), *root.resolve().parents):
            raise InputError(f"The output folder lies in the input {path}. Move it elsewhere.")
    # A folder is a Parquet data set, or else a set of files that stand each for itself.
    files = [file for path in paths for file in (_loose_files(path) or [path])]
    rows = (config["part_rows"] or PIECE_ROWS) if row_by_row else None
    unique = dict.fromkeys(file.resolve() for file in files)
    return [piece for file in unique for piece in pieces_of(file, config.reading, rows)]


def _digests(config: Config, pieces: list[Piece], files: list[Fingerprint]) -> list[str]:
    content = {file["path"]: file["sha256"] for file in files}
    settings = {key: value for key, value in config.values.items() if key not in _NO_EFFECT_ON_ROWS}
    shared = (
        obligor.__version__,
        settings,
        content.get(config["model"]),
        content.get(config["scale"], config["scale"]),
    )
    return [
        parts.digest(shared, [content[str(f)] for f in piece.files], piece.extent)
        for piece in pieces
    ]


def _loose_files(path: Path) -> list[Path]:
    files = (
        sorted(f for f in path.iterdir() if f.is_file() and f.name[0] not in "._")
        if path.is_dir()
        else []
    )
    return files if any(file.suffix not in (".parquet", ".pq", "") for file in files) else []


def _stamp(file: Path) -> tuple[int, int]:
    with reading(str(file)):
        status = file.stat()
    return status.st_size, status.st_mtime_ns


def _fingerprint(path: Path, _: Backend | None = None) -> Fingerprint:
    with reading(str(path)), path.open("rb") as file:
        sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        return {"path": str(path), "bytes": file.tell(), "sha256": sha256}
