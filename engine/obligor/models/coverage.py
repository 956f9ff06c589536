"""Whether a book is like the rows that a model was trained on."""

import math
import threading
from collections import deque

import numpy as np

from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.rules import A_BOOK, Rule
from obligor.columns.vocabulary import ANY, Range
from obligor.models.features import FeatureReader, Features
from obligor.models.ratios import RATIOS
from obligor.system.threads import MOST_THREADS
from obligor.words import some_of
from obligor_kernels.backend import Array, Backend, Pending

MUCH = 0.2  # a share of a book; of the training rows, only 0.5% lie beyond the stored quantiles
OTHER_UNIT = 300  # a size ratio to training's typical firm that is nearer to 1,000 than to 100
PERCENT_SHOWS = 20  # a ratio this many times its typical size is probably in percent
FEWEST_RATIOS = 5


class Coverage:
    """A count of the firms that lie outside the range of training, over one pass of a book.

    Call `add` with each batch, and then `conclude`.
    """

    def __init__(self, features: Features) -> None:
        self._features = features
        # For each feature, the firms that have it and those that lie outside.
        self._counts = np.zeros((2, len(features.names)))
        self._lock, self._unsettled = threading.Lock(), deque[tuple[Pending, int]]()

    def add(self, sample: Array, stride: int, backend: Backend) -> None:
        """Record the features of every `stride`-th firm of a batch.

        A sample is counted once the batches under way have moved on, so that no batch waits for
        the sample's download.
        """
        if self._features.quantiles is not None:
            self._unsettled.append((backend.download(sample), stride))
            self._settle(leave=MOST_THREADS + 1)

    def _settle(self, leave: int) -> None:
        with self._lock:
            due = [self._unsettled.popleft() for _ in range(len(self._unsettled) - leave)]
        for sample, stride in due:
            self._count(sample()[0], stride)

    def _count(self, x: np.ndarray, stride: int) -> None:
        """Add to the counts from `x`, which holds the features of every `stride`-th firm."""
        quantiles = self._features.quantiles
        assert quantiles is not None
        counts = np.zeros_like(self._counts)
        for k, name in enumerate(self._features.names):
            seen, values = quantiles[k][~np.isnan(quantiles[k])], x[k][np.isfinite(x[k])]
            if name in self._features.categories or not len(seen):
                continue
            outside = (values < seen[0]) | (values > seen[-1])
            counts[:, k] = stride * len(values), stride * outside.sum()
        with self._lock:
            self._counts += counts

    def conclude(self) -> list[str]:
        self._settle(leave=0)
        known, outside = self._counts
        shares = zip(self._features.names, known, outside / np.maximum(known, 1), strict=True)
        beyond = [
            f"{name} ({round(share, 1):.0%} of the firms)"
            for name, firms, share in sorted(shares, key=lambda each: -each[2])
            if firms >= A_BOOK and share > MUCH
        ]
        note = (
            f"Much of the book lies outside what the model saw: {some_of(beyond, 5)}. Check the "
            "units, and validate the PDs before you rely on them."
        )
        return [note] if beyond else []


def model_rules(reader: FeatureReader, columns: Columns, *, insists: bool) -> list[Rule]:
    """Return the checks of a book's units against those of training.

    If the model `insists`, a book that seems to be in another money unit is an error.
    """
    features, rules = reader.features, []
    known = (
        {} if features.quantiles is None else zip(features.names, features.quantiles, strict=True)
    )
    for name, quantiles in dict(known).items():
        if name in reader.unsized or not len(seen := quantiles[np.isfinite(quantiles)]):
            continue
        if name in features.sizes and not (columns.units.money and features.money):
            is_fatal = insists and not columns.units.money_is_given
            rules += _size_rules(name, seen, reader, is_fatal)
        elif name in RATIOS and name in reader.items and name not in (features.given or [name]):
            rules.append(_ratio_rule(name, seen))
    return rules


def _size_rules(name: str, seen: np.ndarray, reader: FeatureReader, is_fatal: bool) -> list[Rule]:
    if name in RATIOS and name in reader.items:  # the input has taken the logarithm itself
        return []
    item = RATIOS[name].top if name in RATIOS else name
    median = float(np.exp(np.median(seen)) if name in RATIOS else np.median(abs(seen)))
    advice = (
        "State this book's unit, as in --unit money=thousands, so that its amounts are converted "
        "to the unit of training."
    )
    if not reader.features.money:
        advice = (
            "If the book and the training data have different money units, train and score with "
            "--unit money=UNIT, so that the amounts are converted. If the units are the same, "
            "score with --unit money=UNIT to confirm that."
        )
    sides = {"smaller": (median / OTHER_UNIT, math.inf), "larger": (0.0, median * OTHER_UNIT)}
    return [
        Rule(
            Check.SIZES,
            (item,),
            Range(bounds, believable=bounds if is_fatal else ANY),
            complaint=f"the model uses size, and {{0}} is over {OTHER_UNIT} times {side} than in "
            "its training",
            advice=advice,
            marks_rows=False,
            name=f"{side} than training",
        )
        for side, bounds in sides.items()
    ]


def _ratio_rule(name: str, seen: np.ndarray) -> Rule:
    """Return the rule that a book's own column of a ratio is a fraction, as in training.

    Training computed the ratio itself, and `seen` holds its quantiles.
    """
    ends = np.quantile(seen, [0.05, 0.95])
    size = float(np.median(abs(seen)))
    bounds = min(float(ends[0]), -PERCENT_SHOWS * size), max(float(ends[1]), PERCENT_SHOWS * size)
    return Rule(Check.UNITS, (name,), Range(bounds), fewest=FEWEST_RATIOS)
