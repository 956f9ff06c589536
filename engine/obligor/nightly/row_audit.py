"""Comparing every row of an audit with the row that was published."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from obligor.tables.batch import as_one_array, decoded
from obligor.tables.source import reading

AUDIT_TOLERANCE = 1e-9  # devices round differently
SMALL = 1e-3  # a difference between smaller numbers is taken relative to this
BATCH_ROWS = 1 << 16


class RowGaps(NamedTuple):
    largest: float = 0.0  # relative; 1 for text that differs, and for a missing row or column
    rows: int = 0  # the number of rows that differ by more than the tolerance
    first: str | None = None  # the first difference, in words


def compare_rows(
    published: Sequence[Path], audit: Sequence[Path], names: Sequence[str] | None
) -> RowGaps:
    """Compare two nights row by row, in the columns `names`, or in all columns if None."""
    sizes = [sum(_metadata(file).num_rows for file in files) for files in (published, audit)]
    if sizes[0] != sizes[1]:
        return RowGaps(
            1.0, max(sizes), f"the night has {sizes[0]:,} rows and the audit {sizes[1]:,}"
        )
    theirs, ours = (set(pq.read_schema(files[0]).names) for files in (published, audit))
    if lacking := sorted(set(theirs if names is None else theirs.intersection(names)) - ours):
        return RowGaps(1.0, sizes[0], f"the audit has no column {lacking[0]}")
    wanted = sorted(theirs if names is None else theirs.intersection(names))
    found, done = RowGaps(), 0
    for then, now in zip(_batches(published, wanted), _batches(audit, wanted), strict=True):
        gaps = np.array(
            [_gaps(*(decoded(as_one_array(t[n])) for t in (then, now))) for n in wanted]
        )
        wrong = np.flatnonzero(gaps.max(axis=0) > AUDIT_TOLERANCE)
        first = found.first
        if len(wrong) and not first:
            name = wanted[gaps[:, wrong[0]].argmax()]
            was, has = (table[name][wrong[0]].as_py() for table in (then, now))
            first = f"in row {done + wrong[0] + 1:,}, {name} was {was!r} and is {has!r}"
        found = RowGaps(max(found.largest, float(gaps.max())), found.rows + len(wrong), first)
        done += len(then)
    return found


def _metadata(file: Path) -> pq.FileMetaData:
    with reading(str(file)):
        return pq.read_metadata(file)


def _batches(files: Sequence[Path], names: list[str]) -> Iterator[pa.Table]:
    """Yield the rows in tables of one size, wherever the files and their row groups end."""
    waiting = None
    for batch in itertools.chain.from_iterable(_batches_of(file, names) for file in files):
        table = pa.table(batch)
        waiting = table if waiting is None else pa.concat_tables([waiting, table])
        if len(waiting) >= BATCH_ROWS:
            yield waiting[:BATCH_ROWS]
            waiting = waiting[BATCH_ROWS:]
    if waiting:
        yield waiting


def _batches_of(file: Path, names: list[str]) -> Iterator[pa.RecordBatch]:
    with reading(str(file)), pq.ParquetFile(file) as stored:
        yield from stored.iter_batches(BATCH_ROWS, columns=names)


def _gaps(then: pa.Array, now: pa.Array) -> np.ndarray:
    if then.equals(now):
        return np.zeros(len(then))
    if all(pa.types.is_floating(each.type) for each in (then, now)):
        old, new = (each.to_numpy(zero_copy_only=False).astype(float) for each in (then, now))
        with np.errstate(invalid="ignore"):
            gaps = abs(new - old) / np.maximum(np.maximum(abs(old), abs(new)), SMALL)
        return np.where(
            (old == new) | (np.isnan(old) & np.isnan(new)), 0, np.nan_to_num(gaps, nan=1)
        )
    try:
        differs = pc.not_equal(then, now.cast(then.type))
    except pa.ArrowException:  # such as lists, which Arrow does not compare
        return np.array(
            [a != b for a, b in zip(then.to_pylist(), now.to_pylist(), strict=True)], float
        )
    return np.asarray(pc.coalesce(differs, pc.xor(then.is_null(), now.is_null()))).astype(float)
