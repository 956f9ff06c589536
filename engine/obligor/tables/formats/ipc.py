"""Reading Arrow's own file and stream formats (Feather version 2 among them)."""

import os
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from obligor.tables.batch import ArrowBatch, Batch
from obligor.tables.counted_index import CountedIndex
from obligor.tables.glossary import HeaderT, SourceOptions
from obligor.tables.source import Source, reading, regrouped
from obligor.tables.values.periods import table_with_dates
from obligor_kernels.backend import Backend

END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


class IpcSource(Source[HeaderT]):
    def __init__(self, path: Path, options: SourceOptions[HeaderT], is_stream: bool) -> None:
        super().__init__(str(path), options)
        self._path = path
        self._open = pa.ipc.open_stream if is_stream else pa.ipc.open_file
        with reading(self.label), pa.OSFile(str(path)) as file:
            self._schema = self._open(file).schema
            self._index = None
            # Only such an index needs a pass to count the rows.
            if CountedIndex.stored_in(self._schema):
                self._index = CountedIndex.of(self._schema, sum(map(len, self._stored(file))))
        names = [*self._schema.names, self._index.name] if self._index else self._schema.names
        self.columns = options.header(names, self.label)
        with reading(self.label), path.open("rb") as content:
            content.seek(-len(END_OF_STREAM), os.SEEK_END)
            self._lacks_its_end = is_stream and content.read() != END_OF_STREAM

    @property
    def notes(self) -> list[str]:
        if not self._lacks_its_end:
            return super().notes
        cut = f"{self.label} lacks the mark that ends an Arrow stream, so it may be cut off."
        return [f"{cut} Check the number of rows.", *super().notes]

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        with reading(self.label), pa.OSFile(str(self._path)) as file:
            first_row = 0
            for table in regrouped(self._checked(file), backend.batch_scale if backend else 1):
                whole = self._index.added_to(table, first_row) if self._index else table
                first_row += len(table)
                named = table_with_dates(whole).rename_columns(self.columns.names)
                yield ArrowBatch(named, self.options)

    def _checked(self, file: pa.NativeFile) -> Iterator[pa.Table]:
        yield pa.Table.from_batches([], self._schema)
        bytes_read = 0
        for stored in self._stored(file):
            stored.validate(full=True)  # nothing else guards against damaged offsets
            bytes_read += stored.nbytes
            self.progress = min(1.0, bytes_read / file.size())
            yield pa.Table.from_batches([stored])

    def _stored(self, file: pa.NativeFile) -> Iterator[pa.RecordBatch]:
        file.seek(0)
        reader = self._open(file)
        if hasattr(reader, "get_batch"):
            return map(reader.get_batch, range(reader.num_record_batches))
        return iter(reader)
