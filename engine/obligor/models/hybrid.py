"""The hybrid model: the log-odds of default as a sum of curves, in up to three sub-models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obligor.models.hybrid_scorer import Forecast, HybridScorer, Reading
from obligor.models.missing_terms import Moments
from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve
from obligor_kernels.formulas.hazards import NO_PART

PARTS = ("listed", "market", "private")  # market and accounts; the market alone; accounts alone
LISTED, MARKET, PRIVATE = range(NO_PART)
WITHOUT_SIZE = "without size"  # appended to a sub-model's name to name that sub-model of the floor


@dataclass(frozen=True)
class HybridPart:
    """One sub-model of a hybrid: a curve for each feature, and the curves' weights in each hazard.

    A curve's `missing` is NaN if training had too few missing values to estimate their effect.
    """

    features: Sequence[int]
    curves: Sequence[Curve]  # each with a mean of zero in training
    weights: np.ndarray  # as in `Hazards`
    intercepts: np.ndarray
    moments: Moments
    slope: Curve | None = None  # over the hybrid's `size`; it multiplies every other curve


@dataclass(frozen=True)
class Floor:
    """Sub-models without size, which score firms of unknown size and bound small firms' PDs."""

    parts: Sequence[HybridPart | None]
    share: Curve  # over the hybrid's `size`: 1 where the floor holds, and 0 where it does not


@dataclass(frozen=True)
class Hybrid:
    parts: Sequence[HybridPart | None]  # in the order of `PARTS`
    priced: Sequence[int]  # the features that make a firm listed, if it has one of them
    accounts: Sequence[int]
    size: int | None = None  # the feature that slopes and the floor depend on
    floor: Floor | None = None

    @property
    def size_free(self) -> "Hybrid | None":
        return Hybrid(self.floor.parts, self.priced, self.accounts) if self.floor else None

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
        """Return the hybrid with `shift` added to the log-odds of default in every year."""
        shifts = np.tile([shift, 0.0], self.years)
        return self.with_parts(lambda _, part: replace(part, intercepts=part.intercepts + shifts))

    def with_only(self, code: int) -> "Hybrid":
        return self.with_parts(lambda own, part: part if own == code else None)

    def with_parts(self, change: Callable[[int, HybridPart], HybridPart | None]) -> "Hybrid":
        """Return the hybrid with `change(code, part)` for each sub-model, its floor's too."""

        def changed(parts: Sequence[HybridPart | None]) -> list[HybridPart | None]:
            return [part and change(code, part) for code, part in enumerate(parts)]

        floor = self.floor and replace(self.floor, parts=changed(self.floor.parts))
        return replace(self, parts=changed(self.parts), floor=floor)

    def blind_to(self, features: Sequence[int]) -> "Hybrid":
        """Return the hybrid without the effects of a missing value in these `features`.

        This suits a book that lacks the features altogether, since their absence then says nothing
        about any one firm.
        """

        def blinded(_: int, part: HybridPart) -> HybridPart:
            pairs = zip(part.features, part.curves, strict=True)
            curves = [c._replace(missing=np.nan) if k in features else c for k, c in pairs]
            return replace(part, curves=curves)

        return self.with_parts(blinded)

    def parts_with(self, feature: int) -> list[int]:
        return [code for code, part in enumerate(self.parts) if part and feature in part.features]

    def part_codes(self, features: Array) -> Array:
        """Return the code of the fullest sub-model that can score each firm, or `NO_PART`."""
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
