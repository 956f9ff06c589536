"""Stand-ins for an input, so that further passes need not read it again."""

import collections
import contextlib
from collections.abc import Collection, Iterator
from dataclasses import replace

import pyarrow as pa

from obligor.system.scratch import ScratchFile
from obligor.system.threads import read_ahead
from obligor.tables.batch import ArrowBatch, Batch
from obligor.tables.glossary import HeaderT
from obligor.tables.source import Source
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import HOST


class _Copy(Source[HeaderT]):
    def __init__(self, original: Source[HeaderT]) -> None:
        super().__init__(original.label, original.options)
        self.columns, self._original = original.columns, original

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self._original.notes + super().notes))

    def note_on_text(self, name: str) -> str | None:
        return self._original.note_on_text(name)

    def _rows_of_data(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        for batch in batches:  # which the original has numbered and filtered
            batch.notations = self._original.notations
            yield batch


class HeldSource(_Copy[HeaderT]):
    """A source that holds all rows as one `batch`, which may have only the columns `names`."""

    is_frame = True

    def __init__(self, original: Source[HeaderT], names: Collection[str] | None) -> None:
        super().__init__(original)
        self.batch = original.whole(None if names is None else list(names))

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        yield self.batch.afresh()


class SpooledSource(_Copy[HeaderT]):
    """A source that keeps its rows in a nameless temporary file, which the first reading fills.

    The columns `names` are read, so that a row of totals can be known by its sums, and those that
    are not `unused` are kept. None stands for all columns.
    """

    def __init__(
        self,
        original: Source[HeaderT],
        names: Collection[str] | None = None,
        unused: Collection[str] = (),
    ) -> None:
        super().__init__(original)
        self._file = ScratchFile()
        self._kept = None if names is None else [name for name in names if name not in unused]
        self._names = names
        # Each batch without its frame, with its first row and the frame's bytes.
        self._blanks: list[tuple[ArrowBatch, int, int]] | None = None

    def fill(self) -> None:
        """Take the first reading now, so that no later one has to start again."""
        self._original.with_retries(lambda: collections.deque(self.batches(), 0))

    def interrupt(self) -> None:
        self._original.interrupt()

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        return self._copying() if self._blanks is None else self._copied(self._blanks)

    def _copying(self) -> Iterator[Batch]:
        self._file = ScratchFile()
        blanks, original = [], self._original
        batches = read_ahead(original.stream(HOST, self._names), original.interrupt)
        with contextlib.closing(batches):
            for batch in batches:
                assert isinstance(batch, ArrowBatch), "on the host, a file gives Arrow's tables"
                table = batch.frame if self._kept is None else batch.frame.select(self._kept)
                self.progress, content = original.progress, pa.BufferOutputStream()
                with pa.ipc.new_stream(content, table.schema) as writer:
                    writer.write_table(table)
                blanks.append((replace(batch, frame=None), batch.first_row, content.tell()))
                self._file.append(content.getvalue())
                yield batch
        self._blanks = blanks

    def _copied(self, blanks: list[tuple[ArrowBatch, int, int]]) -> Iterator[Batch]:
        start = 0
        for done, (blank, first_row, size) in enumerate(blanks, 1):
            self._file.read_into(content := pa.allocate_buffer(size), start)
            start += size
            batch = replace(blank, frame=pa.ipc.open_stream(content).read_all())
            batch.first_row, self.progress = first_row, done / len(blanks)
            yield batch
