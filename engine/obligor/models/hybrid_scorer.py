"""Running a hybrid model on a backend, and keeping the weights for each pattern of gaps."""

import itertools
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from obligor.models.missing_terms import weights_without
from obligor_kernels.backend import Array, Backend
from obligor_kernels.curves import Curve, curve_table, each_curve
from obligor_kernels.formulas import features as kinds
from obligor_kernels.formulas.hazards import (
    NO_CURVE,
    NO_PART,
    NO_REMARK,
    UNKNOWN,
    Forecasts,
    Gaps,
    Hazards,
    Inputs,
    with_gap,
)
from obligor_kernels.hazards import HybridTables, Recipe, forecasts, recipe_table

SAMPLE_ROWS = 4096  # of a batch, whose features are kept
_PRICED, _OF_ACCOUNTS, _FIRST_MARK = 1, 2, 2  # two roles take the lowest bits of a key


class Parts(Protocol):
    """What a scorer needs of a `Hybrid`."""

    @property
    def parts(self) -> Sequence[Any]: ...
    @property
    def priced(self) -> Sequence[int]: ...
    @property
    def accounts(self) -> Sequence[int]: ...
    @property
    def size(self) -> int | None: ...
    @property
    def floor(self) -> Any: ...
    def part_codes(self, features: Array) -> Array: ...


class Reading(NamedTuple):
    """How the kernel comes by the features, and the outcome that it gives for what they lack."""

    recipes: Sequence[Recipe]
    inputs: Inputs
    nothing: int  # for a firm that no sub-model can score
    remarks: Sequence[int]  # for each feature

    @classmethod
    def of_matrix(cls, count: int) -> "Reading":
        """Return the reading of columns that are the features themselves."""
        recipes = [Recipe(kinds.GIVEN, [[(k, 1.0)]]) for k in range(count)]
        inputs = Inputs([1.0] * count, [np.nan] * count, [NO_REMARK] * count)
        return cls(recipes, inputs, NO_REMARK, [NO_REMARK] * count)


class Forecast(NamedTuple):
    score: Array  # the log-odds of default within a year
    pds: Sequence[Array]  # cumulative, for each year
    part: Array
    outcome: Array
    sample: Array  # the features of every `stride`-th firm
    stride: int


class Pattern(NamedTuple):
    """The sub-model and weights for firms that lack the same features.

    Only the features for which training saw no missing values count.
    """

    part: int
    weights: np.ndarray  # for each layer; padded to the most curves of any sub-model
    intercepts: np.ndarray  # for each layer; NaN without a sub-model


class HybridScorer:
    """A hybrid model that is ready to run on a backend. Several threads may use it at once."""

    def __init__(self, backend: Backend, hybrid: Parts, reading: Reading, years: int = 1) -> None:
        self._backend, self._hybrid, self._years = backend, hybrid, years
        layers = [hybrid, hybrid.floor] if hybrid.floor else [hybrid]
        self._layers = [[*layer.parts, None] for layer in layers]
        parts = [part for layer in self._layers for part in layer]
        terms = [list(zip(p.features, p.curves, strict=True)) if p else [] for p in parts]
        self.features = np.array([k for some in terms for k, _ in some], np.int64)  # by curve
        ends = np.cumsum([0, *map(len, terms)])
        self.spans = np.array([*itertools.pairwise(ends)]).reshape(len(layers), -1, 2)
        self._curves = [
            curve._replace(missing=np.nan_to_num(curve.missing))
            for some in terms
            for _, curve in some
        ]
        slopes = [self._added(part and part.slope) for part in parts]
        self._slopes = np.reshape(slopes, (len(layers), -1))
        self._floor = self._added(hybrid.floor and hybrid.floor.share)
        watched = {k for some in terms for k, curve in some if np.isnan(curve.missing)}
        self._gaps = _gaps(hybrid, sorted(watched), reading.remarks)
        self._patterns: dict[int, Pattern] = {}
        self._lock, self._nothing = threading.Lock(), reading.nothing
        self.tables = HybridTables(
            Inputs(*map(backend.asarray, reading.inputs, (float, float, np.int64))),
            recipe_table(backend, reading.recipes),
            Gaps(*(backend.asarray(each, np.int64) for each in self._gaps)),
            curve_table(backend, self._curves or [Curve([0.0], [0.0])]),
            self._hazards(),
        )

    def _added(self, curve: Curve | None) -> int:
        """Add a curve over the size to those of the kernel, and return its number."""
        if curve is None:
            return NO_CURVE
        self._curves.append(curve)
        return len(self._curves) - 1

    def forecast(self, columns: Sequence[Array]) -> Forecast:
        """Run the model. The few firms of a pattern that is new to the scorer are run again."""
        backend, stride = self._backend, 1 + len(columns[0]) // SAMPLE_ROWS
        if not self._patterns:
            self._meet([column[::stride] for column in columns])
        found = forecasts(backend, self.tables, columns, stride)
        if backend.to_host(found.unknown)[0]:
            rows = backend.xp.flatnonzero(found.patterns == UNKNOWN)
            theirs = self.with_patterns([column[rows] for column in columns])[1]
            found.figures[:, rows] = theirs.figures
            found.outcomes[rows], found.parts[rows] = theirs.outcomes, theirs.parts
        score, *pds = found.figures
        return Forecast(score, pds, found.parts, found.outcomes, found.sample, stride)

    def with_patterns(self, columns: Sequence[Array]) -> tuple[HybridTables, Forecasts]:
        """Return tables that know these firms' patterns, and the firms' places in those tables."""
        backend, tables, one_sample = self._backend, self.tables, max(len(columns[0]), 1)
        found = forecasts(backend, tables, columns, one_sample, with_sizing=True)
        if backend.to_host(found.unknown)[0]:
            rows = backend.xp.flatnonzero(found.patterns == UNKNOWN)
            tables = self._meet([column[rows] for column in columns])
            found = forecasts(backend, tables, columns, one_sample, with_sizing=True)
        return tables, found

    def contributions(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a row for each feature, and each firm's baseline. They add up to the score."""
        keys, firsts, of_firm = np.unique(self._keys(features), True, True)
        patterns = list(map(self._pattern, keys.tolist(), features.T[firsts]))
        parts, weights, intercepts = map(np.array, zip(*patterns, strict=True))
        (terms, baseline), *floor = (
            (
                self._terms(layer, features, parts[of_firm], weights[:, layer, :, 0], of_firm),
                intercepts[of_firm, layer, 0],
            )
            for layer in range(len(self._layers))
        )
        for floor_terms, floor_baseline in floor:
            share = self._values([self._floor], features[[self._hybrid.size or 0]])[0]
            is_higher = floor_terms.sum(axis=0) + floor_baseline > terms.sum(axis=0) + baseline
            share = np.where(np.isnan(share), 1.0, np.where(is_higher, share, 0.0))
            terms += share * (floor_terms - terms)
            baseline += share * (floor_baseline - baseline)
        return terms, baseline

    def _terms(
        self,
        layer: int,
        features: np.ndarray,
        parts: np.ndarray,
        weights: np.ndarray,
        patterns: np.ndarray,
    ) -> np.ndarray:
        """Return each feature's term in one layer. `weights` has a row for each pattern."""
        terms, size = np.zeros_like(features), self._hybrid.size
        for code, (first, last) in enumerate(self.spans[layer]):
            if last > first:
                firms, read = np.flatnonzero(parts == code), self.features[first:last]
                values = self._values(range(first, last), features[np.ix_(read, firms)])
                if (slope := self._slopes[layer, code]) != NO_CURVE:
                    values[read != size] *= self._values([slope], features[size, firms][None])
                terms[np.ix_(read, firms)] = values * weights[patterns[firms], : last - first].T
        return terms

    def _values(self, curves: Sequence[int], x: np.ndarray) -> np.ndarray:
        backend = self._backend
        table = curve_table(backend, [self._curves[k] for k in curves])
        return backend.to_host(each_curve(backend, table, backend.asarray(x)))

    def _meet(self, columns: Sequence[Array]) -> HybridTables:
        """Add the patterns of these firms to the tables, and return the tables."""
        features = self._backend.to_host(forecasts(self._backend, self.tables, columns, 1).sample)
        keys, firsts = np.unique(self._keys(features), return_index=True)
        with self._lock:
            for key, firm in zip(keys.tolist(), features.T[firsts], strict=True):
                self._patterns[key] = self._pattern(key, firm)
            self.tables = self.tables._replace(hazards=self._hazards())
            return self.tables

    def _keys(self, features: np.ndarray) -> np.ndarray:
        keys = np.zeros(features.shape[1], np.int64)
        for position, values in enumerate(features):
            keys = with_gap(keys, values, self._gaps, position)
        return keys

    def _pattern(self, key: int, firm: np.ndarray) -> Pattern:
        """Return the pattern of a firm with these features."""
        if key in self._patterns:
            return self._patterns[key]
        code, count = int(self._hybrid.part_codes(firm[:, None])[0]), 2 * self._years
        _, weights, intercepts = self._no_pattern()
        for layer, parts in enumerate(self._layers):
            if part := parts[code]:
                is_watched = np.isnan([curve.missing for curve in part.curves])
                gaps = np.flatnonzero(is_watched & np.isnan(firm[list(part.features)])).tolist()
                weights[layer, : len(part.features)], intercepts[layer] = weights_without(
                    gaps, part.weights[:, :count], part.intercepts[:count], part.moments
                )
        return Pattern(code, weights, intercepts)

    def _no_pattern(self) -> Pattern:
        layers, most, count = len(self._layers), max(np.diff(self.spans).max(), 1), 2 * self._years
        return Pattern(NO_PART, np.zeros((layers, most, count)), np.full((layers, count), np.nan))

    def _hazards(self) -> Hazards:
        asarray, keys = self._backend.asarray, sorted(self._patterns)
        patterns = [self._no_pattern(), *(self._patterns[key] for key in keys)]
        parts, weights, intercepts = zip(*patterns, strict=True)
        return Hazards(
            features=asarray(self.features if len(self.features) else [0], np.int64),
            spans=asarray(self.spans, np.int64),
            keys=asarray([0, *keys], np.int64),
            parts=asarray(parts, np.int64),
            weights=asarray(np.stack(weights, axis=1)),
            intercepts=asarray(np.stack(intercepts, axis=1)),
            nothing=self._nothing,
            size=self._hybrid.size or 0,
            slopes=asarray(self._slopes, np.int64),
            floor=self._floor,
        )


def _gaps(hybrid: Parts, watched: Sequence[int], remarks: Sequence[int]) -> Gaps:
    """Give each watched feature a bit of the key.

    Features beyond the 61 bits get random marks, and two patterns share a key once in 2^61.
    """
    marks, roles = np.zeros((2, len(remarks)), np.int64)
    bits = [1 << bit for bit in range(_FIRST_MARK, 63)][: len(watched)]
    if len(bits) < len(watched):
        bits = (
            np.random.default_rng(0).integers(1 << 61, size=len(watched)) << _FIRST_MARK
        ).tolist()
    marks[list(watched)] = bits
    roles[list(hybrid.priced)] |= _PRICED
    roles[list(hybrid.accounts)] |= _OF_ACCOUNTS
    return Gaps(marks, roles, np.array(remarks))
