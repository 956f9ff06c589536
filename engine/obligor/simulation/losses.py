"""Simulating a book's default losses under a factor model, and sharing the tail out among firms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from obligor.simulation.factors import BLOCK, FactorModel
from obligor.simulation.tail import LossDistribution
from obligor.system.progress import Odometer, Progress
from obligor.system.workers import Workers
from obligor_kernels.backend import Backend
from obligor_kernels.defaults import default_weights, path_losses
from obligor_kernels.formulas.defaults import GROUP, Obligors

PAIRS_PER_JOB, MOST_BLOCKS = 1 << 29, 16  # about half a second on a CPU


class Firms(NamedTuple):
    pd: np.ndarray
    loss: np.ndarray
    correlation: np.ndarray
    sector: np.ndarray


class LossSimulation:
    def __init__(
        self,
        firms: Firms,
        model: FactorModel,
        tilt_to: float | None,
        workers: Workers,
    ) -> None:
        """With `tilt_to`, half of the paths are drawn from around that quantile."""
        pd, loss, correlation, sector = firms
        # Each sector is padded to whole groups with firms that have nothing to lose.
        counts = np.bincount(sector, minlength=len(model.root))
        groups = -(-counts // GROUP)
        order = np.argsort(sector, kind="stable")
        shift = GROUP * (np.cumsum(groups) - groups) - (np.cumsum(counts) - counts)
        self._places = np.empty(len(pd), np.intp)
        self._places[order] = np.arange(len(pd)) + shift[sector[order]]
        columns, own = np.zeros((3, GROUP * groups.sum())), np.sqrt(1 - correlation)
        columns[:, self._places] = model.thresholds(pd) / own, np.sqrt(correlation) / own, loss
        self._obligors = Obligors._make([*columns, np.repeat(np.arange(len(groups)), groups)])
        self._model, self._workers, self._shared = model, workers, workers.share(self._obligors)
        if tilt_to is not None and correlation.any():
            # The direction in which the expected loss rises fastest.
            pull = loss * np.exp(-(special.ndtri(pd) ** 2) / 2) * np.sqrt(correlation)
            direction = np.bincount(sector, pull, len(model.root)) @ model.root
            # With the t copula, the tilted scale does the rest.
            depth = special.ndtri(tilt_to) * (0.6 if model.degrees else 1)
            self._model = replace(model, tilt=-depth * direction / (np.linalg.norm(direction) or 1))
        self._job_paths = BLOCK * int(np.clip(PAIRS_PER_JOB // (BLOCK * len(pd)), 1, MOST_BLOCKS))

    @property
    def is_tilted(self) -> bool:
        return self._model.tilt is not None

    def run(self, paths: int, progress: Progress | None) -> LossDistribution:
        jobs = [
            partial(_losses, self._model, numbers) for numbers in self._in_jobs(np.arange(paths))
        ]
        parts, done = [], Odometer(progress, paths)
        for part in self._workers.results_on(self._shared, jobs):
            parts.append(part)
            done.advance(part.shape[1])
        return LossDistribution(*np.hstack(parts))

    def default_rates(self, shares: Sequence[np.ndarray]) -> np.ndarray:
        """Return, for each measure and firm, Σ share × weight over the paths where it defaults.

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
        jobs = [partial(_default_weights, self._model, numbers) for _, numbers in work]
        totals = np.zeros((len(shares), len(self._obligors.loss)))
        for (pattern, _), weights in zip(
            work, self._workers.results_on(self._shared, jobs), strict=True
        ):
            totals += np.outer(pattern, weights)
        return totals[:, self._places]

    def _in_jobs(self, numbers: np.ndarray) -> list[np.ndarray]:
        return np.split(numbers, np.arange(self._job_paths, len(numbers), self._job_paths))


def _on_device(backend: Backend, obligors: Obligors) -> Obligors:
    types = np.float32, np.float32, np.float64, np.int64
    with np.errstate(over="ignore"):
        return Obligors(
            *(backend.asarray(a, dtype) for a, dtype in zip(obligors, types, strict=True))
        )


def _losses(
    model: FactorModel, numbers: np.ndarray, obligors: Obligors, backend: Backend
) -> np.ndarray:
    paths, weights = model.draw(numbers)
    return np.array(
        [path_losses(backend, _on_device(backend, obligors), paths, model.seed), weights]
    )


def _default_weights(
    model: FactorModel, numbers: np.ndarray, obligors: Obligors, backend: Backend
) -> np.ndarray:
    return default_weights(backend, _on_device(backend, obligors), *model.draw(numbers), model.seed)
