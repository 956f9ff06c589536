"""Choosing which borrowers to pool, by a bound on what that does to VaR and shortfall.

The bound has two parts. The pool's normal loss is off by a few times its largest borrower's loss,
and the grid is off by a gap that is measured. Both are set against the simulated VaR, so a pilot
run chooses the cut, and the full run checks it.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from obligor.simulation.factors import BLOCK, FactorModel
from obligor.simulation.knots import Grid
from obligor.simulation.losses import Firms, LossSimulation
from obligor.simulation.pool import PooledSimulation
from obligor.simulation.result import Pooling
from obligor.simulation.tail import LossDistribution, Tail
from obligor.simulation.years import Cells, YearlyPool, YearlySimulation
from obligor.system.progress import Progress
from obligor.system.workers import Workers

Pool = PooledSimulation | YearlyPool

MOST_ERROR = 0.005  # the relative error allowed in any VaR or shortfall
CUT_ERROR = 0.0035  # the part of it that the cut may use
GRID_ERROR = MOST_ERROR - CUT_ERROR
FIRST_STEP, LEAST_STEP = 0.08, 0.001  # of the grid, in the probit of the conditional PD
PILOT_PATHS = BLOCK
# The share of the allowed cut or step that is used, so that the next run seldom refuses it.
MARGIN = 0.8


def defaults_off(level: float) -> float:
    """Return by how many defaults a pool's VaR or shortfall can differ from the normal one's.

    One default allows for the count being discrete, and the rest allows for its skew. The skew is
    worst if all borrowers lose as much as the largest. For that case, the bound covers any size of
    pool and any PD, at levels up to 1 - 1e-8.
    """
    return float(1 - 2 / 3 * np.log1p(-level))


def run_pooled(
    firms: Firms,
    model: FactorModel,
    paths: int,
    levels: Sequence[float],
    workers: Workers,
    progress: Progress | None,
) -> tuple[LossSimulation | Pool, LossDistribution, Pooling]:
    """Simulate with a pool that meets the bound, or without one if none would save work."""
    step, count = FIRST_STEP, min(PILOT_PATHS, paths)
    pool_at = _pool_on_grid(firms, model, step, workers)
    # VaR is at most the sum of all losses, so no larger cut can meet the bound.
    cut = CUT_ERROR * firms.largest_loss.sum() / defaults_off(max(levels))
    while (pooled := pool_at(cut)).saves_work:
        distribution = pooled.run(count, progress if count == paths else None)
        tails = {level: distribution.tail(level) for level in levels}
        allowed = min(CUT_ERROR * tail.var / defaults_off(level) for level, tail in tails.items())
        largest = pooled.largest_pooled_loss
        if largest > allowed:
            cut = MARGIN * allowed
            continue
        grid_error = max(_grid_error(pooled, tail) for tail in tails.values())
        bound = CUT_ERROR * largest / allowed + grid_error
        # The pilot holds each of the two errors to its own share, which leaves the full run some
        # room.
        if bound > MOST_ERROR or (count < paths and grid_error > GRID_ERROR):
            # The error grows with the step's square.
            step *= MARGIN * math.sqrt(GRID_ERROR / grid_error)
            if step < LEAST_STEP:
                break
            pool_at = _pool_on_grid(firms, model, step, workers)
        elif count < paths:
            cut, count = min(cut, MARGIN * allowed), paths
        else:
            pooling = Pooling(
                drawn_singly=pooled.drawn_singly,
                pooled=len(firms.pd) - pooled.drawn_singly,
                largest_pooled_loss=largest,
                error_bound=bound,
            )
            return pooled, distribution, pooling
    exact = exact_simulation(firms, model, workers)
    pooling = Pooling(
        drawn_singly=len(firms.pd), pooled=0, largest_pooled_loss=0.0, error_bound=0.0
    )
    return exact, exact.run(paths, progress), pooling


def exact_simulation(firms: Firms, model: FactorModel, workers: Workers) -> LossSimulation:
    return (YearlySimulation if model.years else LossSimulation)(firms, model, workers)


def _pool_on_grid(
    firms: Firms, model: FactorModel, step: float, workers: Workers
) -> Callable[[float], Pool]:
    """Return a function from a cut to the simulation that pools the borrowers below it."""
    if model.years:
        return partial(YearlyPool, firms, model, Cells(firms, model, step), workers=workers)
    return partial(PooledSimulation, firms, model, Grid(firms, model, step), workers=workers)


def _grid_error(pooled: Pool, tail: Tail) -> float:
    return max(
        pooled.grid_error(tail.var_shares) / tail.var,
        pooled.grid_error(tail.shortfall_shares) / tail.shortfall,
    )
