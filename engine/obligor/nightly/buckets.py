"""Dealing a night's rows into buckets on disk, so that all rows of a firm share one.

Each part of the night gives one Arrow file. It holds rounds of one record batch for each bucket.
"""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from obligor.tables.atomic import replacing

# `day` counts from 1970, and `loss` is the expected one.
SCHEMA = pa.schema(
    {"firm_id": pa.string(), "day": pa.int32(), "pd": pa.float64(), "loss": pa.float64()}
)
ROUND_ROWS = 1 << 19
_WORD = 8
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(_WORD + 1)], np.uint64)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which scatters neighbours


def write_buckets(batches: Iterator[pa.RecordBatch], count: int, path: Path) -> None:
    """Rows without a firm are left out."""
    with (
        replacing(
            path, durable=False
        ) as draft,  # a worker that was given up may still be at the same job
        pa.OSFile(str(draft), "wb") as file,
        pa.ipc.new_file(file, SCHEMA) as writer,
    ):
        for rows in _rounds(batch.filter(batch["firm_id"].is_valid()) for batch in batches):
            bucket = (text_hashes(rows["firm_id"]) % np.uint32(count)).astype(np.uint16)
            in_order = rows.take(np.argsort(bucket, kind="stable"))
            stops = np.cumsum(np.bincount(bucket, minlength=count))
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


def text_hashes(texts: pa.StringArray) -> np.ndarray:
    """32 bits for each text, the same in every process. Arrow offers no hash of its own."""
    _, offsets, content = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    padded = np.append(np.frombuffer(content or b"", np.uint8), np.zeros(_WORD, np.uint8))
    word_at = np.ndarray(len(padded) - _WORD + 1, "<u8", padded, strides=(1,))
    hashes = np.zeros(len(texts), np.uint64)
    rows, at, left = np.arange(len(texts)), bounds[:-1], np.diff(bounds)
    while len(rows):
        mixed = (hashes[rows] ^ (word_at[at] & _FIRST_BYTES[np.minimum(left, _WORD)])) * _GOLDEN
        hashes[rows] = mixed ^ (mixed >> 32)
        longer = left > _WORD
        rows, at, left = rows[longer], at[longer] + _WORD, left[longer] - _WORD
    return (hashes * _GOLDEN >> 32).astype(np.uint32)


def _rounds(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    waiting: list[pa.RecordBatch] = []
    for batch in filter(len, batches):
        waiting.append(batch)
        if sum(map(len, waiting)) >= ROUND_ROWS:
            yield pa.concat_batches(waiting)
            waiting = []
    if waiting:
        yield pa.concat_batches(waiting)
