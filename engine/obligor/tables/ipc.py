"""Reading Arrow's own file and stream formats (Feather version 2 among them)."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from obligor.tables.batch import ArrowBatch, Batch
from obligor.tables.columns import Columns
from obligor.tables.options import ReadOptions
from obligor.tables.source import BATCH_ROWS, Source, reading
from obligor_kernels.backend import Backend


class IpcSource(Source):
    def __init__(self, path: Path, options: ReadOptions, is_stream: bool) -> None:
        super().__init__(str(path), options)
        self._path = path
        self._open = pa.ipc.open_stream if is_stream else pa.ipc.open_file
        with reading(self.label), pa.OSFile(str(path)) as file:
            self._schema = self._open(file).schema
        self.columns = Columns.of_file(self._schema.names, options, self.label)

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        with reading(self.label), pa.OSFile(str(self._path)) as file:
            reader = self._open(file)
            if hasattr(reader, "get_batch"):
                reader = map(reader.get_batch, range(reader.num_record_batches))
            waiting: list[pa.RecordBatch] = []
            rows = bytes_read = 0
            for stored in reader:
                stored.validate(full=True)  # nothing else guards against damaged offsets
                bytes_read += stored.nbytes
                self.progress = min(1.0, bytes_read / file.size())
                for start in range(0, len(stored), BATCH_ROWS):
                    if rows >= BATCH_ROWS // 2:
                        yield self._batch(waiting)
                        waiting, rows = [], 0
                    waiting.append(stored.slice(start, BATCH_ROWS))
                    rows += len(waiting[-1])
            yield self._batch(waiting)

    def _batch(self, pieces: list[pa.RecordBatch]) -> Batch:
        table = pa.Table.from_batches(pieces, self._schema)
        return ArrowBatch(table.rename_columns(self.columns.names), self.options)
