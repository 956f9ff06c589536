"""How far a population has moved."""

import numpy as np
from numpy.typing import ArrayLike

EMPTY_BIN = 0.5  # rows


def psi(reference: ArrayLike, current: ArrayLike) -> float | None:
    """The population stability index of two sets of counts by bin; None if either is empty.

    A bin that is empty on one side only counts there as half a row, which keeps the index finite.
    """
    counts = np.array([reference, current], float)
    if not counts.sum(axis=1).all():
        return None
    counts = counts[:, counts.any(axis=0)]
    before, after = np.where(counts > 0, counts, EMPTY_BIN) / counts.sum(axis=1, keepdims=True)
    return float((after - before) @ np.log(after / before))
