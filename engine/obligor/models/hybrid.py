"""The hybrid model: the log-odds of default as a sum of smooth curves, in up to three parts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from obligor.models.hybrid_scorer import Forecast, HybridScorer, Reading
from obligor.models.missing_terms import Moments
from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve
from obligor_kernels.formulas.hazards import NO_PART

PARTS = ("listed", "market", "private")  # market and accounts; the market alone; accounts alone
LISTED, MARKET, PRIVATE = range(NO_PART)


@dataclass(frozen=True)
class HybridPart:
    """A curve whose `missing` is NaN has seen too few gaps in training to know what one means."""

    features: Sequence[int]
    curves: Sequence[Curve]  # each with a mean of zero in training
    weights: np.ndarray  # as in `Hazards`
    intercepts: np.ndarray
    moments: Moments


@dataclass(frozen=True)
class Hybrid:
    parts: Sequence[HybridPart | None]  # in the order of `PARTS`
    priced: Sequence[int]  # the features that make a firm listed, if it has one of them
    accounts: Sequence[int]

    @property
    def years(self) -> int:
        return max((len(part.intercepts) // 2 for part in self.parts if part), default=1)

    def scores(self, backend: Backend, inputs: Array) -> Array:
        return self.forecast(backend, inputs).score

    def forecast(self, backend: Backend, features: Array, years: int = 1) -> Forecast:
        """Run the model on ready features, which have a column for each firm."""
        scorer = HybridScorer(backend, self, Reading.of_matrix(len(features)), years)
        return scorer.forecast(list(backend.asarray(features)))

    def shifted(self, shift: float) -> "Hybrid":
        """With this added to the log-odds of default in every year."""
        shifts = np.tile([shift, 0.0], self.years)
        parts = [part and replace(part, intercepts=part.intercepts + shifts) for part in self.parts]
        return replace(self, parts=parts)

    def with_only(self, code: int) -> "Hybrid":
        return replace(self, parts=[p if k == code else None for k, p in enumerate(self.parts)])

    def blind_to(self, features: Sequence[int]) -> "Hybrid":
        """For a book that lacks these altogether, which says nothing about any one firm."""

        def blinded(part: HybridPart) -> HybridPart:
            pairs = zip(part.features, part.curves, strict=True)
            curves = [c._replace(missing=np.nan) if k in features else c for k, c in pairs]
            return replace(part, curves=curves)

        return replace(self, parts=[part and blinded(part) for part in self.parts])

    def parts_with(self, feature: int) -> list[int]:
        return [code for code, part in enumerate(self.parts) if part and feature in part.features]

    def part_codes(self, features: Array) -> Array:
        """The fullest part that each firm's features allow."""
        missing = [np.isnan(row) for row in features]
        is_listed, has_accounts = ~all_of(missing, self.priced), ~all_of(missing, self.accounts)
        codes = np.full_like(is_listed, NO_PART, np.uint8)
        allowed = {PRIVATE: has_accounts, MARKET: is_listed, LISTED: is_listed & has_accounts}
        for code, firms in allowed.items():
            if self.parts[code]:
                codes = np.where(firms, np.uint8(code), codes)
        return codes


def all_of(masks: Sequence[Array], rows: Sequence[int]) -> Array:
    found = np.full_like(masks[0], True, bool)
    for row in rows:
        found &= masks[row]
    return found
