"""A model, ready for one input on one backend."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from obligor.columns.columns import Columns
from obligor.errors import InputError
from obligor.market.outcomes import Outcome
from obligor.models.coverage import Coverage, model_rules
from obligor.models.features import FeatureReader
from obligor.models.hybrid import LISTED, PARTS, PRIVATE, WITHOUT_SIZE, all_of
from obligor.models.hybrid_scorer import SAMPLE_ROWS, HybridScorer, Reading
from obligor.models.market_features import MARKET_ITEMS, is_of_market, is_priced
from obligor.models.model import Model
from obligor.models.recipes import FeatureRecipes
from obligor.tables.batch import Batch
from obligor.tables.values.names import UNKNOWN
from obligor.words import some_of
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas import rescoring
from obligor_kernels.formulas.hazards import NO_PART, NO_REMARK, Inputs


class Prediction(NamedTuple):
    score: Array
    pds: Sequence[Array]  # cumulative, for each year
    outcome: Array
    is_priced: Array | None = None  # whether a feature has the firm's market value
    part: Array | None = None  # each firm's sub-model, if the model is a hybrid

    @property
    def pd(self) -> Array:
        return self.pds[0]

    @property
    def is_listed(self) -> Array:
        return self.is_priced if self.part is None else self.part < PRIVATE


class Accounts:
    """The inputs that a model has read from a batch. Other values are computed on demand."""

    def __init__(self, reader: FeatureReader, batch: Batch, segments: Array | None) -> None:
        self._reader, self.read, self.segments = reader, reader.read(batch), segments

    @cached_property
    def inputs(self) -> dict[str, Array]:
        return self._reader.as_in_training(self.read)

    @cached_property
    def features(self) -> Array:
        return self._reader.derive(self.inputs)


def bind(
    model: Model,
    columns: Columns,
    backend: Backend,
    rate: float | None = None,
    odds_factor: float = 1.0,
    years: int = 1,
) -> "BoundModel":
    if model.hybrid:
        return BoundHybrid(model, columns, backend, rate, odds_factor, years)
    return BoundModel(model, columns, backend, rate, odds_factor)


class BoundModel:
    def __init__(
        self,
        model: Model,
        columns: Columns,
        backend: Backend,
        rate: float | None,
        odds_factor: float,
    ) -> None:
        self.model, self._columns, self._backend = model, columns, backend
        self.odds_factor, features = odds_factor, model.features
        self.reader = FeatureReader(features, columns, backend, rate)
        self.coverage = Coverage(features)
        self.rules = model_rules(self.reader, columns, insists=bool(model.hybrid))
        if model.segment_column:
            self._columns.require(model.segment_column, "the model's segments")
        first, *others = names = features.names
        self._priced = [k for k, name in enumerate(names) if is_priced(name)]
        unreadable = [f"{item} must be a finite number" for item in self.reader.items]
        nothing = f"{first} and all other features are missing" if others else f"{first} is missing"
        pooled = f"{model.segment_column} has no model of its own, so the pooled one is used"
        lacking = [f"{name} is missing or undefined, which the model allows for" for name in names]
        unseen = [f"{name} has a value that training had not" for name in features.categories]
        # In the order of the masks in `_outcomes`.
        self.outcomes = [
            Outcome("ok"),
            *(Outcome("invalid_input", reason) for reason in unreadable),
            Outcome("missing_input", self._without_pd or nothing),
            *(Outcome("ok", reason) for reason in (pooled, *unseen, *lacking)),
        ]

    @property
    def notes(self) -> list[str]:
        return self.reader.notes

    @property
    def _without_pd(self) -> str | None:
        return None

    def read(self, batch: Batch) -> Accounts:
        segments = None
        if column := self.model.segment_column:
            names, known = self._columns.texts(batch, column), list(self.model.segments)
            codes = self._columns.positions(names, column, known)
            segments = self._backend.asarray(codes, np.int32)
        return Accounts(self.reader, batch, segments)

    def predict(self, accounts: Accounts) -> Prediction:
        backend, features, segments = self._backend, accounts.features, accounts.segments
        stride = 1 + features.shape[1] // SAMPLE_ROWS
        self.coverage.add(features[:, ::stride], stride, backend)
        scores, pd = self.model.predict(backend, features, segments)
        return backend.fused(self._prediction, accounts.inputs, features, segments, scores, pd)

    def _prediction(
        self,
        inputs: dict[str, Array],
        features: Array,
        segments: Array | None,
        scores: Array,
        pd: Array,
    ) -> Prediction:
        missing = [np.isnan(row) for row in features]
        outcome, refused = self._outcomes(inputs, segments, missing)
        pd = np.where(refused, np.nan, with_odds_factor(pd, self.odds_factor))
        is_listed = ~all_of(missing, self._priced)
        return Prediction(np.where(refused, np.nan, scores), [pd], outcome, is_listed)

    def pd_after(self, accounts: Accounts, changes: Mapping[str, Array]) -> Array:
        """Return the one-year PD with other values for some of the inputs."""
        features = self.reader.derive_again(accounts.features, accounts.inputs, changes)
        return self.pd_of(features, accounts.segments)

    def pd_of(self, features: Array, segments: Array | None) -> Array:
        _, pd = self.model.predict(self._backend, features, segments)
        return self._backend.fused(with_odds_factor, pd, self.odds_factor)

    def _outcomes(
        self, inputs: dict[str, Array], segments: Array | None, missing: Sequence[Array]
    ) -> tuple[Array, Array]:
        """Return each row's outcome code, and whether the row gets no PD."""
        has_nothing = all_of(missing, range(len(missing)))
        fatal = [*(np.isinf(inputs[item]) for item in self.reader.items), has_nothing]
        pooled = None if segments is None else segments < 0
        unseen = [inputs[name] == UNKNOWN for name in self.model.features.categories]
        outcome = np.full_like(has_nothing, 0, np.int16)
        for code, rows in reversed(list(enumerate([*fatal, pooled, *unseen, *missing], 1))):
            if rows is not None:
                outcome[rows] = code
        return outcome, (outcome > 0) & (outcome <= len(fatal))


def with_odds_factor(pd: Array, factor: float) -> Array:
    return pd if factor == 1 else rescoring.with_odds_factor(pd, factor)


class BoundHybrid(BoundModel):
    """A hybrid model bound to an input, which may lack any of the features."""

    def __init__(
        self,
        model: Model,
        columns: Columns,
        backend: Backend,
        rate: float | None,
        odds_factor: float,
        years: int,
    ) -> None:
        super().__init__(model, columns, backend, rate, odds_factor)
        assert model.hybrid
        names, absent = model.features.names, self.reader.absent
        gone = [k for k, name in enumerate(names) if name in absent]
        hybrid = (model.hybrid.size in gone and model.hybrid.size_free) or model.hybrid
        self._hybrid = hybrid = hybrid.blind_to(gone).shifted(math.log(odds_factor))
        self._has_market = not set(hybrid.priced) <= set(gone)
        self._has_accounts = not set(hybrid.accounts) <= set(gone)
        fullest_firm = np.array([[np.nan if name in absent else 0.0] for name in names])
        if hybrid.part_codes(fullest_firm)[0] == NO_PART:
            wanted = list(dict.fromkeys(item for items in absent.values() for item in items))
            raise columns.lacking(wanted[:6], "the model's features")
        self.recipes = recipes = FeatureRecipes(self.reader)
        items, first_gap = len(self.reader.items), len(self.outcomes) - len(names)
        faults = [1 + k if k < items else NO_REMARK for k in range(len(recipes.inputs))]
        remarks = [NO_REMARK if k in gone else first_gap + k for k in range(len(names))]
        inputs, self._nothing = Inputs(recipes.scales, recipes.leasts, faults), 1 + items
        self.reading = Reading(recipes.recipes, inputs, self._nothing, remarks)
        self.scorer = HybridScorer(backend, hybrid, self.reading, years)

    @property
    def notes(self) -> list[str]:
        notes = self.reader.notes
        absent = {name: items for name, items in self.reader.absent.items() if items}
        if self.reader.unsized and self._columns.find("total_assets"):
            notes.append(self._on_unknown_unit)
        if not self._has_market:
            absent = {name: items for name, items in absent.items() if not is_of_market(name)}
        if not self._has_market and any(map(self._columns.find, MARKET_ITEMS)):
            why = "its training had too few listed firms"
            if self._hybrid.priced:
                why = "it needs market_cap, and debt or total_assets"
            notes.append(f"The model takes every firm as private, as {why}.")
        if not self._has_accounts and self._hybrid.accounts:
            notes.append("There are no accounts, so the model goes by market data alone.")
            absent = {name: items for name, items in absent.items() if name in self._of_market}
        if absent:
            items = list(dict.fromkeys(item for items in absent.values() for item in items))
            notes.append(
                f"There is no {some_of(items, 12)}, so the model does without "
                f"{some_of(list(absent), 6)}. It keeps its level, but ranks less well."
            )
        return notes

    @property
    def _on_unknown_unit(self) -> str:
        note = (
            "The model does without the firms' size, as the unit and the currency of the amounts "
            "are not both stated. State them, as in --unit 'money=USD m'."
        )
        part = PARTS[LISTED if self._has_market else PRIVATE]
        rows = reversed(self.model.fitted["tables"].get("parts", ()))  # out of fold comes first
        figures = {row["part"]: row for row in rows if row["brier_skill"] is not None}
        if (sized := figures.get(part)) and (plain := figures.get(f"{part} {WITHOUT_SIZE}")):
            note += (
                f" In training, size took the AUROC from {plain['auroc']:.3f} to "
                f"{sized['auroc']:.3f}, and the Brier skill from {plain['brier_skill']:.3f} to "
                f"{sized['brier_skill']:.3f}. Large firms gain most, whose PDs are else too flat."
            )
        return note

    @property
    def _of_market(self) -> list[str]:
        part = self._hybrid.parts[1]
        return [self.model.features.names[k] for k in (part.features if part else ())]

    @property
    def _without_pd(self) -> str | None:
        assert self.model.hybrid
        _, market, private = self.model.hybrid.parts
        if market and private:
            return "there are neither accounts nor market data"
        return "there are no accounts" if private else "there is no market data"

    def predict(self, accounts: Accounts) -> Prediction:
        found = self.scorer.forecast(self.recipes.columns(accounts.read))
        self.coverage.add(found.sample, found.stride, self._backend)
        outcome = found.outcome
        if categories := [accounts.read[name] for name in self.model.features.categories]:
            outcome = self._backend.fused(self._with_unseen, outcome, categories)
        return Prediction(found.score, found.pds, outcome, part=found.part)

    def _with_unseen(self, outcome: Array, categories: Sequence[Array]) -> Array:
        """Add a remark for a category that training did not see. It replaces a remark on a gap."""
        is_scored, first = (outcome == 0) | (outcome > self._nothing), self._nothing + 2
        for code, values in reversed(list(enumerate(categories, first))):
            outcome = np.where(is_scored & (values == UNKNOWN), np.int16(code), outcome)
        return outcome

    def pd_of(self, features: Array, segments: Array | None) -> Array:
        return self._of_features.forecast(list(features)).pds[0]

    @cached_property
    def _of_features(self) -> HybridScorer:
        reading = Reading.of_matrix(len(self.model.features.names))
        return HybridScorer(self._backend, self._hybrid, reading)


def checked_horizons(horizons: Sequence[int], most: int, limit: str) -> tuple[int, ...]:
    """Return the horizons in rising order, with year 1. `limit` explains `most` in an error."""
    for years in (given := np.atleast_1d(horizons).tolist()):
        if years not in range(1, most + 1):
            raise InputError(f"--horizons takes whole years such as 1,3,5, not {years!r}. {limit}")
    return tuple(sorted({1, *map(int, given)}))
