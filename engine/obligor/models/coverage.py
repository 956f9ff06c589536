"""Whether a book is like the rows that a model was trained on."""

import math
import threading

import numpy as np

from obligor.columns.columns import Columns
from obligor.columns.plausibility import A_BOOK, SAMPLE_ROWS
from obligor.errors import InputError
from obligor.models.features import Features
from obligor.words import some_of
from obligor_kernels.backend import Array, Backend, Pending

MUCH = 0.2  # of a book; of the training rows themselves, 0.5% lie beyond the stored quantiles
OTHER_UNIT = 300  # times the size of training's typical firm: nearer to 1,000 than to 100


class Coverage:
    """One pass over a book. Show it each batch."""

    def __init__(self, features: Features, columns: Columns, insists: bool) -> None:
        """If it `insists`, a book that seems to be in another money unit is an error."""
        self._features, self._columns, self._insists = features, columns, insists
        # For each feature, the firms that have it, lie outside, and are far smaller or far larger.
        self._counts = np.zeros((4, len(features.names)))
        self._lock, self._unsettled = threading.Lock(), list[tuple[Pending, int]]()

    def add(self, features: Array, backend: Backend) -> None:
        """A batch's sample is looked at once the batch has passed, so that nothing waits for it."""
        if self._features.quantiles is not None:
            stride = 1 + features.shape[1] // SAMPLE_ROWS
            self._settle([(backend.download(features[:, ::stride]), stride)])

    def _settle(self, following: list[tuple[Pending, int]]) -> None:
        with self._lock:
            samples, self._unsettled = self._unsettled, following
        for sample, stride in samples:
            self._count(sample()[0], stride)

    def _count(self, x: np.ndarray, stride: int) -> None:
        """`x` has every `stride`-th firm."""
        quantiles = self._features.quantiles
        assert quantiles is not None
        counts = np.zeros_like(self._counts)
        for k, name in enumerate(self._features.names):
            seen, values = quantiles[k][~np.isnan(quantiles[k])], x[k][np.isfinite(x[k])]
            if name in self._features.categories or not len(seen):
                continue
            outside = (values < seen[0]) | (values > seen[-1])
            counts[:2, k] = stride * len(values), stride * outside.sum()
            if name in self._features.sizes:
                gaps = _log_size(name, values) - np.median(_log_size(name, seen))
                far = np.isfinite(gaps) & (abs(gaps) > math.log(OTHER_UNIT))
                counts[2:, k] = stride * np.bincount(gaps[far] > 0, minlength=2)
        with self._lock:
            self._counts += counts

    def conclude(self) -> list[str]:
        self._settle([])
        known, outside, *far = self._counts
        shares = zip(self._features.names, known, outside / np.maximum(known, 1), strict=True)
        beyond = [
            f"{name} ({round(share, 1):.0%} of the firms)"
            for name, firms, share in sorted(shares, key=lambda each: -each[2])
            if firms >= A_BOOK and share > MUCH
        ]
        notes = self._money_notes(known, *far)
        if beyond:
            notes.append(
                f"Much of the book lies outside what the model saw: {some_of(beyond, 5)}. Check "
                "the units, and validate the PDs before you rely on them."
            )
        return notes

    def _money_notes(self, known: np.ndarray, smaller: np.ndarray, larger: np.ndarray) -> list[str]:
        units, odd = self._columns.units, np.flatnonzero(np.maximum(smaller, larger) > known / 2)
        if not len(odd) or (units.money and self._features.money):
            return []
        k = odd[0]
        finding = (
            f"The model uses size, and by {self._features.names[k]} most firms of "
            f"{self._columns.label} are over {OTHER_UNIT} times "
            f"{'smaller' if smaller[k] > larger[k] else 'larger'} than those of its training."
        )
        remedy = "State this book's unit, as in --unit money=thousands, and it is converted."
        if not self._features.money:
            remedy = (
                "If their money units differ, train and score with --unit money=UNIT, and they are "
                "converted. If they are the same, that option here says so."
            )
        if self._insists and known[k] >= A_BOOK and not units.money_is_given:
            raise InputError(f"{finding} {remedy}")
        return [f"{finding} {remedy}"]


def _log_size(name: str, values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return values if name.startswith("log_") else np.log(abs(values))
