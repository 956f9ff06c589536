"""The population stability index (PSI), which measures how far a distribution has shifted."""

import numpy as np
from numpy.typing import ArrayLike

EMPTY_BIN = 0.5  # the number of rows that an empty bin is taken to have
FEW_VALUES = 30


def psi(reference: ArrayLike, current: ArrayLike) -> float | None:
    """Return the population stability index of two sets of counts by bin, or None if one is empty.

    A bin that is empty on one side only counts there as half a row, which keeps the index finite.
    """
    counts = np.array([reference, current], float)
    if not counts.sum(axis=1).all():
        return None
    counts = counts[:, counts.any(axis=0)]
    before, after = np.where(counts > 0, counts, EMPTY_BIN) / counts.sum(axis=1, keepdims=True)
    return float((after - before) @ np.log(after / before))


def counts_by_decile(reference: np.ndarray, current: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count both samples in bins at the deciles of `reference`, with a last bin for NaN.

    A value that many rows share, such as a grade's PD, has a bin to itself.
    """
    known = reference[~np.isnan(reference)]
    deciles = np.quantile(known, np.arange(1, 10) / 10, method="inverted_cdf") if len(known) else []
    values, rows = np.unique(known, return_counts=True)
    is_graded = len(values) <= FEW_VALUES and len(known) >= 10 * len(values)
    shared = values if is_graded else values[rows >= max(10, len(known) / 20)]
    edges = np.unique([*deciles, *shared, *np.nextafter(shared, -np.inf), np.inf])
    before, after = (
        np.bincount(np.searchsorted(edges, v), minlength=len(edges) + 1)
        for v in (reference, current)
    )
    return before, after
