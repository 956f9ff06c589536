"""The cuDF frames that users hand in, which stay on the GPU."""

from collections.abc import Mapping, Sequence
from typing import Any

import cudf
import numpy as np
import pyarrow as pa

from obligor.system.devices import cuda_backend
from obligor.tables.batch import Coded, IndexedBatch, Results
from obligor_kernels.backend import Array


class CudfBatch(IndexedBatch):
    is_on_device = True

    def column(self, name: str) -> pa.Array:
        return self.series(name).to_arrow()

    def resident_numbers(self, name: str, percent: bool, instead: float = np.inf) -> Array:
        series = self.series(name)
        if series.dtype.kind not in "iufb":  # text and decimals are read by the host's rules
            return self.numbers(name, percent, instead)
        values = as_cupy(series)
        return values / 100 if percent else values

    def cells(self, name: str, rows: Sequence[int]) -> list[Any]:
        return list(self.series(name).take(list(rows)).to_arrow().to_pylist())

    def extended(self, kept: Mapping[str, str], results: Results) -> Any:
        # Rows are joined by position: alignment on an index with repeats would multiply them.
        with cuda_backend().on_default_stream():
            frame = self.kept_part(kept).reset_index(drop=True)
            added = cudf.DataFrame({name: _series(value) for name, value in results.items()})
            frame = cudf.concat([frame, added], axis=1) if len(frame.columns) else added
            frame.index = self.frame.index
            return self.with_own_index(frame)

    def to_arrow(self) -> pa.Table:
        return self.with_named_index().to_arrow(preserve_index=False).replace_schema_metadata()


def from_arrow(table: pa.Table) -> Any:
    return cudf.DataFrame({name: cudf.Series(table[name]) for name in table.column_names})


def as_cupy(numbers: Any) -> Array:
    """Return a Series or a DataFrame as an array of float64, with NaN for each null.

    The array is a copy, since cuDF would reuse its own memory without waiting for our stream.
    """
    gpu = cuda_backend()
    with gpu.on_default_stream():
        theirs = numbers.astype("float64").to_cupy(na_value=np.nan)
    ours = theirs.copy()
    gpu.synchronize()
    return ours


def _series(result: Any) -> Any:
    """Return a result as a Series with memory of its own, which belongs to cuDF's stream."""
    if isinstance(result, Coded):
        labels = cudf.Series(pa.array(result.labels, pa.string()))
        return labels.take(cudf.Series(result.codes.astype(np.int32))).reset_index(drop=True)
    return cudf.Series(result.copy(), nan_as_null=True)
