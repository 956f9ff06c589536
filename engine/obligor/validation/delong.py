"""DeLong's (1988) variance of the AUROC, in n log n."""

import math

import numpy as np
from scipy import special

from obligor.portfolio.tail import Z_95
from obligor.validation.ranking import Ranking


def auroc_interval(ranking: Ranking) -> tuple[float, float] | None:
    """At 95%. None with fewer than two rows of either class."""
    if min(len(ranking.bad), len(ranking.good)) < 2:
        return None
    error = Z_95 * math.sqrt(_variance(*_placements(ranking, ranking.bad, ranking.good)))
    return max(0.0, ranking.auroc - error), min(1.0, ranking.auroc + error)


def paired_test(first: np.ndarray, second: np.ndarray, bad: np.ndarray) -> tuple[float, float]:
    """The first score's AUROC minus the second's on the same rows, and the two-sided p-value."""
    bad = bad.astype(bool)
    ours, theirs = (_placements(Ranking(s, bad), s[bad], s[~bad]) for s in (first, second))
    difference = float((ours[0] - theirs[0]).mean())
    variance = _variance(ours[0] - theirs[0], ours[1] - theirs[1])
    if not variance > 0:
        return difference, float(difference == 0)
    return difference, float(2 * special.ndtr(-abs(difference) / math.sqrt(variance)))


def _placements(
    ranking: Ranking, bad: np.ndarray, good: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The share of the other class that each bad score is above, and each good one below."""

    def share_below(others: np.ndarray, scores: np.ndarray) -> np.ndarray:
        twice = others.searchsorted(scores, "left") + others.searchsorted(scores, "right")
        return twice / (2 * len(others))

    return share_below(ranking.good, bad), 1 - share_below(ranking.bad, good)


def _variance(of_bad: np.ndarray, of_good: np.ndarray) -> float:
    return float(of_bad.var(ddof=1) / len(of_bad) + of_good.var(ddof=1) / len(of_good))
