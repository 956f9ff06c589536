"""Compressing a kernel SVM: choosing rows to fit and to check it, and reporting the result."""

from typing import Any, NamedTuple

import numpy as np

from obligor.models.svm.base import MEMORY_MB, distinct, fitting
from obligor.words import counted
from obligor_kernels.backend import Backend
from obligor_kernels.svm.compression import Rows, approximate
from obligor_kernels.svm.expansion import Expansion

DEFAULT_TOLERANCE = 0.01
FEWEST_ROWS = 40
CHECKING_SHARE, MOST_CHECKING_ROWS = 0.25, 10_000


class Compression(NamedTuple):
    """The result of a compression. Errors are differences from the uncompressed model's scores."""

    tolerance: float
    vectors_before: int
    vectors: int
    error: float = 0.0  # the root mean square, on rows that the weights were not fitted to
    largest_error: float = 0.0  # on the same rows
    checked_rows: int = 0
    obstacle: str | None = None  # why the model was left as it was, if it could not be compressed


def compressed(
    backend: Backend,
    whole: Expansion,
    rows: np.ndarray,
    tolerance: float,
    dtype: Any = np.float32,
    memory: int = MEMORY_MB << 20,
) -> tuple[Expansion, Compression]:
    """Return a smaller expansion that is within `tolerance` on rows like these, or else `whole`."""
    vectors = len(whole.centres)
    unchanged = Compression(tolerance, vectors, vectors)
    if vectors <= 1:  # a linear model has only one vector from the start
        return whole, unchanged
    split, distinct_rows = _split(rows, whole.centres)
    if distinct_rows < FEWEST_ROWS or not len(split.candidates):
        obstacle = (
            f"The SVM was not compressed, as {counted(distinct_rows, 'distinct row')} cannot show "
            f"its error. Give more rows, and at least {FEWEST_ROWS}."
        )
        return whole, unchanged._replace(obstacle=obstacle)
    with fitting():
        found = approximate(backend, whole, split, tolerance, dtype, memory)
    kept = len(found.expansion.centres)
    if found.error_bound > tolerance:
        obstacle = (
            f"The SVM was not compressed, as the closest smaller one ({counted(kept, 'vector')}) "
            f"needs a tolerance of {found.error_bound:.3g}. Raise the tolerance above that, or "
            "use a smoother kernel."
        )
        return whole, unchanged._replace(obstacle=obstacle)
    return found.expansion, unchanged._replace(
        vectors=kept,
        error=found.error,
        largest_error=found.largest_error,
        checked_rows=len(split.checking),
    )


def _split(rows: np.ndarray, centres: np.ndarray) -> tuple[Rows, int]:
    """Return the candidate, fitting and checking rows, and the number of distinct `rows`.

    Each set is ordered by a hash. A row that checks the fit must not take part in it, neither as a
    repeat nor as a centre.
    """
    both = np.concatenate([rows, centres]) + 0.0  # adding 0.0 turns -0.0 into 0.0
    first, sets = distinct(both, np.zeros(len(both)))
    given = np.unique(sets[: len(rows)])
    checking, others = np.split(given, [min(int(CHECKING_SHARE * len(given)), MOST_CHECKING_ROWS)])
    candidates = np.setdiff1d(sets[len(rows) :], checking)
    return Rows(*(both[first[each]] for each in (candidates, others, checking))), len(given)
