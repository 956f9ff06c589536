"""An input cut into portions that another process can open by itself."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from obligor.columns.columns import Columns
from obligor.columns.options import ReadOptions
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.system.paths import expanded, input_path, is_path, shown
from obligor.tables.folders import listing
from obligor.tables.opening import MOST_STATEMENTS, open_source, open_statements
from obligor.tables.parquet import ParquetSource
from obligor.tables.values.survey import Survey

PORTION_ROWS = 1 << 21


@runtime_checkable
class Openable(Protocol):
    def open(self) -> Source: ...


Origin = Source | Openable  # of some rows; only what is `Openable` can travel to another process


def opened(origin: Origin) -> Source:
    return origin.open() if isinstance(origin, Openable) else origin


@dataclass(frozen=True)
class Portion:
    """Some row groups of a Parquet file, or the whole of any other input."""

    given: Any  # a path, a list of them, or a frame
    options: ReadOptions
    excerpt: ParquetSource[Columns] | None = None

    @property
    def files(self) -> list[Path]:
        if self.excerpt:
            return [fragment.path for fragment in self.excerpt.fragments]
        paths = self.given if isinstance(self.given, list) else [self.given]
        return [file for path in paths for file in listing(path).files]

    @property
    def file(self) -> Path:
        return self.files[0]

    @property
    def label(self) -> str:
        return self.excerpt.columns.label if self.excerpt else shown(self.file)

    @property
    def extent(self) -> str:
        """Return a text that, with the content of its files, identifies the portion."""
        if not self.excerpt:
            return str(self.given)
        stretches = (f"{fragment.path} {fragment.groups}" for fragment in self.excerpt.fragments)
        return f"{' '.join(stretches)} {self.excerpt.schema}"

    def open(self) -> Source:
        return self.excerpt or open_source(self.given, self.options)


def portions_of(
    given: Any, options: ReadOptions, rows: int | None, files: Sequence[Path] = ()
) -> list[Portion]:
    """Split an input into portions of about `rows` rows, if its format allows and `rows` is set.

    `files` are the Parquet files of a folder that has others too.
    """
    found = [input_path(each).resolve() if is_path(each) else each for each in expanded(given)]
    portion = Portion(found[0] if len(found) == 1 else found, options)
    source = ParquetSource(portion.given, options, files) if files else portion.open()
    if not isinstance(source, ParquetSource):
        return [portion]
    excerpts = [source] if rows is None else source.excerpts(rows)
    return [replace(portion, excerpt=excerpt) for excerpt in excerpts]


def portions_of_several(
    data_sets: Sequence[tuple[Path, Sequence[Path]]], options: ReadOptions, rows: int | None
) -> list[Portion]:
    """Return the portions of files and folders that are opened apart, and are one input.

    Each data set is a path with its Parquet files, or with none if the path is a file.
    """
    paths = [path for path, _ in data_sets]
    if 1 < len(paths) <= MOST_STATEMENTS and not any(files for _, files in data_sets):
        with contextlib.suppress(InputError):  # which each file raises again, under its own name
            if open_statements(paths, options, ""):
                return [Portion(paths, options)]
    if len(paths) > 1:
        sources = (portions_of(path, options, None, files)[0].open() for path, files in data_sets)
        survey = functools.reduce(Survey.add, (source.survey() for source in sources))
        options = replace(options, notations={**survey.notations(options), **options.notations})
    return [
        portion for path, files in data_sets for portion in portions_of(path, options, rows, files)
    ]
