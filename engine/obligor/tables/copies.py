"""Stand-ins for an input, so that further passes need not read it again."""

import contextlib
import pickle
import tempfile
import weakref
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from obligor.system.atomic import writing
from obligor.system.threads import read_ahead
from obligor.tables.batch import ArrowBatch, Batch
from obligor.tables.glossary import HeaderT
from obligor.tables.source import Source
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import HOST

MOST_BYTES_IN_MEMORY = 64 << 20


class _Copy(Source[HeaderT]):
    def __init__(self, original: Source[HeaderT]) -> None:
        super().__init__(original.label, original.options)
        self.columns, self._original = original.columns, original

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self._original.notes + super().notes))

    def _rows_of_data(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        return batches  # the original has numbered and filtered them


class HeldSource(_Copy[HeaderT]):
    """All rows as one `batch` in memory, which need not have other columns than `names`."""

    is_frame = True

    def __init__(self, original: Source[HeaderT], names: Collection[str] | None) -> None:
        super().__init__(original)
        self.batch = original.whole(None if names is None else list(names))

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        yield self.batch


class SpooledSource(_Copy[HeaderT]):
    """Some columns of all rows, in a temporary file that has no name. None stands for all."""

    def __init__(self, original: Source[HeaderT], names: Collection[str] | None) -> None:
        super().__init__(original)
        self._file = tempfile.SpooledTemporaryFile(MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._count = original.with_retries(lambda: self._write(names))

    def _write(self, names: Collection[str] | None) -> int:
        self._file.seek(0)
        count, original = 0, self._original
        batches = read_ahead(original.stream(HOST, names), original.interrupt)
        with contextlib.closing(batches):
            for batch in batches:
                assert isinstance(batch, ArrowBatch), "on the host, a file gives Arrow's tables"
                table = batch.frame if names is None else batch.frame.select(list(names))
                # A pickled table would hold all of each buffer that it has a slice of.
                with pa.ipc.new_stream(rows := pa.BufferOutputStream(), table.schema) as writer:
                    writer.write_table(table)
                with writing(Path(tempfile.gettempdir())):
                    stored = batch.first_row, replace(batch, frame=rows.getvalue())
                    pickle.dump(stored, self._file, pickle.HIGHEST_PROTOCOL)
                count += 1
        return count

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        self._file.seek(0)
        for done in range(1, self._count + 1):
            first_row, batch = pickle.load(self._file)
            batch.frame, batch.first_row = pa.ipc.open_stream(batch.frame).read_all(), first_row
            self.progress = done / self._count
            yield batch
