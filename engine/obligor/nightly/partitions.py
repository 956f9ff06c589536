"""Partitioning a night's ledgers on disk, so that all rows of a firm are in one partition.

Each part of the night gives one Arrow file, with rounds of one record batch for each partition.
"""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from obligor.nightly.entries import EMPTY
from obligor.nightly.ledger import ledger_file
from obligor.tables.values.cells import cells_of
from obligor_kernels.backend import Backend
from obligor_kernels.text.hashing import text_hashes

ROUND_ROWS = 1 << 19


def write_partitions(
    batches: Iterator[pa.RecordBatch], count: int, path: Path, backend: Backend
) -> None:
    with ledger_file(path, durable=False) as file:
        for rows in _rounds(batches):
            order, stops = _partitioned(rows["firm_id"], count, backend)
            in_order = rows.take(order)
            for start, stop in itertools.pairwise([0, *stops]):
                file.write(in_order[start:stop])


def read_partition(paths: Sequence[Path], partition: int, count: int) -> pa.Table:
    """Return the rows of one partition, in the night's order."""
    tables = [EMPTY]
    for path in paths:
        with pa.OSFile(str(path)) as file:
            reader = pa.ipc.open_file(file)
            batches = map(reader.get_batch, range(partition, reader.num_record_batches, count))
            tables.append(pa.Table.from_batches(list(batches), reader.schema))
    return pa.concat_tables(tables, promote_options="default")


def _partitioned(firms: pa.Array, count: int, backend: Backend) -> tuple[np.ndarray, np.ndarray]:
    """Return the order that sorts the rows by partition, and where each partition ends."""
    xp, hashes = backend.xp, text_hashes(backend, cells_of(firms))
    partition = ((hashes >> 32).astype(np.uint32) % count).astype(np.uint16)
    order, sizes = xp.argsort(partition, kind="stable"), xp.bincount(partition, minlength=count)
    return backend.to_host(order), np.cumsum(backend.to_host(sizes))


def _rounds(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    waiting: list[pa.RecordBatch] = []
    for batch in filter(len, batches):
        waiting.append(batch)
        if sum(map(len, waiting)) >= ROUND_ROWS:
            yield pa.concat_batches(waiting)
            waiting = []
    if waiting:
        yield pa.concat_batches(waiting)
