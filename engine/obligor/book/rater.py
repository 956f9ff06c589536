"""Today's PD of every row: a hybrid's, Merton's, another model's, or that of the `pd` column."""

from typing import Any, NamedTuple

import numpy as np

from obligor.book.options import BookOptions
from obligor.book.outcomes import OutcomeTable
from obligor.book.overrides import (
    AUTHOR,
    MODEL_PD,
    NO_OVERRIDE,
    OVERRIDE_RESULTS,
    REASON,
    OverrideUse,
    later_pd_after,
)
from obligor.columns.columns import Columns
from obligor.columns.rules import Rule
from obligor.columns.vocabulary import LATER_PDS, VOCABULARY
from obligor.errors import InputError, problem_of
from obligor.market.outcomes import outcome_columns
from obligor.market.snapshot import MarketModel, debt_inputs
from obligor.models.bound import Accounts, Prediction, bind
from obligor.models.hybrid import PARTS
from obligor.tables.batch import Batch, Coded
from obligor.tables.values.units import Measure
from obligor_kernels.backend import Array, Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.formulas.hazards import MOST_YEARS
from obligor_kernels.formulas.merton import Firm, Valuation
from obligor_kernels.merton import value_firms

SOURCES = ("market", "model", "column", None)
MARKET, MODEL, COLUMN, NO_SOURCE = range(len(SOURCES))
HYBRID_SOURCES = (*(f"hybrid_{part}" for part in PARTS), None)
MARKET_RESULTS = ("asset_value", "asset_vol", "distance_to_default", "pd")

_UNCALIBRATED = (
    "Merton's PD ranks firms, but is no default rate: far too low for safe firms, too high for "
    "weak ones."
)
_LETTERS = "Ratings made from it are not an agency's: most listed firms come out as the safest."
_SCORED_BEFORE = (
    "A model has scored this input before, and the PDs were now worked out anew. With the same "
    "model, options, overrides and accounts, they equal those of the input's pd column. To use "
    "that column instead, give --pd-from column to any command but explain."
)
_REMEDY = "For a calibrated PD, use --model reference, or train --kind hybrid on your own panel."


class Evidence(NamedTuple):
    """All that bears on the PDs of a batch. What the book does not have or use is None."""

    firms: Firm | None  # Merton's inputs
    valuation: Valuation | None
    accounts: Accounts | None  # the model's inputs
    prediction: Prediction | None
    given: Array | None  # the `pd` column
    in_default: Array | None
    override_pd: Array | None = None  # NaN for a row that has no override
    override: np.ndarray | None = None  # each row's position in the overrides, on the host
    last_grade: Array | None = None  # which a buffer may keep

    @property
    def without_inputs(self) -> "Evidence":
        """Return only what today's PD is made of, which is all that a fused kernel needs."""
        return self._replace(firms=None, accounts=None, override=None)


class Rating(NamedTuple):
    pd: Array  # 1 for a row in default
    results: dict[str, Any]  # the output's columns
    codes: Array  # of the outcomes


class BookRater:
    def __init__(
        self, columns: Columns, options: BookOptions, backend: Backend, with_defaults: bool = False
    ) -> None:
        """Set up the rater.

        `with_defaults` says that `evidence` will be told of firms in default.
        """
        self._columns, self._options, self.backend = columns, options, backend
        model, self._notes = options.model, list[str]()
        self.scale = options.scale or (model.scale if model else None)
        if options.premium and (self.scale is None or self.scale.premia is None):
            raise InputError(
                "--premium needs a scale with premia: give --scale master or your own."
            )
        rate, years = options.market.rate, max(options.horizons)
        self.model = (
            bind(model, columns, backend, rate, options.odds_factor, years) if model else None
        )
        self.sources, self.market = self._chosen_sources()
        self._is_hybrid = bool(model and model.hybrid) and MODEL in self.sources
        tells_of_market = MARKET in self.sources or self._is_hybrid
        self._table = OutcomeTable(
            of_market=self.market.outcomes if self.market and tells_of_market else [],
            of_model=self.model.outcomes if self.model and MODEL in self.sources else [],
            is_hybrid=self._is_hybrid,
            defaults=with_defaults or columns.tells_of_defaults,
            overrides=options.overrides is not None,
        )
        self.outcomes = self._table.outcomes
        is_scored = bool(columns.find("pd")) and _tells_of_its_pds(columns)
        self.replaces_scored_pds = is_scored and self.sources[0] != COLUMN
        if self.replaces_scored_pds:
            self._notes.append(_SCORED_BEFORE)
        self.result_names = list(MARKET_RESULTS)
        if self._is_hybrid:
            self.result_names += [*map(pd_column, options.horizons[1:]), "merton_pd"]
        self.result_names += ["status", "reason"]
        if MODEL in self.sources:
            self.result_names += ["score", "pd_source"]
        if self.scale:
            self.result_names.append("rating")
        if options.premium:
            self.result_names.append("premium")
        self.override_use = OverrideUse()
        if options.overrides is not None:
            columns.require("firm_id", "--overrides")
            self.result_names += OVERRIDE_RESULTS
            if self.sources[0] == COLUMN and columns.find(REASON):
                raise InputError(
                    f"The PDs of {columns.label} have overrides already, and further ones would "
                    "hide the model's figures. Leave out --overrides, or rate the firms anew with "
                    "--model or --pd-from merton."
                )

    def _chosen_sources(self) -> tuple[list[int], MarketModel | None]:
        """Return where a row's PD may come from, in order of precedence, and Merton's model."""
        options, columns, model = self._options, self._columns, self._options.model
        may_stand_in = options.takes_pd_column and not options.pd_from and columns.find("pd")
        is_models_output = may_stand_in and not model and _tells_of_its_pds(columns)
        if options.pd_from == "column" or is_models_output:
            columns.require("pd", "--pd-from column")
            is_hybrids_output = columns.find("merton_pd") and not model
            wants_market = options.with_market and not is_hybrids_output
            no_market = "Market shocks cannot move the PDs."
            return [COLUMN], self._optional_market(no_market) if wants_market else None
        last = [COLUMN] if may_stand_in else []
        if model and model.hybrid:
            return [MODEL, *last], self._optional_market("merton_pd is empty.")
        if model and (options.model_only or model.kind == "edf" or not columns.find("market_cap")):
            return [MODEL, *last], self._optional_market(None)
        if may_stand_in and not model:
            market = self._optional_market("The PDs are those of the pd column, not Merton's.")
            return [MARKET, COLUMN] if market else [COLUMN], market
        takes_pds = options.takes_pd_column and not (model or options.pd_from)
        if takes_pds and not columns.find("market_cap") and columns.likely_option("pd"):
            raise columns.lacking(["pd"], remedy=" Nor has it market_cap, for Merton's model.")
        try:
            market = MarketModel(columns, options.market)
        except InputError as error:
            if not model:
                raise
            raise MertonError(error) from None
        return [MARKET, *([MODEL] if model else []), *last], market

    def _optional_market(self, consequence: str | None) -> MarketModel | None:
        """Return Merton's model if the input allows it. If only some columns do, note why not."""
        if not self._columns.find("market_cap"):
            return None
        try:
            return MarketModel(self._columns, self._options.market)
        except InputError as error:
            if consequence:
                self._notes.append(f"{consequence} {problem_of(error)}")
            return None

    @property
    def pricing(self) -> MarketModel | None:
        """Return merton's model, if it gives some rows their PD."""
        return self.market if MARKET in self.sources else None

    @property
    def rules(self) -> list[Rule]:
        """Return the checks that a model adds, based on what it saw in training."""
        return self.model.rules if self.model else []

    @property
    def outdated_results(self) -> list[str]:
        """Return an earlier scoring's result columns, which would mislead beside a new `pd`."""
        later = map(pd_column, range(2, MOST_YEARS + 1))
        names = ["pd_source", "score", "rating", "premium", "merton_pd", *later, *OVERRIDE_RESULTS]
        if self.replaces_scored_pds:
            return names
        return list(LATER_PDS) if self._options.overrides is not None else []

    @property
    def unused_accounts(self) -> list[str]:
        """Return the input's columns of statement items that no PD and no check depends on."""
        if self._options.with_all_accounts:
            return []
        needed = {"market_cap", "total_assets", *debt_inputs(self._columns)}
        if self.model:
            reader = self.model.reader
            needed |= {*reader.items, *(reader.market.inputs if reader.market else ())}
        unused = {
            ours for ours, term in VOCABULARY.items() if term.measure is Measure.MONEY
        } - needed
        return [name for name, ours in self._columns.terms.items() if ours in unused]

    @property
    def description(self) -> str:
        parts = [self.pricing.description] if self.pricing else []
        if self.model and MODEL in self.sources:
            fitted = self.model.model.fitted
            name = f" {fitted['name']}" if "name" in fitted else ""
            parts.append(f"{self.model.model.kind} model{name} ({fitted['calibration']})")
        return "; for the rest, the ".join(parts) or "the pd column"

    @property
    def is_one_year(self) -> bool:
        return not self.pricing or self.pricing.is_one_year

    @property
    def caution(self) -> str | None:
        return caution_on_merton(bool(self.scale)) if self.pricing else None

    def conclude(self) -> list[str]:
        """Return the notes, after the last batch. Raise if the book does not suit the model."""
        options = self._options
        if not self.model:
            return self._notes
        notes = self.model.notes + self.model.coverage.conclude() + self._notes
        if options.market.horizon not in (None, 1) or not self.is_one_year:
            mixed = (
                "The horizon applies to the market's PDs only. The model's keep that of its labels."
            )
            hybrid = "--horizon applies to merton_pd only. For the model's PD, give --horizons."
            notes.append(hybrid if self._is_hybrid else mixed)
        if options.base_rate:
            notes.append(
                f"The model's PDs were moved to a mean of {options.base_rate:.2%} over the input's "
                "rows. To hold this level while the book changes, give --odds-factor "
                f"{options.odds_factor:.7g} instead."
            )
        return notes

    def evidence(
        self, batch: Batch, in_default: np.ndarray | None = None, *, for_output: bool = False
    ) -> Evidence:
        """Read a batch, and run the models. `in_default` adds to the input's own column.

        Where a model replaces Merton's PD, his equations are solved only `for_output`.
        """
        columns, backend = self._columns, self.backend
        firms = valuation = accounts = prediction = given = None
        if self.market:
            firms = self.market.firms(batch, backend)
            if for_output or self.sources[0] != MODEL:
                valuation = value_firms(backend, firms, self.market.options.settings, len(batch))
        if self.model:
            prediction = self.model.predict(accounts := self.model.read(batch))
        if COLUMN in self.sources:
            given = backend.asarray(columns.bounded(batch, "pd", 1))
        if columns.tells_of_defaults:
            flagged = columns.defaults(batch)
            in_default = flagged if in_default is None else flagged | in_default
        defaults = None if in_default is None else backend.asarray(in_default, bool)
        evidence = Evidence(firms, valuation, accounts, prediction, given, defaults)
        return self._with_buffer(self._with_overrides(evidence, batch, in_default), batch)

    def _with_overrides(
        self, evidence: Evidence, batch: Batch, in_default: np.ndarray | None
    ) -> Evidence:
        if (overrides := self._options.overrides) is None:
            return evidence
        found = overrides.find(self._columns, batch, in_default, self.override_use)
        pd = self.backend.asarray(overrides.pds(found))
        return evidence._replace(override=found, override_pd=pd)

    def _with_buffer(self, evidence: Evidence, batch: Batch) -> Evidence:
        if not ((buffer := self._options.buffer) and self._columns.find("firm_id")):
            return evidence
        pd = self.backend.fused(self.todays_pd, evidence.without_inputs)
        is_near = self.backend.to_host(self.backend.fused(buffer.is_near_boundary, pd))
        if evidence.override is not None:  # an override's grade counts at once
            is_near = is_near & (evidence.override == NO_OVERRIDE)
        last = buffer.last_grades(self._columns, batch, is_near)
        return evidence._replace(last_grade=self.backend.asarray(last, np.uint8))

    def todays_pd(self, evidence: Evidence) -> Array:
        """Return each row's final PD, which is that of its override if it has one."""
        pd, override = self.model_pd(evidence), evidence.override_pd
        return pd if override is None else np.where(np.isnan(override), pd, override)

    def model_pd(self, evidence: Evidence) -> Array:
        """Return each row's PD, from the first source that has one. A row in default has 1."""
        *preferred, (_, pd) = self._candidates(evidence)
        for _, candidate in reversed(preferred):
            pd = np.where(np.isnan(candidate), pd, candidate)
        return pd if evidence.in_default is None else np.where(evidence.in_default, 1.0, pd)

    def pd_sources(self, evidence: Evidence) -> Array:
        """Return, for each row, the position in `SOURCES` of what gave `model_pd`."""
        codes: Array = NO_SOURCE
        for source, candidate in reversed(self._candidates(evidence)):
            codes = np.where(np.isnan(candidate), codes, source)
        if evidence.in_default is not None:
            codes = np.where(evidence.in_default, NO_SOURCE, codes)
        return codes.astype(np.uint8)

    def _candidates(self, evidence: Evidence) -> list[tuple[int, Array]]:
        pds = {
            MARKET: evidence.valuation and evidence.valuation.pd,
            MODEL: evidence.prediction and evidence.prediction.pd,
            COLUMN: evidence.given,
        }
        return [(source, pds[source]) for source in self.sources]

    def rating(self, evidence: Evidence) -> Rating:
        """Return the output's columns, from evidence that was made `for_output`."""
        premia = None
        if self.scale and self.scale.premia is not None and self._options.premium:
            premia = self.backend.asarray(np.append(self.scale.premia, [np.nan, np.nan]))
        rating = self.backend.fused(self._rating, evidence.without_inputs, premia)
        if (overrides := self._options.overrides) is not None:
            assert evidence.override is not None
            results = rating.results
            for name in filter(LATER_PDS.__contains__, self.result_names):
                results[name] = self.following_overrides(results[name], results[MODEL_PD], evidence)
            # Only the batch's own overrides become labels, as the table may be long.
            own = np.union1d(evidence.override[evidence.override != NO_OVERRIDE], [NO_OVERRIDE])
            codes = self.backend.asarray(np.searchsorted(own, evidence.override), np.int32)
            for name, texts in ((REASON, overrides.reasons), (AUTHOR, overrides.authors)):
                results[name] = Coded(codes, [None, *(texts[k] for k in own[1:])])
        return rating

    def following_overrides(self, later: Array, before: Array, evidence: Evidence) -> Array:
        """Return a cumulative PD of later years, which went with the one-year PDs `before`."""
        if evidence.override is None or (evidence.override == NO_OVERRIDE).all():
            return later
        assert evidence.override_pd is not None
        backend, later = self.backend, later.copy()
        rows = backend.asarray(np.flatnonzero(evidence.override != NO_OVERRIDE), np.int64)
        pds = (backend.to_host(each[rows]) for each in (later, before, evidence.override_pd))
        later[rows] = backend.asarray(later_pd_after(*pds))
        return later

    def _rating(self, evidence: Evidence, premia: Array | None) -> Rating:
        valuation, prediction = evidence.valuation, evidence.prediction
        pd, in_default = self.todays_pd(evidence), evidence.in_default
        results: dict[str, Any] = {
            name: getattr(valuation, name) if valuation else np.full_like(pd, np.nan, float)
            for name in MARKET_RESULTS
        }
        if prediction and MODEL in self.sources:
            codes = self._table.of_model(valuation, prediction)
            results |= self._of_model(evidence, prediction) | {"merton_pd": results["pd"]}
        elif valuation and MARKET in self.sources:
            codes = valuation.outcome
        else:
            codes = self._table.of_column(evidence.given)
        if in_default is not None:
            codes = np.where(in_default, self._table.in_default, codes)
        if evidence.override_pd is not None:
            results[MODEL_PD] = self.model_pd(evidence)
            has_no_other = np.isnan(results[MODEL_PD]) & ~np.isnan(pd)
            codes = np.where(has_no_other, self._table.by_override_alone, codes)
        results |= {"pd": pd} | outcome_columns(codes, self.outcomes)
        if self.scale:
            results["rating"] = self.scale.labelled(self.grades(evidence, pd), in_default)
        if premia is not None:
            results["premium"] = np.take(premia, results["rating"].codes)
        return Rating(pd, {n: results[n] for n in self.result_names if n in results}, codes)

    def grades(self, evidence: Evidence, pd: Array) -> Array:
        """Return the position of each row's grade, in NumPy code for `backend.fused`."""
        if evidence.last_grade is None:
            return self._options.grading.codes(HOST, pd)
        assert self._options.buffer
        return self._options.buffer.codes(pd, evidence.last_grade)

    def _of_model(self, evidence: Evidence, prediction: Prediction) -> dict[str, Any]:
        if not self._is_hybrid:
            return {
                "score": prediction.score,
                "pd_source": Coded(self.pd_sources(evidence), SOURCES),
            }

        def unless_in_default(values: Array, instead: float) -> Array:
            in_default = evidence.in_default
            return values if in_default is None else np.where(in_default, instead, values)

        parts = unless_in_default(prediction.part, HYBRID_SOURCES.index(None))
        later = self._options.horizons[1:]
        return {"score": prediction.score, "pd_source": Coded(parts, HYBRID_SOURCES)} | {
            pd_column(years): unless_in_default(prediction.pds[years - 1], 1.0) for years in later
        }


class MertonError(InputError):
    """An error for an input that Merton's model cannot read, though the other model can."""

    def __init__(self, cause: InputError) -> None:
        super().__init__(f"{cause} To score all firms by the model, add --model-only.")
        self.cause = cause

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause,)


def _tells_of_its_pds(columns: Columns) -> bool:
    """Return whether the input's PDs are a model's or have overrides, and so are not Merton's."""
    return bool(columns.find("pd_source") or columns.find(REASON))


def pd_column(years: int) -> str:
    return "pd" if years == 1 else f"pd_{years}y"


def caution_on_merton(has_ratings: bool) -> str:
    return " ".join([_UNCALIBRATED, *([_LETTERS] if has_ratings else []), _REMEDY])
