"""A simulation over several years. `Firms` then has a column of PDs and of losses for each year.

A year's PD is that of the firms that reach the year, and its loss is what a default then costs.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy import special

from obligor.simulation.factors import FactorModel
from obligor.simulation.jobs import PathJobs
from obligor.simulation.knots import CORRELATION_STEP, FARTHEST_PROBIT
from obligor.simulation.losses import Firms, LossSimulation, laid_out
from obligor.simulation.pool import PATHS_COMPARED, pool_loss, possible_rates
from obligor.simulation.tail import LossDistribution
from obligor.system.progress import Progress
from obligor.system.workers import Workers
from obligor_kernels.backend import Backend
from obligor_kernels.formulas.defaults import Obligors
from obligor_kernels.formulas.pools import Knots
from obligor_kernels.years import yearly_knot_sums, yearly_losses, yearly_moments, yearly_weights

CELL_STEP = 1.5  # relative to the grid's step; a cell's centre errs by less than its corners do


class YearlySimulation(LossSimulation):
    """The exact simulation of several years, which draws every firm on every path."""

    def __init__(self, firms: Firms, model: FactorModel, workers: Workers) -> None:
        obligors, self._places = laid_out(firms, model)
        self._model, self.draws_per_path = model, len(obligors.loading)
        self._jobs = PathJobs(workers, obligors, obligors.loss.size)

    def run(self, paths: int, progress: Progress | None) -> LossDistribution:
        rows = self._jobs.by_path(partial(_losses, self._model), paths, progress)
        return LossDistribution(rows[:-1].sum(axis=0), rows[-1], by_year=rows[:-1])

    def default_rates(self, shares: Sequence[np.ndarray]) -> np.ndarray:
        """Return what `LossSimulation.default_rates` does, with a last axis for the years."""
        shape = len(shares), self._model.years, self.draws_per_path
        totals = self._jobs.by_measure(
            lambda numbers: partial(_weights, self._model, numbers), shares, shape[1] * shape[2]
        )
        return totals.reshape(shape)[..., self._places].swapaxes(1, 2)


class Cells:
    """A grouping of borrowers that share a factor, and nearly a correlation and each year's PD."""

    def __init__(self, firms: Firms, model: FactorModel, step: float) -> None:
        self._firms, self._model, self.step = firms, model, step
        width = CELL_STEP * step * np.sqrt(1 - firms.correlation.max())
        probits = special.ndtri(firms.pd).clip(-FARTHEST_PROBIT, FARTHEST_PROBIT)
        # Sectors that have the same factor need no cells of their own.
        self._sector = firms.sector if model.has_sectors else np.zeros_like(firms.sector)
        self.cell = self._sector.astype(np.int64)
        for values in (*probits.T, np.sqrt(firms.correlation) / CORRELATION_STEP):
            places = ((values - values.min()) / width).astype(np.int64)
            if self.cell.max() > 1 << 40:  # so that the next digit still fits
                self.cell = np.unique(self.cell, return_inverse=True)[1]
            self.cell = self.cell * (places.max() + 1) + places
        self.cell = np.unique(self.cell, return_inverse=True)[1]

    def knots(self, loss: np.ndarray) -> tuple[Knots, np.ndarray, np.ndarray]:
        """Return the cells that have some of these losses, their numbers, and their yearly PDs.

        A cell's figures are the means of its borrowers', weighted by their losses.
        """

        def summed(values: np.ndarray) -> np.ndarray:
            return np.array([np.bincount(self.cell, column) for column in np.atleast_2d(values.T)])

        largest = loss.max(axis=1)
        used = np.flatnonzero(size := summed(largest)[0])
        weights = loss + 1e-9 * largest[:, None]  # a year with no loss still has survivors
        pd = (summed(weights * self._firms.pd)[:, used] / summed(weights)[:, used]).clip(0, 1)
        correlation = summed(largest * self._firms.correlation)[0, used] / size[used]
        sector = np.zeros(len(size), np.int64)
        sector[self.cell] = self._sector
        sums = (summed(each)[:, used] for each in (loss, loss**2))
        return (
            Knots._make([*self._model.coefficients(pd, correlation), *sums, sector[used]]),
            used,
            pd,
        )

    @cached_property
    def finer(self) -> "Cells":
        return Cells(self._firms, self._model, self.step / 2)


class YearlyPool:
    """A simulation of several years that pools small borrowers, as `PooledSimulation` does."""

    def __init__(
        self, firms: Firms, model: FactorModel, cells: Cells, cut: float, workers: Workers
    ) -> None:
        self._firms, self._model, self._cells, self._workers = firms, model, cells, workers
        self._pooled = self._surprise = self._weights = np.empty(0)  # by path, of the last run
        self._is_single, is_pooled = firms.split_at(cut)
        self._loss = firms.loss * is_pooled[:, None]
        self._knots, self._used, self._pds = cells.knots(self._loss)
        self._singles = YearlySimulation(firms.at(self._is_single), model, workers)
        self._jobs = PathJobs(workers, self._knots, self._pds.size)
        self.drawn_singly = int(self._is_single.sum())
        self.largest_pooled_loss = float(self._loss.max())

    @property
    def saves_work(self) -> bool:
        """Return whether pooling saves work, given that a cell costs about as much as two draws."""
        return 0 < 2 * len(self._used) < len(self._loss) - self._singles.draws_per_path

    def run(self, paths: int, progress: Progress | None) -> LossDistribution:
        job = partial(_pool_losses, self._model, float(self._loss.max(axis=1).sum()))
        rows = self._jobs.by_path(job, paths, None)
        singles = self._singles.run(paths, progress)
        self._pooled, self._surprise, self._weights = (
            rows[:-1].sum(axis=0),
            rows[-1],
            singles.weights,
        )
        by_year = singles.by_year + rows[:-1]
        return LossDistribution(singles.losses + self._pooled, singles.weights, by_year=by_year)

    def grid_error(self, shares: np.ndarray) -> float:
        """Return the cells' error in a measure that gives the last run's paths these `shares`.

        The error grows with the square of the step, so the gap to cells of half the width shows
        three quarters of it. The result is twice that gap.
        """
        numbers = np.flatnonzero(shares)[:PATHS_COMPARED]
        paths, weights = self._model.draw(numbers)
        coarse, fine = (
            yearly_moments(self._workers.backend, knots, paths)[:-1].sum(axis=0)
            for knots in (self._knots, self._finer)
        )
        return 2 * float(np.average(abs(coarse - fine), weights=weights * shares[numbers]))

    @cached_property
    def _finer(self) -> Knots:
        return self._cells.finer.knots(self._loss)[0]

    def default_rates(self, shares: Sequence[np.ndarray]) -> np.ndarray:
        """Return the same rates as `YearlySimulation.default_rates`, for the last run.

        A pooled borrower gets its cell's rates, scaled by the ratio of its PD to the cell's PD.
        """

        def job_for(numbers: np.ndarray) -> partial[np.ndarray]:
            return partial(_cell_sums, self._model, numbers, self._surprise[numbers])

        sums = self._jobs.by_measure(job_for, shares, 2 * self._pds.size)
        place = self._used.searchsorted(self._cells.cell).clip(max=len(self._used) - 1)
        own_share = (self._loss > 0) * self._firms.pd / self._pds.T[place].clip(1e-300)
        rates = np.empty((len(shares), *self._loss.shape))
        for own, share, of_cells in zip(rates, shares, sums, strict=True):
            mean, extra = (each.T[place] for each in of_cells.reshape(2, *self._pds.shape))
            weights, found = share * self._weights, own_share * (mean + self._loss * extra)
            total = weights @ self._pooled
            own.flat = possible_rates(found.ravel(), self._loss.ravel(), total, weights.sum())
        rates[:, self._is_single] = self._singles.default_rates(shares)
        return rates


def _losses(
    model: FactorModel, numbers: np.ndarray, obligors: Obligors, backend: Backend
) -> np.ndarray:
    paths, weights = model.draw(numbers)
    return np.vstack([yearly_losses(backend, obligors, paths, model.seed), weights])


def _weights(
    model: FactorModel, numbers: np.ndarray, obligors: Obligors, backend: Backend
) -> np.ndarray:
    return yearly_weights(backend, obligors, *model.draw(numbers), model.seed).ravel()


def _pool_losses(
    model: FactorModel, most: float, numbers: np.ndarray, knots: Knots, backend: Backend
) -> np.ndarray:
    """Return the pool's loss in each year, and its surprise. The years share one draw."""
    moments = yearly_moments(backend, knots, model.draw(numbers)[0])
    mean, variance = moments[:-1].sum(axis=0), moments[-1].clip(0)
    loss = pool_loss(mean, variance, model.pool_normals(numbers), most)
    surprise = np.divide(loss - mean, variance, np.zeros(len(loss)), where=variance > 0)
    return np.vstack([moments[:-1] * (loss / mean.clip(1e-300)), surprise])


def _cell_sums(
    model: FactorModel, numbers: np.ndarray, surprise: np.ndarray, knots: Knots, backend: Backend
) -> np.ndarray:
    paths, weights = model.draw(numbers)
    return yearly_knot_sums(backend, knots, paths, np.array([weights, weights * surprise])).ravel()
