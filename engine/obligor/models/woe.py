"""Bins and their weight of evidence: ln(share of the good / share of the bad)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from obligor_kernels.backend import Array, Backend


@dataclass(frozen=True)
class Axis:
    """One feature cut into slots: its intervals, then each special value, then missing."""

    feature: int
    splits: np.ndarray  # a split belongs to the interval above it
    special: np.ndarray

    @property
    def size(self) -> int:
        return len(self.splits) + len(self.special) + 2

    def slots(self, backend: Backend, features: Array) -> Array:
        xp, values = backend.xp, features[self.feature]
        slots = xp.searchsorted(backend.asarray(np.append(self.splits, np.inf)), values, "right")
        slots = xp.where(xp.isnan(values), self.size - 1, slots.clip(0, len(self.splits)))
        for position, value in enumerate(self.special.tolist(), len(self.splits) + 1):
            slots[values == value] = position
        return slots


@dataclass(frozen=True)
class Binning:
    """The bins of one input of a scorecard. The table, the score and the points all use `woe`."""

    name: str
    axes: Sequence[Axis]  # two for joint bins
    bin_of: np.ndarray  # the bin of each slot, or of each pair of slots
    labels: Sequence[str]
    good: np.ndarray
    bad: np.ndarray

    @property
    def woe(self) -> np.ndarray:
        return weight_of_evidence(self.good, self.bad)

    @property
    def iv(self) -> float:
        return information_value(self.good, self.bad)

    def bins(self, backend: Backend, features: Array) -> Array:
        slots = 0
        for axis in self.axes:
            slots = slots * axis.size + axis.slots(backend, features)
        return backend.asarray(self.bin_of, np.int64)[slots]


@dataclass(frozen=True)
class Woe:
    """The transform from features to weights of evidence, negated so that higher is riskier."""

    binnings: Sequence[Binning]

    @property
    def sources(self) -> list[list[int]]:
        return [[axis.feature for axis in binning.axes] for binning in self.binnings]

    def names(self, features: Sequence[str]) -> list[str]:
        return [f"risk of {binning.name}" for binning in self.binnings]

    def table(self) -> list[dict[str, Any]]:
        return [
            {
                "variable": b.name,
                "bin": label,
                "good": good,
                "bad": bad,
                "rate": bad / (good + bad) if good + bad else None,
                "woe": woe,
                "iv": b.iv,
            }
            for b in self.binnings
            for label, good, bad, woe in zip(
                b.labels, b.good.tolist(), b.bad.tolist(), b.woe.tolist(), strict=True
            )
        ]

    def apply(self, backend: Backend, features: Array) -> Array:
        return backend.xp.stack(
            [backend.asarray(-b.woe)[b.bins(backend, features)] for b in self.binnings]
        )


def weight_of_evidence(good: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """Return each bin's weight of evidence, from its counts of good and bad rows.

    A class that a bin lacks counts as half a row, and an empty bin gets 0. The half row never
    reverses the sign: a bin of only good rows is no worse than average.
    """
    woe = np.log(np.maximum(good, 0.5) / good.sum() / (np.maximum(bad, 0.5) / bad.sum()))
    return woe.clip(np.where(bad == 0, 0, -np.inf), np.where(good == 0, 0, np.inf))


def information_value(good: np.ndarray, bad: np.ndarray) -> float:
    return float((good / good.sum() - bad / bad.sum()) @ weight_of_evidence(good, bad))
