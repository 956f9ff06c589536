"""A book under many scenarios, on either backend. Only sums are kept of firms × scenarios."""

import itertools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas import stress
from obligor_kernels.formulas.capital import capital_rate
from obligor_kernels.formulas.merton import MertonSettings
from obligor_kernels.formulas.rescoring import Rescoring
from obligor_kernels.formulas.shocks import LOG_ASSETS, LOG_MARKET
from obligor_kernels.formulas.stress import BLOCK, StressSettings, Sums, Work

ENOUGH_TASKS = 64  # with fewer scenarios the book is split too, and the parts are added up
SPARE_COLUMNS = 32  # at the end of a book, so that the widest vector never leaves it


class Blocks(NamedTuple):
    """An order of the firms in which each block has one sector and one grade."""

    order: np.ndarray
    table: np.ndarray


class Stressed(NamedTuple):
    pd: Array
    distance: Array


def stress_settings(
    merton: MertonSettings, drift_is_rate: bool, floor_pd: float, downturn_lgd: bool
) -> StressSettings:
    floor = float(floor_pd), -NormalDist().inv_cdf(floor_pd)
    return StressSettings(merton, drift_is_rate, *floor, bool(downturn_lgd))


def shock_table(shocks: np.ndarray) -> np.ndarray:
    """Return the shocks with the logarithms that the kernels would otherwise take for each firm."""
    table, logged = shocks.copy(), [LOG_MARKET, LOG_ASSETS]
    table[..., logged] = np.log1p(shocks[..., logged])
    return table


def floored_capital(
    settings: StressSettings, relief: np.ndarray, maturity: np.ndarray
) -> np.ndarray:
    """Return the capital rate at the PD floor, on the host. Safe firms mostly stay at the floor."""
    reliefs = np.unique(relief)
    which = np.searchsorted(reliefs, relief) if len(reliefs) > 1 else slice(None)
    ends = (
        capital_rate(settings.floor_pd, settings.floor_distance, reliefs, m) for m in (0.0, 1.0)
    )
    at_zero, at_one = (rates[which] for rates in ends)
    return at_zero + (at_one - at_zero) * maturity  # it is linear in the maturity


def in_blocks(sectors: np.ndarray, grades: np.ndarray) -> Blocks:
    cells = sectors.astype(np.int64) << 8 | grades
    small = cells.astype(np.uint16) if cells.max(initial=0) < 1 << 16 else cells  # a radix sort
    order = np.argsort(small, kind="stable")
    cells = cells[order]
    edges = [*np.flatnonzero(np.diff(cells, prepend=-1)).tolist(), len(cells)]
    starts = np.array([at for ends in itertools.pairwise(edges) for at in range(*ends, BLOCK)], int)
    stops = np.append(starts[1:], len(cells))[: len(starts)]
    return Blocks(order, np.column_stack([starts, stops, cells[starts] >> 8, cells[starts] & 255]))


def stress_sums(backend: Backend, work: Work, settings: StressSettings) -> Sums:
    """Return the sums of every scenario on the host, with the partial sums added up."""
    scenarios, sectors, _ = work.shocks.shape
    grades, xp = len(work.ceilings) + 1, backend.xp
    parts = max(1, min(ENOUGH_TASKS // scenarios, len(work.blocks)))
    sums = Sums(
        xp.zeros((parts, scenarios, sectors, stress.SUMS)),
        xp.zeros((parts, scenarios, grades, stress.SUMS + grades - 1)),
        xp.zeros((scenarios, len(work.blocks))),
    )
    if len(work.blocks):
        fill_stress_sums(backend, work, settings, sums)
    by_sector, by_grade, hardest = map(backend.to_host, sums)
    return Sums(by_sector.sum(axis=0), by_grade.sum(axis=0), hardest)


def block_pds(
    backend: Backend,
    work: Work,
    settings: StressSettings,
    scenarios: np.ndarray,
    blocks: np.ndarray,
) -> np.ndarray:
    """Return PDs and rises in expected loss: a row of `BLOCK` per pair of scenario and block.

    They are NaN past the block's end.
    """
    pd = backend.xp.full((3, len(blocks) * BLOCK), np.nan)
    pairs = np.column_stack([scenarios, blocks, BLOCK * np.arange(len(blocks))])
    fill_block_pds(backend, work, settings, backend.asarray(pairs, np.int64), pd)
    return backend.to_host(pd[:2]).reshape(2, -1, BLOCK)


def book_pds(
    backend: Backend, work: Work, settings: StressSettings, scenario: int, starts: np.ndarray
) -> Stressed:
    """Return the whole book's stressed PDs in the book's own order, on the device.

    `starts` gives the start of each block.
    """
    pd = backend.xp.empty((3, work.book.shape[1] - SPARE_COLUMNS))
    pairs = np.column_stack([np.full(len(starts), scenario), np.arange(len(starts)), starts])
    fill_block_pds(backend, work, settings, backend.asarray(pairs, np.int64), pd)
    return Stressed(pd[0], pd[2])


def distances(backend: Backend, pd: Array) -> Array:
    """Return -Φ⁻¹(pd) for every row."""
    distance = backend.xp.empty(len(pd))
    if len(pd):
        fill_distances(backend, backend.asarray(pd), distance)
    return distance


@twin
def fill_stress_sums(backend: Backend, work: Work, settings: StressSettings, sums: Sums) -> None:
    """Add to `sums`, which start at zero. Block b belongs to part b % parts."""


@twin
def fill_block_pds(
    backend: Backend, work: Work, settings: StressSettings, pairs: Array, pd: Array
) -> None:
    """Fill `pd`. A row of `pairs` has a scenario, a block, and the block's first column in `pd`.

    That has a row of PDs, one of rises in expected loss, and one of the PDs' distances.
    """


@twin
def fill_reached_terms(backend: Backend, model: Rescoring) -> None:
    """Fill the rows `TERMS`, `FLOOR_TERMS` and `GAPS` of the model's firms, from today's inputs."""


@twin
def fill_distances(backend: Backend, pd: Array, distance: Array) -> None:
    """Run `formulas.stress.distance_of` on every row."""
