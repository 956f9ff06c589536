"""The hybrid model: the log-odds of default as a sum of smooth curves, in up to three parts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obligor.models.missing_terms import Moments, weights_without
from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve, curve_table, each_curve
from obligor_kernels.formulas.hazards import Hazards
from obligor_kernels.hazards import cumulative_pds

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

    def part_codes(self, backend: Backend, missing: Array) -> Array:
        """The fullest part that each firm's features allow."""
        is_listed, has_accounts = (
            ~all_of(backend, missing, features) for features in (self.priced, self.accounts)
        )
        codes = backend.xp.full(missing.shape[1], NO_PART, np.uint8)
        allowed = {PRIVATE: has_accounts, MARKET: is_listed, LISTED: is_listed & has_accounts}
        for code, firms in allowed.items():
            if self.parts[code]:
                codes = backend.xp.where(firms, np.uint8(code), codes)
        return codes


def all_of(backend: Backend, masks: Array, rows: Sequence[int]) -> Array:
    found = backend.xp.ones(masks.shape[1], bool)
    for row in rows:
        found &= masks[row]
    return found


class Forecast(NamedTuple):
    score: Array  # the log-odds of default within a year
    pds: Sequence[Array]  # cumulative, for each year
    part: Array


class _Cohort(NamedTuple):
    """Firms of one part that lack the same features."""

    code: int
    firms: Array
    hazards: Hazards


class HybridScorer:
    def __init__(self, backend: Backend, hybrid: Hybrid, years: int = 1) -> None:
        self._backend, self._hybrid, self._years = backend, hybrid, years
        self._parts = {code: part for code, part in enumerate(hybrid.parts) if part}
        self._curves = {
            code: curve_table(
                backend, [c._replace(missing=np.nan_to_num(c.missing)) for c in part.curves]
            )
            for code, part in self._parts.items()
        }
        self._hazards: dict[tuple[int, tuple[int, ...]], Hazards] = {}

    def forecast(self, features: Array, missing: Array | None = None) -> Forecast:
        backend, xp = self._backend, self._backend.xp
        missing = xp.isnan(features) if missing is None else missing
        codes = self._hybrid.part_codes(backend, missing)
        results = [xp.full(len(codes), np.nan) for _ in range(1 + self._years)]
        for code, firms, hazards in self._cohorts(codes, missing):
            found = cumulative_pds(backend, self._curves[code], hazards, features, firms)
            for row, result in enumerate(results):
                result[firms] = found[row]
        return Forecast(results[0], results[1:], codes)

    def contributions(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row for each feature, and each firm's baseline. They add up to the score."""
        backend, to_host = self._backend, self._backend.to_host
        missing = backend.asarray(np.isnan(features), bool)
        terms, baseline = np.zeros_like(features), np.full(features.shape[1], np.nan)
        codes = self._hybrid.part_codes(backend, missing)
        for code, firms, hazards in self._cohorts(codes, missing):
            cells = np.ix_(np.array(self._parts[code].features), to_host(firms))
            values = each_curve(backend, self._curves[code], backend.asarray(features[cells]))
            terms[cells] = to_host(values * hazards.weights[:, :1])
            baseline[cells[1]] = float(hazards.intercepts[0])
        return terms, baseline

    def _cohorts(self, codes: Array, missing: Array) -> Iterator[_Cohort]:
        backend, xp = self._backend, self._backend.xp
        for code, part in self._parts.items():
            if not bool((inside := codes == code).any()):
                continue
            terms = np.flatnonzero([np.isnan(curve.missing) for curve in part.curves])
            features = [part.features[term] for term in terms.tolist()]
            is_whole = all_of(backend, ~missing, features)
            if len(firms := xp.flatnonzero(inside & is_whole)):
                yield _Cohort(code, firms, self._hazards_without(code, ()))
            if not len(firms := xp.flatnonzero(inside & ~is_whole)):
                continue
            gaps = np.array([backend.to_host(missing[k][firms]) for k in features])
            for members in _alike(gaps):
                hazards = self._hazards_without(code, tuple(terms[gaps[:, members[0]]].tolist()))
                yield _Cohort(code, firms[backend.asarray(members, np.int64)], hazards)

    def _hazards_without(self, code: int, terms: tuple[int, ...]) -> Hazards:
        if (code, terms) not in self._hazards:
            part, count, asarray = self._parts[code], 2 * self._years, self._backend.asarray
            weights, intercepts = weights_without(
                terms, part.weights[:, :count], part.intercepts[:count], part.moments
            )
            self._hazards[code, terms] = Hazards(
                asarray(part.features, np.int64), asarray(weights), asarray(intercepts)
            )
        return self._hazards[code, terms]


def _alike(gaps: np.ndarray) -> list[np.ndarray]:
    """The positions of each set of equal columns."""
    telling = gaps[gaps.any(axis=1) & ~gaps.all(axis=1)]
    if not len(telling):
        return [np.arange(gaps.shape[1])]
    keys = np.packbits(telling, axis=0)
    order = np.lexsort(keys)
    return np.split(order, 1 + np.flatnonzero(np.diff(keys[:, order]).any(axis=0)))
