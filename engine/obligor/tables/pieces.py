"""An input cut into pieces that another process can open by itself."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from obligor.tables.opening import is_path, open_source
from obligor.tables.options import ReadOptions
from obligor.tables.parquet import ParquetSource, parquet_files
from obligor.tables.source import Source

PIECE_ROWS = 1 << 21


@dataclass(frozen=True)
class Piece:
    """Some row groups of a Parquet file, or the whole of any other input."""

    origin: Any  # a path, or a frame
    options: ReadOptions
    excerpt: ParquetSource | None = None

    @property
    def files(self) -> list[Path]:
        return (
            [fragment.path for fragment in self.excerpt.fragments]
            if self.excerpt
            else parquet_files(self.origin)
        )

    @property
    def file(self) -> Path:
        return self.files[0]

    @property
    def label(self) -> str:
        return self.excerpt.columns.label if self.excerpt else str(self.origin)

    @property
    def extent(self) -> str:
        """With the content of its files, this tells the piece from any other."""
        if not self.excerpt:
            return str(self.origin)
        [fragment] = self.excerpt.fragments
        return f"{fragment.path} {fragment.groups} {self.excerpt.schema}"

    def open(self) -> Source:
        return self.excerpt or open_source(self.origin, self.options)


def pieces_of(origin: Any, options: ReadOptions, rows: int | None) -> list[Piece]:
    """Pieces of about `rows` rows each, where the format allows it; with None, one piece."""
    piece = Piece(Path(origin).expanduser().resolve() if is_path(origin) else origin, options)
    source = piece.open()
    if not isinstance(source, ParquetSource) or rows is None:
        return [piece]
    return [replace(piece, excerpt=excerpt) for excerpt in source.excerpts(rows)]
