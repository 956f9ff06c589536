"""Several files of text as one table. Their cells are typed together, as if they were one file."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from obligor.errors import InputError
from obligor.tables.formats.text.header_row import Header
from obligor.tables.formats.text.stream import PIECE_BYTES
from obligor.tables.formats.text.typed import Cells, TextSource
from obligor.tables.glossary import HeaderT, SourceOptions
from obligor.tables.source import reading
from obligor.words import some_of


class SeveralSource(TextSource[HeaderT]):
    def __init__(
        self,
        parts: Sequence[TextSource[HeaderT]],
        label: str,
        options: SourceOptions[HeaderT],
        notes: list[str],
    ) -> None:
        super().__init__(label, options)
        self._listing_notes = notes
        self._parts, self.points_may_group = parts, parts[0].points_may_group
        self.adopt(Header(list({n: None for part in parts for n in part.columns.names}), 0))
        self._gaps: dict[str, str] = {}  # for each column that some file lacks, the first such file
        for part in parts:
            self._check(part)

    @property
    def notes(self) -> list[str]:
        notes = [f"{part.label}: {note}" for part in self._parts for note in part.notes]
        if self._gaps:
            listed = some_of([f"{name} in {file}" for name, file in self._gaps.items()], 3)
            notes.append(f"Left empty the columns that a file lacks: {listed}.")
        return self._listing_notes + notes + super().notes

    def cells(self) -> Iterator[Cells]:
        """Yield the cells of all files, with small files joined into one batch."""
        waiting: list[Cells] = []
        size = 0
        for cells in self._aligned():
            waiting.append(cells)
            if (size := size + cells.text.nbytes) >= PIECE_BYTES // 2:
                yield _joined(waiting)
                waiting, size = [], 0
        if waiting:
            yield _joined(waiting)

    def _aligned(self) -> Iterator[Cells]:
        names = self.columns.names
        for done, part in enumerate(self._parts):
            part.threads, part.remarks, part.blank_rows = self.threads, [], 0
            with reading(part.label):
                for text, literal, _ in part.cells():
                    self.progress = (done + (part.progress or 0)) / len(self._parts)
                    present, empty = set(text.column_names), pa.nulls(len(text), pa.string())
                    columns = [text[name] if name in present else empty for name in names]
                    yield Cells(pa.table(columns, names), literal)

    def _check(self, part: TextSource[HeaderT]) -> None:
        if part.points_may_group != self.points_may_group and not self.options.decimal:
            raise InputError(
                f"Only one of {self._parts[0].label} and {part.label} has semicolons, so their "
                "decimal marks may differ. Save them alike, or give --decimal."
            )
        for name in self.columns.names:
            if name in part.columns.names:
                continue
            if self.columns.is_known(name):
                raise InputError(
                    f"{part.label} has no column {name}, which another file of the input has. "
                    "Give all the same header, or read them one by one."
                )
            self._gaps.setdefault(name, part.label)


def _joined(batches: list[Cells]) -> Cells:
    literal = {
        name: np.concatenate([own.get(name, np.zeros(len(text), bool)) for text, own, _ in batches])
        for name in {name for cells in batches for name in cells.literal}
    }
    return Cells(pa.concat_tables(cells.text for cells in batches), literal)
