"""Dealing a night's rows into buckets on disk, so that all rows of a firm share one.

Each part of the night gives one Arrow file. It holds rounds of one record batch for each bucket.
"""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from obligor.system.atomic import replacing
from obligor.tables.values.cells import cells_of
from obligor_kernels.backend import Backend
from obligor_kernels.text.hashing import text_hashes

# A row stands for a run of adjacent rows of one firm. `day` and `pd` are those of the latest, and
# days count from 1970. Its `place` is its part's number times 2^32, plus its row there. `loss` is
# the expected one of them all.
SCHEMA = pa.schema(
    {
        "firm_id": pa.string(),
        "day": pa.int32(),
        "pd": pa.float64(),
        "place": pa.int64(),
        "loss": pa.float64(),
        "days": pa.list_(pa.int32()),
    }
)
ROUND_ROWS = 1 << 19


def runs(
    starts: np.ndarray,
    firms: pa.Array,
    days: np.ndarray,
    pd: np.ndarray,
    loss: np.ndarray,
    first_place: int = 0,
) -> pa.RecordBatch:
    """`firms` has the name of each run."""
    keys = (days.astype(np.int64) << 32) + np.arange(len(days))
    latest = np.maximum.reduceat(keys, starts) & 0xFFFFFFFF
    all_days = pa.ListArray.from_arrays(np.append(starts, len(days)).astype(np.int32), days)
    columns = [
        firms,
        days[latest],
        pd[latest],
        first_place + latest,
        np.add.reduceat(loss, starts),
        all_days,
    ]
    return pa.record_batch(columns, schema=SCHEMA)


def write_buckets(
    batches: Iterator[pa.RecordBatch], count: int, path: Path, backend: Backend
) -> None:
    """Rows without a firm are left out."""
    with (
        # A worker that was given up may still be at the same job.
        replacing(path, durable=False) as draft,
        pa.OSFile(str(draft), "wb") as file,
        pa.ipc.new_file(file, SCHEMA) as writer,
    ):
        for rows in _rounds(map(_with_firms, batches)):
            order, stops = _dealt(rows["firm_id"], count, backend)
            in_order = rows.take(order)
            for start, stop in itertools.pairwise([0, *stops]):
                writer.write_batch(in_order[start:stop])


def read_bucket(paths: Sequence[Path], bucket: int, count: int) -> pa.Table:
    """The rows of one bucket, in the night's order."""
    batches: list[pa.RecordBatch] = []
    for path in paths:
        with pa.OSFile(str(path)) as file:
            reader = pa.ipc.open_file(file)
            batches += map(reader.get_batch, range(bucket, reader.num_record_batches, count))
    return pa.Table.from_batches(batches, SCHEMA)


def _dealt(firms: pa.Array, count: int, backend: Backend) -> tuple[np.ndarray, np.ndarray]:
    """The rows by bucket, and where each bucket ends."""
    xp, hashes = backend.xp, text_hashes(backend, cells_of(firms))
    bucket = ((hashes >> 32).astype(np.uint32) % count).astype(np.uint16)
    order, sizes = xp.argsort(bucket, kind="stable"), xp.bincount(bucket, minlength=count)
    return backend.to_host(order), np.cumsum(backend.to_host(sizes))


def _with_firms(batch: pa.RecordBatch) -> pa.RecordBatch:
    return batch.filter(batch["firm_id"].is_valid()) if batch["firm_id"].null_count else batch


def _rounds(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    waiting: list[pa.RecordBatch] = []
    for batch in filter(len, batches):
        waiting.append(batch)
        if sum(len(each["days"].values) for each in waiting) >= ROUND_ROWS:
            yield pa.concat_batches(waiting)
            waiting = []
    if waiting:
        yield pa.concat_batches(waiting)
