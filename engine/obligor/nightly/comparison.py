"""Comparing a night with the one before, in bounded memory.

The ledgers of both nights are partitioned on disk by firm, in a job for each part. They are then
joined, in a job for each partition.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from obligor.book.fx import Rates
from obligor.models.scale import Scale
from obligor.nightly.kept import KeptPartitions, PartitionedNight
from obligor.nightly.ledger import read_ledger
from obligor.nightly.moves import Joined, JoinOptions, Moves, join_nights
from obligor.nightly.partitions import read_partition, write_partitions
from obligor.nightly.records import Totals
from obligor.nightly.stored import StoredNight
from obligor.nightly.walk import revaluation
from obligor.system.workers import Workers
from obligor.tables.sinks import open_sink
from obligor_kernels.backend import Backend

PARTITION_ROWS, MOST_PARTITIONS = 1 << 18, 1 << 12


class Compared(NamedTuple):
    scale: Scale  # has a grade for default if either night needs one
    tonight: Totals
    before: Totals | None
    moves: Moves | None  # None unless both nights have firms


@dataclass(frozen=True, kw_only=True)
class Comparer:
    """The comparer of nights, which splits each into `count` partitions and joins them."""

    scale: Scale
    count: int
    workers: Workers
    fresh: Callable[[str], Path]  # gives an empty folder to work in

    @staticmethod
    def count_for(*nights: StoredNight | None) -> int:
        most = max(night.entries for night in nights if night)
        return int(np.clip(-(-most // PARTITION_ROWS), 1, MOST_PARTITIONS))

    def partitioned(self, totals: Totals, ledgers: Sequence[Path], name: str) -> PartitionedNight:
        if not totals["has_firms"]:
            return PartitionedNight(totals, [])
        folder = self.fresh(name)
        jobs = [partial(_partition, file, k, self.count, folder) for k, file in enumerate(ledgers)]
        return PartitionedNight(totals, list(self.workers.results(jobs, overlap=True)))

    def reopened(
        self, night: StoredNight, name: str, kept: KeptPartitions | None
    ) -> PartitionedNight:
        """Return the partitions of an earlier night, from the cache if they are still there."""
        if kept and (found := kept.recall(self.key_of(night), self.fresh(name))):
            return found
        ledgers = night.ledgers(self.scale, self.workers, self.fresh(f"{name}-ledgers"))
        return self.partitioned(*ledgers, name)

    def key_of(self, night: StoredNight) -> str:
        return night.key(self.scale, self.count)

    def compare(
        self,
        now: PartitionedNight,
        then: PartitionedNight | None,
        *,
        rates: tuple[Rates | None, Rates | None] = (None, None),
        traced: int = 0,
        take_firms: Callable[[pa.Table], None] = lambda firms: None,
        changes: Path | None = None,
    ) -> Compared:
        """Compare two nights, partition by partition.

        Tonight's firms are passed to `take_firms`, and the changed firms are written to `changes`.
        """
        has_defaults = any(each.totals["ratings"][-2] for each in (now, then) if each)
        scale = self.scale.with_default_grade() if has_defaults else self.scale
        options, before = (
            JoinOptions(scale, revaluation(*rates), traced),
            then.files if then else [],
        )
        partitions = range(self.count if now.files else 0)
        jobs = [partial(_join, now.files, before, k, self.count, options) for k in partitions]
        moves = None
        with (
            open_sink(changes) if changes and jobs and before else contextlib.nullcontext() as write
        ):
            for joined in self.workers.results(jobs, overlap=True):
                take_firms(joined.firms)
                if joined.moves:
                    moves = moves + joined.moves if moves else joined.moves
                if write:
                    write(joined.changes)
        return Compared(scale, _on(scale, now.totals), then and _on(scale, then.totals), moves)


def _on(scale: Scale, totals: Totals) -> Totals:
    """Return the totals with a count for the grade of default only if the scale has one."""
    *graded, _, without_pd = totals["ratings"]
    return totals if scale.has_default_grade else totals | {"ratings": [*graded, without_pd]}


def _partition(ledger: Path, part: int, count: int, folder: Path, backend: Backend) -> Path:
    write_partitions(read_ledger(ledger, part), count, target := folder / f"{part}.arrow", backend)
    return target


def _join(
    tonight: Sequence[Path],
    before: Sequence[Path],
    partition: int,
    count: int,
    options: JoinOptions,
    backend: Backend,
) -> Joined:
    then = read_partition(before, partition, count) if before else None
    return join_nights(read_partition(tonight, partition, count), then, options, backend)
