"""Tables that stay on the GPU: cuDF frames, and Parquet read and written by cuDF."""

import glob
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import cudf
import numpy as np
import pyarrow as pa

from obligor.tables.batch import Batch, Coded, IndexedBatch, Results
from obligor.tables.fragment import Fragment
from obligor.tables.options import ReadOptions
from obligor_kernels.backend import Array, is_device_array

# One chunk is read while one is scored and one is written, and each needs room to work in.
CHUNKS_IN_FREE_MEMORY = 16
LARGEST_CHUNK_BYTES = 1 << 30  # keeps a text column well under the 2 GiB of 32-bit offsets


class CudfBatch(IndexedBatch):
    def column(self, name: str) -> pa.Array:
        return self.series(name).to_arrow()

    def resident_numbers(self, name: str, percent: bool) -> Array:
        series = self.series(name)
        if series.dtype.kind not in "iufb":  # text and decimals are read by the host's rules
            return self.numbers(name, percent)
        values = _settled(series.astype("float64").to_cupy(na_value=np.nan))
        return values / 100 if percent else values

    def cells(self, name: str, rows: Sequence[int]) -> list[Any]:
        return list(self.series(name).take(list(rows)).to_arrow().to_pylist())

    def extended(self, kept: Mapping[str, str], results: Results) -> Any:
        # Rows are joined by position: alignment on an index with repeats would multiply them.
        frame = self.kept_part(kept).reset_index(drop=True)
        added = cudf.DataFrame({name: _series(value) for name, value in results.items()})
        frame = cudf.concat([frame, added], axis=1) if len(frame.columns) else added
        frame.index = self.frame.index
        return self.with_own_index(frame)

    def to_arrow(self) -> pa.Table:
        return self.with_named_index().to_arrow(preserve_index=False).replace_schema_metadata()


def from_arrow(table: pa.Table) -> Any:
    return cudf.DataFrame({name: cudf.Series(table[name]) for name in table.column_names})


def _series(result: Any) -> Any:
    if isinstance(result, Coded):
        labels = cudf.Series(pa.array(result.labels, pa.string()))
        codes = cudf.Series(_settled(result.codes)).astype("int32")
        return labels.take(codes).reset_index(drop=True)
    return cudf.Series(_settled(result), nan_as_null=True)


def _settled(values: Array) -> Array:
    """cuDF keeps to its own stream, and does not wait for the one that a caller gave CuPy."""
    if is_device_array(values):
        values.device.synchronize()
    return values


def read_chunks(
    fragment: Fragment,
    names: list[str],
    options: ReadOptions,
    free_bytes: int,
    most_rows: int | None = None,
) -> Iterator[Batch]:
    """The rows of a Parquet file in chunks that fit the device, whatever its row groups."""
    budget = min(free_bytes // CHUNKS_IN_FREE_MEMORY, LARGEST_CHUNK_BYTES)
    step = max(1, min(budget // fragment.row_bytes, most_rows or fragment.rows))
    for start in range(0, fragment.rows, step):
        frame = _read_rows(fragment, start, min(step, fragment.rows - start))
        frame.index = cudf.RangeIndex(len(frame))  # new columns are aligned by label
        for name, value in fragment.keys.items():
            frame[name] = cudf.Series(pa.repeat(value, len(frame)))
        frame.columns = names
        yield CudfBatch(frame, options)


def _read_rows(fragment: Fragment, start: int, rows: int) -> Any:
    try:
        return cudf.read_parquet(
            glob.escape(str(fragment.path.resolve())),
            skip_rows=fragment.first_row + start,
            nrows=rows,
            use_pandas_metadata=False,
            dataset_kwargs={"partitioning": None},  # cuDF cannot skip rows in a partitioned read
        )
    except RuntimeError as error:
        if "CUDA error" in str(error):  # the device is at fault, and not the file
            raise
        raise ValueError(str(error)) from error
