"""A night's inputs: their pieces, and what tells whether a piece has changed."""

from pathlib import Path
from typing import Any

import obligor
from obligor.errors import InputError
from obligor.runs import parts
from obligor.runs.config import (
    Config,
)
from obligor.tables.opening import expanded
from obligor.tables.pieces import PIECE_ROWS, Piece, pieces_of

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


def night_pieces(config: Config, root: Path, row_by_row: bool) -> list[Piece]:
    paths = [Path(path) for path in expanded(config["input"])]
    for path in paths:
        if path.resolve() in (root.resolve(), *root.resolve().parents):
            raise InputError(f"The output folder lies in the input {path}. Move it elsewhere.")
    # A folder is a Parquet data set, or else a set of files that stand each for itself.
    files = [file for path in paths for file in (_loose_files(path) or [path])]
    rows = (config["part_rows"] or PIECE_ROWS) if row_by_row else None
    unique = dict.fromkeys(file.resolve() for file in files)
    return [piece for file in unique for piece in pieces_of(file, config.reading, rows)]


def piece_digests(
    config: Config, pieces: list[Piece], inputs: list[dict[str, Any]], files: list[dict[str, Any]]
) -> list[str]:
    content = {f["path"]: f["sha256"] for f in inputs + files}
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


def stamps_of(pieces: list[Piece]) -> dict[Path, tuple[int, int]]:
    return {
        file: (file.stat().st_size, file.stat().st_mtime_ns)
        for piece in pieces
        for file in piece.files
    }
