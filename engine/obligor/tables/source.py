"""An input, whatever its format, as a stream of batches."""

import contextlib
import copy
import csv
import gc
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import pyarrow as pa

from obligor.errors import InputError, ObligorError, first_line, machine_failures
from obligor.system.paths import shown
from obligor.system.stamps import Stamps
from obligor.system.threads import for_one_stage
from obligor.tables.batch import ArrowBatch, Batch, IndexedBatch
from obligor.tables.frames import frame_batch
from obligor.tables.glossary import Content, HeaderT, SourceOptions
from obligor.tables.notations import Notations, survey_of
from obligor.tables.options import DateOrder, DecimalMark, Notation
from obligor.tables.passage import Passage
from obligor.tables.values.survey import Survey
from obligor_kernels.backend import Backend, usable_cores
from obligor_kernels.cpu.backend import HOST

# Large enough to hide the cost of Python, small enough that a few in flight take little memory.
BATCH_ROWS, BATCH_BYTES = 1 << 18, 32 << 20
FEWEST_ROWS = 16

Result = TypeVar("Result")


class Reread(Exception):  # not an error
    """A signal that later rows changed how the input is read, so that a second pass is needed."""


class Decisions(NamedTuple):
    """What was decided about an input's format, once the input has been read."""

    decimals: Mapping[str, DecimalMark]  # of each column that stores numbers as text
    dates: DateOrder | None
    sheet: str | None = None

    @classmethod
    def of(cls, notations: Mapping[str, Notation]) -> "Decisions":
        orders = {each.dates for each in notations.values()} - {None}
        decimals = {name: each.decimal for name, each in notations.items() if each.decimal}
        return cls(decimals, orders.pop() if len(orders) == 1 else None)


class Source(ABC, Generic[HeaderT]):
    columns: HeaderT
    is_frame = False
    can_be_read_again = True
    is_typed_by_people = False  # then late rows may change the type of a column

    def __init__(self, label: str, options: SourceOptions[HeaderT]) -> None:
        self.label, self.options = shown(label), options
        self.stamps = Stamps()  # of its files, which must stay as they are
        self.threads = usable_cores()  # that decode
        self.progress: float | None = 0.0  # the share read so far, if that is known
        self.most_rows: int | None = None  # of a batch, once memory has run out
        self._last_rows = 4 * BATCH_ROWS
        self._total_notes: list[str] = []
        self.has_left_out_rows = False
        self._rows_of_sums: set[int] = set()  # which only the end of a pass has shown to be sums
        self.notations = Notations(self.survey, options)

    @abstractmethod
    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        """Yield at least one batch, all with one schema. A `backend` may read them itself."""

    def batches_of(self, names: Collection[str], backend: Backend | None = None) -> Iterator[Batch]:
        """Yield `batches`, which may leave out the columns that are not in `names`."""
        return self.batches(backend)

    def prescan(self, names: Collection[str]) -> Generator[Batch, None, None]:
        """Yield `batches_of` for a pass before the real one. Other columns may go unchecked."""
        yield from self.batches_of(names)

    def survey(self, name: str = "") -> Survey:
        """Take a pass over the numbers and dates that are stored as text: ours, and `name`."""
        columns, kinds = self.columns, (Content.NUMBER, Content.DATE)
        names = [
            each for each in columns.names if each == name or columns.content_of(each) in kinds
        ]
        texts = (batch.texts(names) for batch in self._for_survey(names))
        return survey_of(texts, columns)

    def _for_survey(self, names: Collection[str]) -> Iterable[Batch]:
        return copy.copy(self).batches_of(names)

    def passage(self, kept: Mapping[str, str], used: Collection[str], form: str) -> Passage:
        """Return the quickest way for the `kept` columns into an output, if only `used` are read.

        `form` is "parquet", the delimiter of text, or empty for any other format.
        """
        return Passage(self, kept)

    def spare(self, names: Collection[str]) -> None:
        """Say that these columns are only handed on, so that no cell of theirs may be changed."""

    def interrupt(self) -> None:
        """End another thread's wait for the next batch."""

    def note_on_text(self, name: str) -> str | None:
        """Return the one of `notes` that says why the column `name` stays text, if any does."""
        return None

    @property
    def notes(self) -> list[str]:
        """Return what the user should know about how the input was read."""
        notes = self._total_notes + self.columns.notes
        if self.most_rows:
            notes.append(f"Memory ran out, so batches were cut to {self.most_rows:,} rows.")
        return notes

    @property
    def decisions(self) -> Decisions:
        return Decisions.of(self.notations.known)

    def stream(
        self, backend: Backend, names: Collection[str] | None = None
    ) -> Generator[Batch, None, None]:
        """Yield the rows in batches of at most `most_rows`, with at least the columns `names`."""
        self.threads = for_one_stage(backend.table_threads)
        read = self.batches(backend) if names is None else self.batches_of(names, backend)
        batches = self._cut_down(self._rows_of_data(read))
        yield from batches if backend.name == HOST.name else self._sent_ahead(batches, backend)

    def room_to_decode(self, backend: Backend | None) -> int:
        """Return the bytes that a device has free for decoding a file, or 0 if the host decodes.

        The host takes over once memory has run out, because cuDF holds a whole row group.
        """
        return (backend.table_memory() or 0) if backend and not self.most_rows else 0

    def _cut_down(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self._last_rows = min(len(batch), self.most_rows or len(batch))
            yield from batch.slices(self.most_rows) if self.most_rows else [batch]

    def _sent_ahead(self, batches: Iterator[Batch], backend: Backend) -> Iterator[Batch]:
        """Yield the batches, copying each to the device while the previous one is worked on."""
        waiting: list[Batch] = []
        for batch in batches:
            if batch.is_on_device:
                yield from [*waiting, batch]
                waiting = []
            else:
                self.columns.send_ahead(batch, backend)
                yield from waiting
                waiting = [batch]
        yield from waiting

    def with_retries(self, attempt: Callable[[], Result]) -> Result:
        """Run a pass over the source, and again if a type has changed or memory has run out."""
        while True:
            try:
                with machine_failures():
                    return attempt()
            except Reread:
                self.stamps.check()
            except MemoryError as error:
                self._last_rows = self.most_rows = self._last_rows // 4
                if self.most_rows < FEWEST_ROWS:
                    raise ObligorError(
                        f"Memory ran out even with very small batches ({error}). "
                        "Free some, or use --device cpu."
                    ) from error
            except Exception:
                self.stamps.check()  # a file that is being replaced fails in many ways
                raise
            gc.collect()  # the error's traceback holds the last batch, and RMM never collects

    def whole(self, names: Sequence[str] | None = None) -> Batch:
        """Return all rows as one batch, which may leave out the columns that are not in `names`."""
        kept = list(dict.fromkeys(names or self.columns.names))

        def narrowed(batch: Any) -> ArrowBatch:
            return replace(batch, frame=batch.frame.select(kept))

        whole = self.with_retries(
            lambda: ArrowBatch.joined(
                list(map(narrowed, self._rows_of_data(self.batches_of(kept))))
            )
        )
        whole.notations = self.notations
        return whole

    def _rows_of_data(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """Number the rows, leave out a row of sums, and check at the end that no file changed."""
        totals = self.options.row_filter(self.columns, self._rows_of_sums, self.is_typed_by_people)
        self._total_notes, first_row = totals.notes, 0
        for batch in batches:
            batch.first_row, batch.notations = first_row, self.notations
            data = totals.removed_from(batch)
            self.has_left_out_rows |= len(data) < len(batch)
            yield data
            first_row += len(data)
        self.stamps.check()
        if late := totals.conclude(may_start_again=self.can_be_read_again):
            self._rows_of_sums |= late
            raise Reread


class FrameSource(Source[HeaderT]):
    is_frame = True

    def __init__(
        self,
        frame: Any,
        options: SourceOptions[HeaderT],
        keep_index: bool,
        label: str = "The frame",
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__(label, options)
        self._given_notes = list(notes)
        is_reshaped = isinstance(frame, ArrowBatch)  # from a file, whose header it has
        self._batch = batch = frame if is_reshaped else frame_batch(frame, options)
        if isinstance(batch, IndexedBatch) and (flat := batch.with_named_index()) is not frame:
            self._batch = replace(batch, frame=flat, indexed=frame if keep_index else None)
        self.columns = options.header(self._batch.names, self.label, of_file=is_reshaped)
        if is_reshaped:
            names = dict(zip(frame.names, self.columns.names, strict=True))
            unreadable = {names[name]: flags for name, flags in frame.unreadable.items()}
            self._batch = ArrowBatch(frame.frame.rename_columns(names), options, unreadable)

    @property
    def notes(self) -> list[str]:
        return self._given_notes + super().notes

    def batches(self, backend: Backend | None = None) -> Iterator[Batch]:
        self.progress = 1.0
        yield self._batch.afresh()

    def whole(self, names: Sequence[str] | None = None) -> Batch:
        [batch] = self.with_retries(lambda: list(self._rows_of_data(self.batches())))
        return batch


def regrouped(tables: Iterable[pa.Table], scale: int = 1) -> Iterator[pa.Table]:
    """Yield the rows of one or more tables of any sizes, as tables of about a batch's size."""
    waiting: list[pa.Table] = []
    rows = 0
    for table in tables:
        most = scale * max(1, min(BATCH_ROWS, BATCH_BYTES // (8 * max(1, table.num_columns))))
        for start in range(0, len(table) or 1, most):
            if rows >= most // 2 and len(table):
                yield pa.concat_tables(waiting)
                waiting, rows = [], 0
            waiting.append(table.slice(start, most))
            rows += len(waiting[-1])
    yield pa.concat_tables(waiting)


@contextlib.contextmanager
def reading(label: str) -> Iterator[None]:
    """Turn a library's error about the file into Obligor's own error."""
    try:
        with machine_failures():  # which are no fault of the file
            yield
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot read {label}: {error}.") from error
    except (OSError, EOFError, ValueError, RecursionError, csv.Error, pa.ArrowException) as error:
        raise InputError(
            f"Cannot read {label}: it is damaged or cut off "
            f"({first_line(error)}). Export or copy it again."
        ) from error


def empty_table(schema: pa.Schema) -> pa.Table:
    """Return a table with no rows. Arrow's own method fails on extension types."""
    return pa.table([pa.nulls(0, field.type) for field in schema], schema=schema)
