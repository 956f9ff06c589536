"""Frames that users hand in. Only the columns in use are converted; the rest stay as they are."""

import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from obligor.errors import InputError
from obligor.tables.batch import ArrowBatch, Batch, Coded, IndexedBatch, Results, arrow_result
from obligor.tables.counted_index import CountedIndex
from obligor.tables.options import FormatOptions
from obligor.tables.values.periods import periods_as_dates, table_with_dates
from obligor_kernels.backend import on_host


def library_of(frame: object) -> str | None:
    """Return the name of the library whose DataFrame this is, without importing any."""
    homes = (kind.__module__ for kind in type(frame).__mro__ if kind.__name__ == "DataFrame")
    return next((home.partition(".")[0] for home in homes), None)


def is_lazy(frame: object) -> bool:
    return isinstance(frame, getattr(sys.modules.get("polars"), "LazyFrame", ()))


def frame_batch(frame: Any, options: FormatOptions) -> Batch:
    batch: Batch
    match library_of(frame):
        case "pandas":
            batch = PandasBatch(frame, options)
        case "polars":
            batch = PolarsBatch(frame, options)
        case _ if is_lazy(frame):
            batch = PolarsBatch(frame.collect(), options)
        case "cudf":
            from obligor.tables.gpu import CudfBatch

            batch = CudfBatch(frame, options)
        case _ if isinstance(frame, pa.RecordBatch):
            batch = RecordBatch(table_with_dates(pa.table(frame), only_bare=True), options)
        case _ if hasattr(frame, "__arrow_c_stream__") and not hasattr(frame, "dtype"):
            table = table_with_dates(pa.table(frame), only_bare=True)
            index = CountedIndex.of(table.schema, len(table))
            batch = ArrowBatch(index.added_to(table) if index else table, options)
        case _:
            hint = " Call .collect() on it first." if hasattr(frame, "collect") else ""
            raise InputError(
                f"A {type(frame).__name__} cannot be read: give a path, or a pandas, polars, "
                f"Arrow or cuDF frame.{hint}"
            )
    if repeated := [name for name, count in Counter(batch.names).items() if count > 1]:
        raise InputError(f"The frame has two columns named {repeated[0]!r}. Rename or drop one.")
    return batch


def like(source: Any, table: pa.Table) -> Any:
    """Return `table` as the same kind of frame as `source`, or unchanged if `source` is a path."""
    match "polars" if is_lazy(source) else library_of(source):
        case "pandas":
            return table.to_pandas(date_as_object=False)
        case "polars":
            return sys.modules["polars"].from_arrow(table)
        case "cudf":
            from obligor.tables.gpu import from_arrow

            return from_arrow(table)
    return table


class RecordBatch(ArrowBatch):
    def extended(self, kept: Mapping[str, str], results: Results) -> pa.RecordBatch:
        table = super().extended(kept, results)
        return pa.record_batch([c.combine_chunks() for c in table.columns], schema=table.schema)


class PandasBatch(IndexedBatch):
    def column(self, name: str) -> pa.Array:
        return periods_as_dates(self._as_arrow(self.series(name)))

    def cells(self, name: str, rows: Sequence[int]) -> list[Any]:
        return list(self._as_arrow(self.series(name).iloc[list(rows)]).to_pylist())

    @staticmethod
    def _as_arrow(series: Any) -> pa.Array:
        try:
            column = pa.array(series, from_pandas=True)
        except (pa.ArrowException, OverflowError):  # numbers mixed with words
            column = pa.array(series.astype("string"), from_pandas=True)
        return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column

    def extended(self, kept: Mapping[str, str], results: Results) -> Any:
        added = {
            name: arrow_result(value).to_pandas().array
            if isinstance(value, Coded)
            else on_host(value)
            for name, value in results.items()
        }
        return self.with_own_index(self.kept_part(kept).assign(**added))

    def to_arrow(self) -> pa.Table:
        whole = PandasBatch(self.with_named_index(), self.options)
        return pa.table({name: self._as_arrow(whole.series(name)) for name in whole.names})


@dataclass
class PolarsBatch(Batch):
    frame: Any
    options: FormatOptions

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def column(self, name: str) -> pa.Array:
        return self.frame[name].rechunk().to_arrow()

    def cells(self, name: str, rows: Sequence[int]) -> list[Any]:
        return list(self.frame[name].gather(list(rows)))

    def _slice(self, rows: slice) -> Batch:
        return replace(self, frame=self.frame[rows])

    def extended(self, kept: Mapping[str, str], results: Results) -> Any:
        import polars

        columns = [self.frame[old].alias(new) for old, new in kept.items()]
        added = [polars.Series(name, arrow_result(value)) for name, value in results.items()]
        return polars.DataFrame(columns + added)

    def to_arrow(self) -> pa.Table:
        return self.frame.to_arrow()
