"""Rows that come batch by batch, and only once: a query, a LazyFrame or any Arrow stream."""

import contextlib
import itertools
import sys
import weakref
from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from obligor.errors import InputError, ObligorError
from obligor.tables.batch import ArrowBatch, Batch
from obligor.tables.counted_index import CountedIndex
from obligor.tables.frames import frame_batch, is_lazy, library_of
from obligor.tables.glossary import HeaderT, SourceOptions
from obligor.tables.notations import survey_of
from obligor.tables.source import BATCH_ROWS, FrameSource, Source, empty_table, regrouped
from obligor_kernels.backend import Backend


@dataclass(frozen=True)
class Stream:
    tables: Callable[[], Generator[pa.Table, None, None]]  # at least one, all of one schema
    label: str | None = None  # None for what a program hands in, which counts as a frame
    interrupt: Callable[[], None] = lambda: None


def is_stream(source: Any) -> bool:
    """Return whether `source` is a stream, whose rows need not all be in memory."""
    is_held = library_of(source) or isinstance(source, pa.Table | pa.RecordBatch)
    is_arrows = hasattr(source, "__arrow_c_stream__") and not (is_held or hasattr(source, "dtype"))
    return isinstance(source, Stream) or is_lazy(source) or is_arrows


def tables_of(reader: pa.RecordBatchReader) -> Iterator[pa.Table]:
    """Yield the reader's tables, after an empty one that ensures there is always a table."""
    yield empty_table(reader.schema)
    yield from map(pa.table, reader)


def open_stream(source: Any, options: SourceOptions[HeaderT]) -> Source[HeaderT]:
    if isinstance(source, Stream):
        return StreamSource(source, options)
    if is_lazy(source):
        return StreamSource(Stream(partial(_collected, source)), options)
    with _failing():
        reader = pa.RecordBatchReader.from_stream(source)
    if CountedIndex.stored_in(reader.schema):  # which only the number of rows can restore
        return FrameSource(reader, options, keep_index=False)
    return StreamSource(Stream(partial(_read, reader)), options)


class StreamSource(Source[HeaderT]):
    can_be_read_again = False

    def __init__(self, stream: Stream, options: SourceOptions[HeaderT]) -> None:
        super().__init__(stream.label or "The frame", options)
        self.progress = None
        tables = stream.tables()
        weakref.finalize(self, tables.close)
        first = next(tables)
        self._tables: Iterator[pa.Table] | None = itertools.chain([first], tables)
        self._close = tables.close
        self._interrupt = stream.interrupt
        if stream.label:
            self.columns = options.header(first.column_names, self.label)
        else:
            self.columns = options.header(
                frame_batch(first, options).names, self.label, of_file=False
            )
        self._first = ArrowBatch(pa.table({}))

    def interrupt(self) -> None:
        self._interrupt()

    def _for_survey(self, names: Collection[str]) -> list[Batch]:
        """Return the first batch.

        A stream cannot be read ahead, so later rows must agree with it.
        """
        return [self._first]

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        for table in regrouped(self._pass(), backend.batch_scale if backend else 1):
            batch = ArrowBatch(table.rename_columns(self.columns.names), self.options)
            self._first = self._first if len(self._first) else batch
            self._hold_to_first_rows(batch)
            yield batch

    def _hold_to_first_rows(self, batch: Batch) -> None:
        known = self.notations.known.keys() - self.options.notations.keys()
        for name, own in survey_of([batch.texts(known)], self.columns).evidence.items():
            decided = self.notations.known[name].decimal
            if own.mark and decided and own.mark != decided and not self.options.sure_decimal:
                raise InputError(
                    f"{own.examples[own.mark]!r} in {name} has a decimal {own.mark}, unlike the "
                    f"first rows of {self.label}. Say what the decimal mark is, with --decimal."
                )

    def _pass(self) -> Iterator[pa.Table]:
        tables, self._tables = self._tables, None
        if tables is None:
            raise ObligorError(
                f"Memory ran out, and {self.label} cannot be read again in smaller batches. "
                "Free some, or use --device cpu."
            )
        try:
            yield from tables
        finally:
            self._close()


def _read(reader: pa.RecordBatchReader) -> Generator[pa.Table, None, None]:
    with _failing():
        yield from tables_of(reader)


def _collected(lazy: Any) -> Generator[pa.Table, None, None]:
    with _failing(sys.modules["polars"].exceptions.PolarsError):
        yield lazy.clear().collect().to_arrow()
        for frame in lazy.collect_batches(chunk_size=BATCH_ROWS):
            yield frame.to_arrow()


@contextlib.contextmanager
def _failing(*theirs: type[Exception]) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (OSError, pa.ArrowException, *theirs) as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"The stream broke off: {cause}. Mend what feeds it.") from error
