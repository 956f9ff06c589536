"""How many bytes a row of a Parquet file takes once it is decoded, which sizes the batches."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

PROBED_GROUPS, PROBED_ROWS = 8, 1024
FIXED_BYTES = 8  # at the least, since numbers become float64


def row_bytes(file: pq.ParquetFile, groups: Sequence[int], names: Sequence[str]) -> int:
    """Estimate the bytes that a decoded row takes.

    A file records encoded sizes only, and a dictionary may stand for very long text.

    So the first rows of a few row groups are decoded, in the columns that have no fixed width.
    """
    schema, metadata = file.schema_arrow, file.metadata
    varying = [f.name for f in schema if f.name in set(names) and not pa.types.is_primitive(f.type)]
    groups = [k for k in groups if metadata.row_group(k).num_rows] if varying else []
    most = 0
    for group in groups[:: 1 + len(groups) // PROBED_GROUPS]:
        first = next(file.iter_batches(PROBED_ROWS, [group], varying, use_threads=False))
        # A column that stays a dictionary is counted as it would be written out.
        sizes = (
            getattr(each, "dictionary_decode", lambda each=each: each)() for each in first.columns
        )
        most = max(most, sum(each.nbytes for each in sizes) // len(first))
    return max(1, FIXED_BYTES * len(names) + most)
