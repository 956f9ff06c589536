"""How well a score ranks the bad above the good. Ties count half."""

import functools
import math

import numpy as np

CURVE_POINTS = 300  # about how many cutoffs each class gives to the ROC curve


class Discrimination:
    """The sorted scores of the bad and the good rows, from which every measure of ranking follows.

    With only one class, the AUROC, Gini and KS are NaN.
    """

    def __init__(self, scores: np.ndarray, bad: np.ndarray) -> None:
        bad = bad.astype(bool, copy=False)
        self.bad, self.good = np.sort(scores[bad]), np.sort(scores[~bad])
        self.defined = bool(len(self.bad) and len(self.good))

    @functools.cached_property
    def good_below(self) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each bad score, the numbers of good scores below it and at or below it."""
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
        """Return the Kolmogorov-Smirnov statistic: the widest gap between the two distributions.

        That gap lies at a bad score or just before one.
        """
        if not self.defined:
            return math.nan
        bad_below = (np.searchsorted(self.bad, self.bad, side) for side in ("left", "right"))
        pairs = zip(self.good_below, bad_below, strict=True)
        return float(
            max(abs(good / len(self.good) - bad / len(self.bad)).max() for good, bad in pairs)
        )

    @property
    def best_cutoff(self) -> float:
        """Return the cutoff that maximises the share of bad minus that of good at or above it."""
        bad_below = np.searchsorted(self.bad, self.bad) / len(self.bad)
        return float(self.bad[(self.good_below[0] / len(self.good) - bad_below).argmax()])

    @property
    def lowest(self) -> float:
        return float(np.r_[self.bad[:1], self.good[:1]].min())

    @property
    def highest(self) -> float:
        return float(np.r_[self.bad[-1:], self.good[-1:]].max())

    def roc_curve(self) -> list[np.ndarray]:
        """Return the shares of the good and of the bad rows at or above a cutoff, as it falls."""
        classes = self.good, self.bad
        cuts = np.concatenate([scores[:: 1 + len(scores) // CURVE_POINTS] for scores in classes])
        falling = np.unique(cuts)[::-1]
        return [np.r_[0, 1 - scores.searchsorted(falling) / len(scores)] for scores in classes]

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        # The stable sort merges sorted runs.
        merged = np.sort(np.r_[self.good, self.bad], kind="stable")
        return merged[np.ceil(shares * len(merged) - 1e-9).astype(int).clip(1) - 1]
