"""A night against the one before, in bounded memory.

The ledgers of both nights are partitioned on disk by firm, in a job for each part. They are then
joined, in a job for each partition.
"""

import operator
from collections.abc import Sequence
from functools import partial, reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from obligor.models.scale import Scale
from obligor.nightly.kept import KeptPartitions, PartitionedNight
from obligor.nightly.ledger import read_ledger
from obligor.nightly.moves import Moves, join_nights
from obligor.nightly.partitions import read_partition, write_partitions
from obligor.nightly.records import FirmByFirm, Totals
from obligor.nightly.store import Night
from obligor.nightly.stored import StoredNight
from obligor.system.workers import Workers
from obligor.tables.sinks import open_sink
from obligor_kernels.backend import Backend

PARTITION_ROWS, MOST_PARTITIONS = 1 << 19, 1 << 12


class Compared(NamedTuple):
    scale: Scale  # which has a grade for default if either night needs one
    tonight: Totals
    before: Totals | None
    firms: FirmByFirm


def compare_nights(
    tonight: StoredNight,
    totals: Totals,
    ledgers: Sequence[Path],
    before: StoredNight | None,
    *,
    scale: Scale,
    workers: Workers,
    night: Night,
    changes: Path,
) -> Compared:
    """Compare the nights, and write the firms that are new, gone or regraded to `changes`."""
    most_rows = max(tonight.rows, before.rows if before else 0)
    count = int(np.clip(-(-most_rows // PARTITION_ROWS), 1, MOST_PARTITIONS))
    kept = KeptPartitions(night.kept_partitions)
    now, then = _partitioned(totals, ledgers, count, workers, night.fresh("now")), None
    last_key = [before.key(scale, count)] if before else []
    if before and not (then := kept.recall(last_key[0], night.fresh("then"))):
        of_before = before.ledgers(scale, workers, night.fresh("ledgers"))
        then = _partitioned(*of_before, count, workers, night.fresh("then"))
    kept.keep(tonight.key(scale, count), now, beside=last_key)
    has_defaults = any(each.totals["ratings"][-2] for each in (now, then) if each)
    scale, firms = scale.with_default_grade() if has_defaults else scale, FirmByFirm()
    if then and now.files and then.files:
        jobs = [partial(_join, now.files, then.files, k, count, scale) for k in range(count)]
        found = []
        with open_sink(changes) as write:
            for moves, changed in workers.results(jobs, overlap=True):
                found.append(moves)
                write(changed)
        firms = reduce(operator.add, found).figures()
    return Compared(scale, _on(scale, now.totals), _on(scale, then.totals) if then else None, firms)


def _on(scale: Scale, totals: Totals) -> Totals:
    """Return the totals with a count for the grade of default only if the scale has one."""
    *graded, _, without_pd = totals["ratings"]
    return totals if scale.has_default_grade else totals | {"ratings": [*graded, without_pd]}


def _partitioned(
    totals: Totals, ledgers: Sequence[Path], count: int, workers: Workers, folder: Path
) -> PartitionedNight:
    if not totals["has_firms"]:
        return PartitionedNight(totals, [])
    jobs = [partial(_partition, file, k, count, folder) for k, file in enumerate(ledgers)]
    return PartitionedNight(totals, list(workers.results(jobs, overlap=True)))


def _partition(ledger: Path, part: int, count: int, folder: Path, backend: Backend) -> Path:
    write_partitions(read_ledger(ledger, part), count, target := folder / f"{part}.arrow", backend)
    return target


def _join(
    tonight: Sequence[Path],
    before: Sequence[Path],
    partition: int,
    count: int,
    scale: Scale,
    backend: Backend,
) -> tuple[Moves, pa.Table]:
    now, then = (read_partition(files, partition, count) for files in (tonight, before))
    return join_nights(now, then, scale, backend)
