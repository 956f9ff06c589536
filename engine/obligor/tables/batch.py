"""Some rows of a table, whatever library holds them."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pyarrow as pa

from obligor.errors import InputError
from obligor.tables.options import FormatOptions, Notation
from obligor.tables.values.endless import as_cells
from obligor.tables.values.labels import as_truths
from obligor.tables.values.numbers import NumberReader
from obligor.tables.values.survey import Evidence, Survey
from obligor_kernels.backend import Array, Backend, Pending, on_host
from obligor_kernels.cpu.backend import HOST

if TYPE_CHECKING:
    from obligor_kernels.text.rows import Column


class Notations(Protocol):
    def of(self, name: str) -> Notation: ...


class Coded(NamedTuple):
    """A text column as a kernel gives it: for each row, a position among a few labels."""

    codes: Array
    labels: Sequence[str | None]


@dataclass(frozen=True)
class CodedTable:
    """A table in which some text columns are still dictionaries, as Parquet stores them anyway."""

    table: pa.Table
    coded: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.table)

    @property
    def nbytes(self) -> int:
        return int(self.table.nbytes)

    def spelt_out(self, rows: int | None = None) -> pa.Table:
        """Return the first `rows` rows, or all rows, with the dictionaries decoded."""
        table = self.table[:rows]
        for position in map(table.schema.get_field_index, self.coded):
            text = decoded(as_one_array(table.column(position)))
            table = table.set_column(position, table.field(position).name, text)
        return table


class ResidentTable(ABC):
    """A table that lies in a GPU's memory."""

    schema: pa.Schema
    home: Backend

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def column(self, name: str) -> pa.Array:
        """Return a column as an Arrow array on the host."""

    @abstractmethod
    def csv_column(self, name: str) -> "Column | Coded | None":
        """Return a column as it lies on the device, or None if only the host can spell its type."""

    @abstractmethod
    def to_arrow(self) -> pa.Table: ...

    @abstractmethod
    def to_parquet(self) -> memoryview | None:
        """Return a whole Parquet file, or None if the device cannot write these types."""


Results: TypeAlias = Mapping[str, Any]  # float arrays, in which NaN means empty, and `Coded` text


def downloaded(results: Results, backend: Backend) -> Results:
    """Copy all results to the host with one wait. Do not keep them, as they may be pinned."""
    arrays = {
        name: each.codes if isinstance(each, Coded) else each for name, each in results.items()
    }
    distinct = {id(array): array for array in arrays.values()}
    copies = dict(zip(distinct, backend.download(*distinct.values())(), strict=True))
    return {
        name: each._replace(codes=copies[id(each.codes)])
        if isinstance(each, Coded)
        else copies[id(each)]
        for name, each in results.items()
    }


class Batch(ABC):
    """A view of a frame, from which numbers are read and to which results are added."""

    frame: Any
    is_on_device = False
    may_end_file = True  # False if the reader knows that more of the file's rows follow
    first_row = 0  # its position in the input
    notations: Notations | None = None  # of its input; None if the batch stands alone
    _taken: np.ndarray | None = None  # each row's position after `first_row`, if some are skipped

    def __len__(self) -> int:
        return len(self.frame)

    def row_number(self, position: Any) -> Any:
        """Return the number in the input, counted from 1, of the row or rows at this position."""
        return self.first_row + 1 + (position if self._taken is None else self._taken[position])

    @property
    def home(self) -> Backend:
        """Return the backend where the batch lies, for sums that need not run on the job's own."""
        return HOST

    @property
    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def column(self, name: str) -> pa.Array:
        """Return a column as an Arrow array on the host."""

    @abstractmethod
    def extended(self, kept: Mapping[str, str], results: Results) -> Any:
        """Return a frame of the same kind with the `kept` columns, renamed, and then `results`."""

    def extended_for_file(self, kept: Mapping[str, str], results: Results) -> Any:
        """Return what `extended` does, in a form that only a sink needs to understand."""
        return self.extended(kept, results)

    @abstractmethod
    def to_arrow(self) -> pa.Table: ...

    def numbers(self, name: str, percent: bool = False, instead: float = np.inf) -> Array:
        """Return a column as float64 on the host: NaN if empty, and `instead` if not a number."""

        def reader() -> NumberReader:
            return NumberReader(name, self.notation(name), percent)

        values = _arrow_numbers(name, self.column(name), reader, instead)
        return values / 100 if percent else values

    @functools.cached_property
    def numbers_made(self) -> dict[tuple[str, str], Pending]:
        """Return the numbers that `Columns` made of this batch, by our name and the backend's."""
        return {}

    @functools.cached_property
    def names_read(self) -> set[str]:
        return set()

    def resident_numbers(self, name: str, percent: bool, instead: float = np.inf) -> Array:
        """Return what `numbers` does, but on whichever device holds the frame."""
        return self.numbers(name, percent, instead)

    def notation(self, name: str) -> Notation:
        """Return how the whole input writes a column that it stores as text."""
        if self.notations:
            return self.notations.of(name)
        evidence = Evidence()
        for text in self.texts([name]).values():
            evidence.look_at_numbers(text)
            evidence.look_at_dates(text)
        return Survey({name: evidence}).notations(self.options)[name]

    def texts(self, names: Iterable[str]) -> dict[str, pa.Array]:
        """Return those of these columns that hold text."""
        present = set(self.names)
        columns = {name: decoded(self.column(name)) for name in names if name in present}
        return {n: each.cast(pa.string()) for n, each in columns.items() if is_text(each.type)}

    @functools.cached_property
    def derived(self) -> dict[str, Any]:
        """Return the cache of values that were computed from several columns."""
        return {}

    @functools.cached_property
    def marks(self) -> dict[str, np.ndarray]:
        """Return the rows that got a remark during reading, by the name of the remark."""
        return {}

    def slices(self, rows: int) -> "Iterator[Batch]":
        """Yield this batch in slices of at most `rows` rows."""
        if len(self) <= rows:
            yield self
        else:
            yield from (self._stretch(at, at + rows) for at in range(0, len(self), rows))

    def afresh(self) -> "Batch":
        """Return the same rows with nothing read of them yet, for a pass of its own."""
        other = copy.copy(self)
        for cached in ("numbers_made", "names_read", "derived", "marks"):
            vars(other).pop(cached, None)
        return other

    def head(self, rows: int) -> "Batch":
        return self._stretch(0, rows)

    def _stretch(self, start: int, stop: int) -> "Batch":
        part = self._slice(slice(start, stop))
        part.first_row, part.notations = self.first_row + start, self.notations
        return part

    def take(self, rows: np.ndarray) -> "Batch":
        part = self._take(rows)
        part.first_row, part._taken, part.notations = self.first_row, rows, self.notations
        return part

    def without(self, rows: Sequence[int]) -> "Batch":
        """Return the batch as if it had never had these rows."""
        if list(rows) == list(range(len(self) - len(rows), len(self))):
            return self.head(len(self) - len(rows))
        part = self.take(np.delete(np.arange(len(self)), rows))
        part._taken = None
        return part

    def _take(self, rows: np.ndarray) -> "Batch":
        return self._slice(rows)

    @abstractmethod
    def _slice(self, rows: Any) -> "Batch": ...

    @abstractmethod
    def cells(self, name: str, rows: Sequence[int]) -> list[Any]:
        """Return a few cells of a column, without converting the whole column."""

    options = FormatOptions()


@dataclass
class ArrowBatch(Batch):
    frame: pa.Table
    options: FormatOptions = field(default_factory=FormatOptions)
    # For a text file: the cells that were emptied for not being numbers.
    unreadable: Mapping[str, np.ndarray] = field(default_factory=dict)
    written: Sequence[pa.Array] = ()  # the cells that a text file hands on to one of its kind

    @classmethod
    def joined(cls, batches: Sequence[Any]) -> "ArrowBatch":
        def flags(batch: "ArrowBatch", name: str) -> np.ndarray:
            return batch.unreadable.get(name, np.zeros(len(batch), bool))

        unreadable = {
            name: np.concatenate([flags(batch, name) for batch in batches])
            for name in {name for batch in batches for name in batch.unreadable}
        }
        table = pa.concat_tables(batch.frame for batch in batches)
        return cls(table, batches[0].options, unreadable)

    @property
    def names(self) -> list[str]:
        return list(self.frame.column_names)

    def column(self, name: str) -> pa.Array:
        return as_one_array(self.frame[name])

    def numbers(self, name: str, percent: bool = False, instead: float = np.inf) -> Array:
        values = super().numbers(name, percent, instead)
        return (
            np.where(self.unreadable[name], instead, values) if name in self.unreadable else values
        )

    def cells(self, name: str, rows: Sequence[int]) -> list[Any]:
        column = self.frame[name]
        return [as_cells(as_one_array(column[row : row + 1]))[0] for row in rows]

    def extended(self, kept: Mapping[str, str], results: Results) -> pa.Table:
        columns = {new: self.frame[old] for old, new in kept.items()}
        return pa.table(columns | {name: arrow_result(value) for name, value in results.items()})

    def extended_for_file(self, kept: Mapping[str, str], results: Results) -> "CodedTable":
        return coded_table({new: self.frame[old] for old, new in kept.items()}, results)

    def to_arrow(self) -> pa.Table:
        return self.frame

    def _slice(self, rows: Any) -> Batch:
        unreadable = {name: flags[rows] for name, flags in self.unreadable.items()}
        frame, *written = (
            each[rows] if isinstance(rows, slice) else each.take(rows)
            for each in (self.frame, *self.written)
        )
        return replace(self, frame=frame, unreadable=unreadable, written=written)


def coded_table(columns: Mapping[str, Any], results: Results) -> CodedTable:
    coded = {name: _coded(value) for name, value in results.items() if isinstance(value, Coded)}
    added = {name: coded[name] if name in coded else arrow_result(v) for name, v in results.items()}
    return CodedTable(pa.table({**columns, **added}), tuple(coded))


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_date(kind: pa.DataType) -> bool:
    """Return whether the type is a date, with or without a time of day."""
    return pa.types.is_date(kind) or pa.types.is_timestamp(kind)


def as_one_array(column: pa.ChunkedArray) -> pa.Array:
    """Return the column as one array. Unlike Arrow, do not copy a column that has one chunk."""
    if column.num_chunks == 1:
        return column.chunk(0)
    if pa.types.is_dictionary(kind := column.type) and kind.index_type.bit_width < 32:
        # The categories of all chunks together may be too many for a narrow index.
        column = column.cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))
    return column.combine_chunks()


def decoded(column: pa.Array) -> pa.Array:
    """Return the column without dictionary encoding, with text in a form that kernels take."""
    if pa.types.is_dictionary(column.type):
        column = decoded(column.dictionary).take(column.indices)
    return column.cast(pa.large_string()) if column.type == pa.string_view() else column


def _arrow_numbers(
    name: str, column: pa.Array, reader: Callable[[], NumberReader], instead: float
) -> np.ndarray:
    column, unreadable = decoded(column), None
    if is_text(column.type) and (truths := as_truths(column)) is not None:
        column = truths
    elif is_text(column.type):
        column, unreadable = reader().read(column)
    elif pa.types.is_decimal(column.type):
        column = column.cast(pa.string())  # Arrow's direct cast is not correctly rounded
    elif pa.types.is_temporal(column.type) or not _is_plain_number(column.type):
        raise InputError(f"{name} must hold numbers, but its type is {column.type}.")
    values: np.ndarray = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return values if unreadable is None else np.where(unreadable, instead, values)


def _is_plain_number(kind: pa.DataType) -> bool:
    checks = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null
    return any(check(kind) for check in checks)


def _coded(result: Coded) -> pa.DictionaryArray:
    labels = pa.array(result.labels, pa.string()).dictionary_encode()
    indices = np.asarray(labels.indices.fill_null(-1)).take(on_host(result.codes))
    present = np.packbits(indices >= 0, bitorder="little")
    buffers = [pa.py_buffer(present), pa.py_buffer(np.maximum(indices, 0))]
    return pa.DictionaryArray.from_buffers(labels.type, len(indices), buffers, labels.dictionary)


def arrow_result(result: Any) -> pa.Array:
    if isinstance(result, Coded):
        return pa.array(result.labels, pa.string()).take(pa.array(on_host(result.codes)))
    values = on_host(result)
    if values.dtype.kind != "f":
        return pa.array(values)
    present = np.packbits(~np.isnan(values), bitorder="little")
    buffers = [pa.py_buffer(present), pa.py_buffer(np.ascontiguousarray(values, np.float64))]
    return pa.Array.from_buffers(pa.float64(), len(values), buffers)


@dataclass
class IndexedBatch(Batch):
    """The base of pandas and cuDF batches, which have an index and labels that need not be text."""

    frame: Any
    options: FormatOptions
    indexed: Any = None  # the user's frame, if `frame` has its index as columns and results do not

    @functools.cached_property
    def _labels(self) -> dict[str, Any]:
        return dict(zip(self.names, self.frame.columns, strict=True))

    @property
    def names(self) -> list[str]:
        return [str(label) for label in self.frame.columns]

    def series(self, name: str) -> Any:
        return self.frame[self._labels[name]]

    def kept_part(self, kept: Mapping[str, str]) -> Any:
        labels = self._labels
        if self.indexed is not None:
            kept = {old: new for old, new in kept.items() if labels[old] in self.indexed.columns}
        renamed = {labels[old]: new for old, new in kept.items() if new != old}
        return self.frame[[labels[old] for old in kept]].rename(columns=renamed)

    def with_own_index(self, result: Any) -> Any:
        if self.indexed is not None:
            result.index = self.indexed.index
        return result

    def with_named_index(self) -> Any:
        """Return the frame with its index as columns, if the index has names or dates."""
        index, columns = self.frame.index, self.frame.columns
        if index.names == [None] and index.dtype.kind == "M" and "index" not in columns:
            return self.frame.reset_index()
        levels = [name for name in index.names if name is not None and name not in columns]
        return self.frame.reset_index(level=levels) if levels else self.frame

    def _slice(self, rows: slice) -> Batch:
        indexed = None if self.indexed is None else self.indexed.iloc[rows]
        return replace(self, frame=self.frame.iloc[rows], indexed=indexed)
