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
        """Set up a simulation that pools the borrowers who lose at most `cut` on default."""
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
        """Return whether pooling is cheaper than the exact simulation.

        A knot costs about as much as a draw, and the exact simulation makes one draw for each
        borrower.
        """
        return 0 < len(self._used) < len(self._loss) - self._singles.draws_per_path

    def run(self, paths: int, progress: Progress | None) -> LossDistribution:
        # Whichever takes longer, the pool or the single draws, reports the progress.
        is_pool_longer = len(self._used) > self._singles.draws_per_path
        job = partial(_pool_losses, self._model)
        self._pooled, self._surprise = self._jobs.by_path(
            job, paths, progress if is_pool_longer else None
        )
        singles = self._singles.run(paths, None if is_pool_longer else progress)
        self._weights = singles.weights
        return LossDistribution(singles.losses + self._pooled, singles.weights)

    def grid_error(self, shares: np.ndarray) -> float:
        """Return the grid's error in a measure that gives the last run's paths these `shares`."""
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
        """Return the same rates as `LossSimulation.default_rates`, for the last run.

        On a path, a pooled borrower with the loss l and the PD p has the default rate p, plus its
        share of what the pool lost beyond its mean. That share is in proportion to variance: l p (1
        - p) × the surprise, which `_pool_losses` defines.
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
    """Return the rates clipped to [0, `most`], and adjusted so that `rates @ loss` is `total`."""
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
    """Return a normally distributed loss that stays between 0 and `most`.

    Both tails are clipped by the same amount, which keeps the mean.
    """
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
