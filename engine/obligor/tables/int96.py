"""The times that Spark, Hive and Impala store in Parquet's type INT96.

Arrow reads them as nanoseconds, which reach only from 1677 to 2262, and wraps around beyond that.
Parquet keeps no statistics for this type, so only reading the values shows whether they fit.
"""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from obligor.tables.source import BATCH_ROWS, reading

_MOST_MILLISECONDS = 2**63 // 10**6  # from 1970, that nanoseconds can hold


def has_far_times(path: Path, metadata: pq.FileMetaData) -> bool:
    """Return whether the file has an INT96 time that nanoseconds cannot hold."""
    paths = [column.path for column in metadata.schema if column.physical_type == "INT96"]
    if not paths:
        return False
    options = {"coerce_int96_timestamp_unit": "ms", "buffer_size": 1 << 20, "pre_buffer": False}
    with reading(str(path)), pq.ParquetFile(path, metadata=metadata, **options) as file:
        for batch in file.iter_batches(BATCH_ROWS, columns=paths):
            for times in (leaf for column in batch.columns for leaf in _times_in(column)):
                ends = pc.min_max(times.view(pa.int64())).as_py().values()
                if any(abs(end or 0) >= _MOST_MILLISECONDS for end in ends):
                    return True
    return False


def _times_in(column: pa.Array) -> Iterator[pa.Array]:
    if pa.types.is_struct(column.type):
        for child in column.flatten():
            yield from _times_in(child)
    elif pa.types.is_nested(column.type):
        yield from _times_in(column.values)
    elif column.type == pa.timestamp("ms", getattr(column.type, "tz", None)):
        yield column
