"""A simulation that draws the large borrowers one by one, and the others as one pool."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from obligor.simulation.factors import FactorModel
from obligor.simulation.jobs import PathJobs
from obligor.simulation.knots import Grid
from obligor.simulation.losses import Firms, LossSimulation
from obligor.simulation.tail import LossDistribution
from obligor.system.progress import Progress
from obligor.system.workers import Workers
from obligor_kernels.backend import Backend
from obligor_kernels.formulas.pools import Knots
from obligor_kernels.pools import knot_sums, pool_moments

PATHS_COMPARED = 256  # for the grid's error in one measure


class PooledSimulation:
    def __init__(
        self, firms: Firms, model: FactorModel, grid: Grid, cut: float, workers: Workers
    ) -> None:
        """The pool has the borrowers that lose at most `cut` on default."""
        self._model, self._grid, self._workers = model, grid, workers
        self._pooled = self._surprise = self._weights = np.empty(0)  # by path, of the last run
        self._is_single, is_pooled = firms.split_at(cut)
        self._loss = np.where(is_pooled, firms.loss, 0)
        self._knots, self._used = grid.knots(self._loss)
        self._singles = LossSimulation(firms.at(self._is_single), model, workers)
        self._jobs = PathJobs(workers, self._knots, len(self._used))
        self.drawn_singly = int(self._is_single.sum())
        self.largest_pooled_loss = float(self._loss.max())

    @property
    def saves_work(self) -> bool:
        """A knot costs about as much as a draw, and the exact simulation has one a borrower."""
        return 0 < len(self._used) < len(self._loss) - self._singles.draws_per_path

    def run(self, paths: int, progress: Progress | None) -> LossDistribution:
        # The longer of the two parts reports the progress.
        is_pool_longer = len(self._used) > self._singles.draws_per_path
        job = partial(_pool_losses, self._model)
        self._pooled, self._surprise = self._jobs.by_path(
            job, paths, progress if is_pool_longer else None
        )
        singles = self._singles.run(paths, None if is_pool_longer else progress)
        self._weights = singles.weights
        return LossDistribution(singles.losses + self._pooled, singles.weights)

    def grid_error(self, shares: np.ndarray) -> float:
        """Return how far the grid can move a measure that has these shares of the last run."""
        numbers = np.flatnonzero(shares)[:PATHS_COMPARED]
        paths, weights = self._model.draw(numbers)
        by_knots, by_centres = (
            pool_moments(self._workers.backend, knots, paths)[0]
            for knots in (self._knots, self._centres)
        )
        return float(np.average(abs(by_knots - by_centres), weights=weights * shares[numbers]))

    @cached_property
    def _centres(self) -> Knots:
        return self._grid.centres(self._loss)

    def default_rates(self, shares: Sequence[np.ndarray]) -> np.ndarray:
        """Return what `LossSimulation.default_rates` does, for the last run.

        On a path, a pooled borrower with the loss l and the PD p defaults by p, plus its part of
        what the pool lost beyond its mean. That part goes by variance: l p (1 - p) × the surprise.
        """

        def job_for(numbers: np.ndarray) -> partial[np.ndarray]:
            return partial(_knot_sums, self._model, numbers, self._surprise[numbers])

        sums = self._jobs.by_measure(job_for, shares, 2 * len(self._used))
        rates = np.empty((len(shares), len(self._loss)))
        for own, share, of_knots in zip(rates, shares, sums, strict=True):
            mean, extra = (self._grid.read(self._used, each) for each in np.split(of_knots, 2))
            weights = share * self._weights
            own[:] = possible_rates(
                mean + self._loss * extra, self._loss, weights @ self._pooled, weights.sum()
            )
        rates[:, self._is_single] = self._singles.default_rates(shares)
        return rates


def possible_rates(rates: np.ndarray, loss: np.ndarray, total: float, most: float) -> np.ndarray:
    """Return the rates held from 0 to `most`, and moved so that they share `total` out."""
    rates = rates.clip(0)
    rates *= total / (rates @ loss or 1)
    if (rates > most).any():
        rates = rates.clip(max=most)
        room = np.where(rates > 0, most - rates, 0)
        rates += room * np.clip((total - rates @ loss) / (room @ loss or 1), 0, 1)
    return rates


def pool_loss(
    mean: np.ndarray, variance: np.ndarray, normals: np.ndarray, most: float
) -> np.ndarray:
    """Return a normal loss, held from 0 to `most`. Both sides are cut alike, to keep the mean."""
    mean = mean.clip(max=most)
    reach = np.minimum(mean, most - mean)
    return mean + np.clip(np.sqrt(variance) * normals, -reach, reach)


def _pool_losses(
    model: FactorModel, numbers: np.ndarray, knots: Knots, backend: Backend
) -> np.ndarray:
    """Return the pool's loss on each path, and its surprise: (loss - mean) / variance."""
    paths, _ = model.draw(numbers)
    mean, variance = pool_moments(backend, knots, paths)
    loss = pool_loss(mean, variance, model.pool_normals(numbers), knots.loss.sum())
    surprise = np.divide(loss - mean, variance, np.zeros(len(loss)), where=variance > 0)
    return np.array([loss, surprise])


def _knot_sums(
    model: FactorModel, numbers: np.ndarray, surprise: np.ndarray, knots: Knots, backend: Backend
) -> np.ndarray:
    paths, weights = model.draw(numbers)
    return knot_sums(backend, knots, paths, np.array([weights, weights * surprise])).ravel()
