"""How well a score ranks the bad above the good. Ties count half."""

import functools
import math

import numpy as np

CURVE_POINTS = 300  # from each class


class Discrimination:
    """Two sorts, from which every measure follows. With one class only, each is NaN."""

    def __init__(self, scores: np.ndarray, bad: np.ndarray) -> None:
        bad = bad.astype(bool, copy=False)
        self.bad, self.good = np.sort(scores[bad]), np.sort(scores[~bad])
        self.defined = bool(len(self.bad) and len(self.good))

    @functools.cached_property
    def good_below(self) -> tuple[np.ndarray, np.ndarray]:
        """For each bad score, how many good ones are below it, and how many are not above."""
        return self.good.searchsorted(self.bad, "left"), self.good.searchsorted(self.bad, "right")

    @property
    def auroc(self) -> float:
        if not self.defined:
            return math.nan
        below, not_above = self.good_below
        return float((below.sum() + not_above.sum()) / 2 / len(self.bad) / len(self.good))

    @property
    def gini(self) -> float:
        return 2 * self.auroc - 1

    @property
    def ks(self) -> float:
        """The widest gap between the distributions, which lies just before or at a bad score."""
        if not self.defined:
            return math.nan
        bad_below = (np.searchsorted(self.bad, self.bad, side) for side in ("left", "right"))
        pairs = zip(self.good_below, bad_below, strict=True)
        return float(
            max(abs(good / len(self.good) - bad / len(self.bad)).max() for good, bad in pairs)
        )

    @property
    def best_cutoff(self) -> float:
        """The score from which on the bad outnumber the good most, as shares of their classes."""
        bad_below = np.searchsorted(self.bad, self.bad) / len(self.bad)
        return float(self.bad[(self.good_below[0] / len(self.good) - bad_below).argmax()])

    @property
    def lowest(self) -> float:
        return float(np.r_[self.bad[:1], self.good[:1]].min())

    @property
    def highest(self) -> float:
        return float(np.r_[self.bad[-1:], self.good[-1:]].max())

    def roc_curve(self) -> list[np.ndarray]:
        """The shares of the good and of the bad above a cutoff, as that falls."""
        classes = self.good, self.bad
        cuts = np.concatenate([scores[:: 1 + len(scores) // CURVE_POINTS] for scores in classes])
        falling = np.unique(cuts)[::-1]
        return [np.r_[0, 1 - scores.searchsorted(falling) / len(scores)] for scores in classes]

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        merged = np.sort(np.r_[self.good, self.bad], kind="stable")  # which merges sorted runs
        return merged[np.ceil(shares * len(merged) - 1e-9).astype(int).clip(1) - 1]
