"""An input cut into pieces that another process can open by itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from obligor.columns.columns import Columns
from obligor.columns.options import ReadOptions
from obligor.columns.source import Source
from obligor.system.paths import expanded, input_path, is_path, shown
from obligor.tables.folders import listing
from obligor.tables.opening import open_source
from obligor.tables.parquet import ParquetSource

PIECE_ROWS = 1 << 21


@runtime_checkable
class Openable(Protocol):
    def open(self) -> Source: ...


Origin = Source | Openable  # of some rows; only what is `Openable` can travel to another process


def opened(origin: Origin) -> Source:
    return origin.open() if isinstance(origin, Openable) else origin


@dataclass(frozen=True)
class Piece:
    """Some row groups of a Parquet file, or the whole of any other input."""

    given: Any  # a path, a list of them, or a frame
    options: ReadOptions
    excerpt: ParquetSource[Columns] | None = None

    @property
    def files(self) -> list[Path]:
        if self.excerpt:
            return [fragment.path for fragment in self.excerpt.fragments]
        return listing(self.given).files

    @property
    def file(self) -> Path:
        return self.files[0]

    @property
    def label(self) -> str:
        return self.excerpt.columns.label if self.excerpt else shown(self.given)

    @property
    def extent(self) -> str:
        """With the content of its files, this tells the piece from any other."""
        if not self.excerpt:
            return str(self.given)
        stretches = (f"{fragment.path} {fragment.groups}" for fragment in self.excerpt.fragments)
        return f"{' '.join(stretches)} {self.excerpt.schema}"

    def open(self) -> Source:
        return self.excerpt or open_source(self.given, self.options)


def pieces_of(
    given: Any, options: ReadOptions, rows: int | None, files: Sequence[Path] = ()
) -> list[Piece]:
    """Pieces of about `rows` rows each, where the format allows it; with None, one piece.

    `files` are the Parquet files of a folder that has others too.
    """
    found = [input_path(each).resolve() if is_path(each) else each for each in expanded(given)]
    piece = Piece(found[0] if len(found) == 1 else found, options)
    source = ParquetSource(piece.given, options, files) if files else piece.open()
    if not isinstance(source, ParquetSource):
        return [piece]
    excerpts = [source] if rows is None else source.excerpts(rows)
    return [replace(piece, excerpt=excerpt) for excerpt in excerpts]
