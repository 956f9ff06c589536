"""Sharing paths out among the workers, in jobs whose size depends on the book only."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from obligor.simulation.factors import BLOCK
from obligor.system.progress import Odometer, Progress
from obligor.system.workers import Workers
from obligor_kernels.backend import Backend

PAIRS_PER_JOB, MOST_BLOCKS = 1 << 29, 16  # about half a second on a CPU


class PathJobs:
    def __init__(self, workers: Workers, shared: Any, size: int) -> None:
        """Prepare jobs that each get `shared` and a backend as their last arguments.

        `size` is the number of firms or knots in `shared`, and sets the paths per job.
        """
        self._workers, self._shared = workers, workers.share(shared)
        blocks = PAIRS_PER_JOB // (BLOCK * max(size, 1))
        self._job_paths = BLOCK * int(np.clip(blocks, 1, MOST_BLOCKS))

    def by_path(
        self,
        job: Callable[[np.ndarray, Any, Backend], np.ndarray],
        paths: int,
        progress: Progress | None,
    ) -> np.ndarray:
        """Return the rows that `job` gives for the paths' numbers, with a column for each path."""
        jobs = [partial(job, numbers) for numbers in self._in_jobs(np.arange(paths))]
        parts, done = [], Odometer(progress, paths)
        for part in self._workers.results_on(self._shared, jobs):
            parts.append(part)
            done.advance(part.shape[1])
        return np.hstack(parts)

    def by_measure(
        self,
        job_for: Callable[[np.ndarray], Callable[[Any, Backend], np.ndarray]],
        shares: Sequence[np.ndarray],
        width: int,
    ) -> np.ndarray:
        """Return, for each measure, the `width` sums of a job, weighted by the paths' shares.

        The paths are drawn again. Those with the same shares go together, so each is drawn once.
        """
        table = np.column_stack(shares)
        used = np.flatnonzero(table.any(axis=1))
        patterns, kind = np.unique(table[used], axis=0, return_inverse=True)
        work = [
            (p, numbers)
            for k, p in enumerate(patterns)
            for numbers in self._in_jobs(used[kind == k])
        ]
        jobs = [job_for(numbers) for _, numbers in work]
        totals = np.zeros((len(shares), width))
        for (pattern, _), sums in zip(
            work, self._workers.results_on(self._shared, jobs), strict=True
        ):
            totals += np.outer(pattern, sums)
        return totals

    def _in_jobs(self, numbers: np.ndarray) -> list[np.ndarray]:
        return np.split(numbers, np.arange(self._job_paths, len(numbers), self._job_paths))
