"""The hybrid model: the log-odds of default as a sum of smooth curves, in up to three parts."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obligor.models.missing_terms import Moments, weights_without
from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve, curve_table, each_curve
from obligor_kernels.formulas.hazards import Hazards
from obligor_kernels.hazards import Cohort, cumulative_pds, find_cohorts

PARTS = ("listed", "market", "private")  # market and accounts; the market alone; accounts alone
LISTED, MARKET, PRIVATE, NO_PART = range(4)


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
        return HybridScorer(backend, self).forecast(inputs).score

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


class Forecast(NamedTuple):
    score: Array  # the log-odds of default within a year
    pds: Sequence[Array]  # cumulative, for each year
    part: Array


class HybridScorer:
    def __init__(self, backend: Backend, hybrid: Hybrid, years: int = 1) -> None:
        self._backend, self._hybrid, self._years = backend, hybrid, years
        self._parts = [*hybrid.parts, None]
        terms = [list(zip(p.features, p.curves, strict=True)) if p else [] for p in self._parts]
        self._features = np.array([k for some in terms for k, _ in some], np.int64)
        self._curves = [
            curve._replace(missing=np.nan_to_num(curve.missing))
            for some in terms
            for _, curve in some
        ]
        self._table = curve_table(backend, self._curves or [Curve([0.0], [0.0])])
        self._spans = np.array([*itertools.pairwise(np.cumsum([0, *map(len, terms)]))])
        self._watched = [[k for k, curve in some if np.isnan(curve.missing)] for some in terms]
        self._weights: dict[Cohort, tuple[np.ndarray, np.ndarray]] = {}

    def forecast(self, features: Array) -> Forecast:
        parts, cohorts, hazards = self._cohorts(features)
        score, *pds = cumulative_pds(self._backend, self._table, hazards, features, cohorts)
        return Forecast(score, pds, parts)

    def contributions(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row for each feature, and each firm's baseline. They add up to the score."""
        backend, terms = self._backend, np.zeros_like(features)
        *codes, hazards = self._cohorts(backend.asarray(features))
        parts, cohorts = map(backend.to_host, codes)
        for code, (first, last) in enumerate(self._spans):
            if last > first:
                firms = np.flatnonzero(parts == code)
                table = curve_table(backend, self._curves[first:last])
                cells = np.ix_(self._features[first:last], firms)
                values = backend.to_host(
                    each_curve(backend, table, backend.asarray(features[cells]))
                )
                terms[cells] = values * hazards.weights[cohorts[firms], : last - first, 0].T
        return terms, hazards.intercepts[cohorts, 0]

    def _cohorts(self, features: Array) -> tuple[Array, Array, Hazards]:
        """Each firm's part and cohort, and the cohorts' hazards."""
        parts = self._backend.fused(self._hybrid.part_codes, features)
        found, cohorts = find_cohorts(self._backend, features, parts, self._watched)
        found = found or [Cohort(NO_PART, ())]
        weights, intercepts = map(np.array, zip(*map(self._weights_of, found), strict=True))
        spans = self._spans[[cohort.part for cohort in found]]
        return parts, cohorts, Hazards(self._features, spans, weights, intercepts)

    def _weights_of(self, cohort: Cohort) -> tuple[np.ndarray, np.ndarray]:
        """Padded to the most curves of any part; and the intercepts, which are NaN without one."""
        if cohort not in self._weights:
            count = 2 * self._years
            weights = np.zeros((np.diff(self._spans).max(), count))
            intercepts = np.full(count, np.nan)
            if part := self._parts[cohort.part]:
                terms = [term for term, k in enumerate(part.features) if k in cohort.gaps]
                weights[: len(part.features)], intercepts = weights_without(
                    terms, part.weights[:, :count], part.intercepts[:count], part.moments
                )
            self._weights[cohort] = weights, intercepts
        return self._weights[cohort]
