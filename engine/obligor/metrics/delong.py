"""DeLong's (1988) variance of the AUROC, in O(n log n) time."""

import math

import numpy as np
from scipy import special

from obligor.metrics.confidence import Z_95
from obligor.metrics.discrimination import Discrimination


def auroc_interval(discrimination: Discrimination) -> tuple[float, float] | None:
    """Return the AUROC's 95% interval, or None with fewer than two rows of either class."""
    if min(len(discrimination.bad), len(discrimination.good)) < 2:
        return None
    bad, good, places = len(discrimination.bad), len(discrimination.good), discrimination.good_below
    # All good scores between two bad scores share one placement, so none needs a search.
    runs = np.diff(np.sort(np.concatenate(places)), prepend=0, append=good)
    of_good = 1 - np.arange(len(runs)) / (2 * bad)
    good_variance = runs @ (of_good - discrimination.auroc) ** 2 / (good - 1)
    of_bad = (places[0] + places[1]) / (2 * good)
    error = Z_95 * math.sqrt(of_bad.var(ddof=1) / bad + good_variance / good)
    return max(0.0, discrimination.auroc - error), min(1.0, discrimination.auroc + error)


def paired_test(first: np.ndarray, second: np.ndarray, bad: np.ndarray) -> tuple[float, float]:
    """Return the AUROC of `first` minus that of `second`, and the two-sided p-value.

    Both scores are for the same rows.
    """
    bad = bad.astype(bool)
    pairs = zip(_placements(first, bad), _placements(second, bad), strict=True)
    gaps = [ours - theirs for ours, theirs in pairs]
    difference, variance = float(gaps[0].mean()), sum(gap.var(ddof=1) / len(gap) for gap in gaps)
    if not variance > 0:
        return difference, 1.0 if difference == 0 else 0.0
    return difference, float(2 * special.ndtr(-abs(difference) / math.sqrt(variance)))


def _placements(scores: np.ndarray, bad: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return DeLong's placements of the bad rows and of the good rows.

    A bad row's placement is the share of good scores below its score. A good row's is the share of
    bad scores above its score.
    """

    def share_below(others: np.ndarray, values: np.ndarray) -> np.ndarray:
        twice = others.searchsorted(values, "left") + others.searchsorted(values, "right")
        return twice / (2 * len(others))

    discrimination = Discrimination(scores, bad)
    return share_below(discrimination.good, scores[bad]), 1 - share_below(
        discrimination.bad, scores[~bad]
    )
