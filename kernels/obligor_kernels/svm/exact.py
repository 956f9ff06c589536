"""The exact solver: dual decomposition with a large working set (Joachims 1999; Wen et al. 2018).

Each round solves the problem on the rows that violate optimality most, and then corrects every
row's gradient with kernel values that are computed on the fly. Only the working set has a matrix.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.formulas.similarity import Similarity
from obligor_kernels.formulas.smo import Dual, can_matter
from obligor_kernels.pairs import kernel_matrix, weighted_sums

WORKING_SET = 1024
# The solver aims at this share of the tolerance: the last steps are cheap, and scores err by
# several times the gap.
AIM = 0.25
STEPS_PER_MEMBER = 20  # bounds the time of one round, and so the wait after Ctrl-C
WARM_START_ABOVE, WARM_START_STRIDE, ROUGH_TOLERANCE = 20_000, 8, 0.2
# A warm start is used only if less than this share of a rough fit's support vectors are free, as it
# can foresee only rows at their bounds.
MOST_FREE = 0.3
SHRINK_BELOW = 0.7  # rows are set aside once no more than this share can still matter
SHRUNK_PROGRESS = 0.1  # a slow descent takes those rows back when the gap has fallen to this share
LEAST_SHARE = 0.2  # the least share of a working set's newcomers that each side gets


class DualSolution(NamedTuple):
    beta: np.ndarray
    intercept: float
    objective: float
    gap: float  # the worst violation of optimality that is left
    steps: int


class Survey(NamedTuple):
    """How far a dual is from its optimum."""

    rising: Array  # `rising` and `falling` are each row's results of `candidate`
    falling: Array
    least: float  # the least gradient of a row that can rise
    most: float  # the greatest gradient of a row that can fall
    active: int  # the number of rows that can matter


def solve_dual(
    backend: Backend,
    kernel: Similarity,
    points: Array,
    signs: np.ndarray,
    costs: np.ndarray,
    tolerance: float,
    most_steps: int,
    memory: int,
) -> DualSolution:
    """Fit labels of ±1 with a cost for each row, keeping the working set within `memory` bytes."""
    bounds = signs * costs
    start = np.zeros(len(signs)), -signs, np.minimum(bounds, 0), np.maximum(bounds, 0)
    dual = Dual(*(backend.asarray(array).copy() for array in start))
    size = max(4, min(WORKING_SET, math.isqrt(memory // points.dtype.itemsize)))
    share = _rising_share(signs, costs)
    solver = _Solver(
        backend, kernel, size, AIM * tolerance, most_steps, patience=len(signs), rising_share=share
    )
    thin = slice(None, None, WARM_START_STRIDE)
    if len(signs) > WARM_START_ABOVE and np.ptp(signs[thin]) > 0:
        some = backend.asarray(points[thin], points.dtype)
        rough = solve_dual(
            backend, kernel, some, signs[thin], costs[thin], ROUGH_TOLERANCE, most_steps, memory
        )
        sizes = np.abs(rough.beta)
        if np.count_nonzero((sizes > 0) & (sizes < costs[thin])) < MOST_FREE * np.sum(sizes > 0):
            solver.start_from(some, rough.beta, points, dual)
    solver.descend(points, dual)
    _, _, least, most, _ = survey(backend, dual)
    beta, gradient, lower, upper = backend.download(*dual)()
    free = (lower < beta) & (beta < upper)
    intercept = -gradient[free].mean() if free.any() else -(least + most) / 2
    objective = beta @ (gradient - signs) / 2
    return DualSolution(beta.copy(), float(intercept), float(objective), most - least, solver.steps)


@dataclass
class _Solver:
    backend: Backend
    kernel: Similarity
    size: int
    tolerance: float
    most_steps: int
    patience: int  # the effort after which a descent on some of the rows counts as slow
    rising_share: float
    steps: int = 0
    effort: int = 0  # steps, with each round counted as at least a quarter of `size`

    def start_from(self, centres: Array, weights: np.ndarray, points: Array, dual: Dual) -> None:
        """Warm-start `dual` by putting the rows that a rough fit gets wrong at their bounds."""
        backend = self.backend
        slopes = dual.gradient + self._effect(points, centres, weights)
        order = np.argsort(backend.to_host(slopes))
        lower, upper = (backend.to_host(bound)[order] for bound in (dual.lower, dual.upper))
        # From their lower bounds, rows rise in this order until Σβ = 0.
        left = -lower.sum() - (np.cumsum(upper - lower) - (upper - lower))
        beta = (lower + left).clip(lower, upper)[np.argsort(order)]
        # A start far larger than the answer would leave its rounding in the gradient.
        if beta @ beta < 2 * WARM_START_STRIDE * (weights @ weights):
            dual.beta[:] = backend.asarray(beta)
            self._add_effect(dual, points, points, beta)

    def descend(self, points: Array, dual: Dual, interim: float = 0.0) -> None:
        """Improve `dual` until its gap is within the tolerance or the effort is spent.

        If that turns out to be slow, a gap of `interim` will do.
        """
        backend, xp = self.backend, self.backend.xp
        recent, slow_from = xp.empty(0, np.int64), self.effort + self.patience
        while self.effort < self.most_steps:
            found = survey(backend, dual)
            gap, is_slow = found.most - found.least, self.effort > slow_from
            if not gap > self.tolerance or (is_slow and gap <= interim):
                return
            if len(points) <= self.size:
                self._improve(xp.arange(len(points)), points, dual)
            elif found.active < SHRINK_BELOW * len(points) and len(points) > backend.trifling_rows:
                self._descend_on(found, points, dual, SHRUNK_PROGRESS * gap)
                recent = recent[:0]
            else:
                members, recent = working_set(backend, found, self.size, recent, self.rising_share)
                self._improve(members, points, dual)

    def _descend_on(self, found: Survey, points: Array, dual: Dual, interim: float) -> None:
        """Solve for only the rows that can matter, then update the others' gradients (shrinking).

        The update costs as much after a small change as after a large one, so it is put off.
        """
        backend, active = self.backend, self.backend.fused(can_matter, *found[:4])
        inside, outside = backend.xp.flatnonzero(active), backend.xp.flatnonzero(~active)
        (part, before), part_points = backend.fused(_rows_of, dual, inside), points[inside]
        self.descend(part_points, part, interim)
        change = np.subtract(*backend.download(part.beta, before)())
        dual.gradient[outside] += self._effect(points[outside], part_points, change)
        dual.beta[inside], dual.gradient[inside] = part.beta, part.gradient

    def _improve(self, members: Array, points: Array, dual: Dual) -> None:
        backend = self.backend
        (local, before), centres = backend.fused(_rows_of, dual, members), points[members]
        matrix = kernel_matrix(backend, self.kernel, centres, centres)
        allowed = min(STEPS_PER_MEMBER * self.size, self.most_steps - self.effort)
        taken = optimise_pairs(backend, matrix, local, self.tolerance, allowed)
        after, before, [steps] = backend.download(local.beta, before, taken)()
        self.steps += int(steps)
        self.effort += max(int(steps), self.size // 4)
        self._add_effect(dual, points, centres, after - before)
        dual.beta[members] = local.beta

    def _add_effect(self, dual: Dual, points: Array, centres: Array, change: np.ndarray) -> None:
        self.backend.xp.add(dual.gradient, self._effect(points, centres, change), out=dual.gradient)

    def _effect(self, targets: Array, centres: Array, change: np.ndarray) -> Array:
        moved = np.flatnonzero(change)
        centres = centres[self.backend.asarray(moved, np.int64)]
        return weighted_sums(self.backend, self.kernel, targets, centres, change[moved])


def _rising_share(signs: np.ndarray, costs: np.ndarray) -> float:
    """Return the share of a working set's newcomers that should be rows whose β can rise.

    Rises and falls cancel, so where one class has larger costs, each of its rows needs several
    partners. With equal numbers it would move only part of the way, and have to be chosen again.
    """
    rise, fall = costs[signs > 0].mean(), costs[signs < 0].mean()
    return float(np.clip(fall / (rise + fall), LEAST_SHARE, 1 - LEAST_SHARE))


def _rows_of(dual: Dual, rows: Array) -> tuple[Dual, Array]:
    """Return the dual of these rows, and a second copy of their β."""
    return Dual(*(np.take(array, rows) for array in dual)), np.take(dual.beta, rows)


@twin
def survey(backend: Backend, dual: Dual) -> Survey:
    raise NotImplementedError


@twin
def working_set(
    backend: Backend, found: Survey, size: int, recent: Array, rising_share: float
) -> tuple[Array, Array]:
    """Return the rows of the next working set, and the newcomers among them.

    The newcomers are bad violators of optimality on each side, and include the worst. About
    `rising_share` of them are chosen for a β that can rise. The last round's newcomers, `recent`,
    are kept to prevent zigzag. The arrays of `found` are overwritten.
    """
    raise NotImplementedError


@twin
def optimise_pairs(
    backend: Backend, matrix: Array, dual: Dual, tolerance: float, most_steps: int
) -> Array:
    """Run the steps of `formulas.smo` on a working set, in place.

    Return an array that holds the number of steps.
    """
    raise NotImplementedError
