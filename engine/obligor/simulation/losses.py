"""Simulating a book's default losses under a factor model, and sharing the tail out among firms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from obligor.simulation.factors import FactorModel
from obligor.simulation.jobs import PathJobs
from obligor.simulation.tail import LossDistribution
from obligor.system.progress import Progress
from obligor.system.workers import Workers
from obligor_kernels.backend import Backend
from obligor_kernels.defaults import default_weights, path_losses
from obligor_kernels.formulas.defaults import GROUP, Obligors


class Firms(NamedTuple):
    pd: np.ndarray
    loss: np.ndarray
    correlation: np.ndarray
    sector: np.ndarray
    place: np.ndarray  # decides a firm's random draws, whichever other firms are drawn with it
    seat: np.ndarray  # 0, or for the firms that share a place with others, their number from 1

    @classmethod
    def of(
        cls, pd: np.ndarray, loss: np.ndarray, correlation: np.ndarray, sector: np.ndarray
    ) -> "Firms":
        """Place the firms by sector, and start each sector at a whole group."""
        counts = np.bincount(sector)
        groups = -(-counts // GROUP)
        order = np.argsort(sector, kind="stable")
        shift = GROUP * (np.cumsum(groups) - groups) - (np.cumsum(counts) - counts)
        place = np.empty(len(pd), np.intp)
        place[order] = np.arange(len(pd)) + shift[sector[order]]
        return cls(pd, loss, correlation, sector, place, np.zeros(len(pd), np.intp))

    def in_groups(self, group: np.ndarray) -> "Firms":
        """Give the members of a group the factor, the correlation and the draws of its largest.

        Each member keeps its PD. When one defaults, so do all that have a PD at least as high.
        `group` is negative for a firm that is in none.
        """
        members = np.flatnonzero((group >= 0) & (np.bincount(group + 1)[group + 1] > 1))
        members = members[np.lexsort((-self.largest_loss[members], group[members]))]
        turns = np.arange(len(members))
        firsts = np.maximum.accumulate(np.where(np.diff(group[members], prepend=-1), turns, 0))
        leader, seat = np.arange(len(group)), self.seat.copy()
        leader[members], seat[members] = members[firsts], turns - firsts + 1
        return self.at(leader)._replace(pd=self.pd, loss=self.loss, seat=seat)

    @property
    def largest_loss(self) -> np.ndarray:
        """Return what each firm loses on a default in the year in which that costs most."""
        return self.loss.max(axis=1) if self.loss.ndim > 1 else self.loss

    def split_at(self, cut: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the masks of firms to draw singly and to pool. Firms in neither never default.

        The members of a group are never pooled, since the pool's defaults are independent.
        """
        may_default = self.pd.any(axis=1) if self.pd.ndim > 1 else self.pd > 0
        is_large = (self.largest_loss > cut) | (self.seat > 0)
        return may_default & is_large, may_default & ~is_large

    def at(self, chosen: np.ndarray) -> "Firms":
        return Firms._make(each[chosen] for each in self)


def tilted(model: FactorModel, firms: Firms, level: float) -> FactorModel:
    """Return a model that draws half of its paths from around the quantile at `level`."""
    pd, loss, correlation, sector, *_ = firms
    if not correlation.any():
        return model
    # The direction in which the expected loss rises fastest.
    pull = np.atleast_2d((loss * np.exp(-(special.ndtri(pd) ** 2) / 2)).T) * np.sqrt(correlation)
    by_sector = [np.bincount(sector, of_year, len(model.root) // len(pull)) for of_year in pull]
    direction = np.concatenate(by_sector) @ model.root
    # With the t copula, the tilted scale does the rest.
    depth = special.ndtri(level) * (0.6 if model.degrees else 1)
    return replace(model, tilt=-depth * direction / (np.linalg.norm(direction) or 1))


def laid_out(firms: Firms, model: FactorModel) -> tuple[Obligors, np.ndarray]:
    """Return the firms in whole groups, as the kernels take them, and the place of each firm."""
    # Firms that share a place stand in copies of its group, which all get the same draws.
    copy = np.maximum(firms.seat - 1, 0)
    copies = int(copy.max(initial=0)) + 1
    numbers, group = np.unique(firms.place // GROUP * copies + copy, return_inverse=True)
    places, sectors = GROUP * group + firms.place % GROUP, np.zeros_like(numbers)
    sectors[group] = firms.sector

    def placed(values: np.ndarray) -> np.ndarray:
        """Return `values` at the firms' places. Unused places get zeros, and so lose nothing."""
        found = np.zeros((*values.shape[:-1], GROUP * len(numbers)))
        found[..., places] = values
        return found

    figures = *model.coefficients(firms.pd.T, firms.correlation), firms.loss.T
    return Obligors._make([*map(placed, figures), sectors, numbers // copies]), places


class LossSimulation:
    """The exact simulation of one period, which draws every firm on every path."""

    def __init__(self, firms: Firms, model: FactorModel, workers: Workers) -> None:
        obligors, self._places = laid_out(firms, model)
        self._model, self.draws_per_path = model, len(obligors.loss)
        self._jobs = PathJobs(workers, obligors, self.draws_per_path)

    def run(self, paths: int, progress: Progress | None) -> LossDistribution:
        return LossDistribution(*self._jobs.by_path(partial(_losses, self._model), paths, progress))

    def default_rates(self, shares: Sequence[np.ndarray]) -> np.ndarray:
        """Return, for each measure and firm, Σ share × weight over the paths where it defaults."""
        totals = self._jobs.by_measure(
            lambda numbers: partial(_default_weights, self._model, numbers),
            shares,
            self.draws_per_path,
        )
        return totals[:, self._places]


def _on_device(backend: Backend, obligors: Obligors) -> Obligors:
    types = np.float32, np.float32, np.float64, np.int64, np.int64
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
