"""One PD for every firm: a hybrid's, or Merton's for the listed and a model's for the rest."""

from typing import Any, NamedTuple

import numpy as np

from obligor.book.options import BookOptions
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.market.outcomes import IN_DEFAULT, Outcome, outcome_columns
from obligor.market.snapshot import MarketModel
from obligor.models.bound import Prediction, bind
from obligor.models.hybrid import PARTS
from obligor.tables.batch import Batch, Coded
from obligor_kernels.backend import Array, Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.formulas.merton import EQUITY, MISSING, Valuation

SOURCES = ("market", "model", None)
MARKET, MODEL, NO_SOURCE = range(len(SOURCES))
HYBRID_SOURCES = (*(f"hybrid_{part}" for part in PARTS), None)
MARKET_RESULTS = ("asset_value", "asset_vol", "distance_to_default", "pd")

_UNCALIBRATED = (
    "Merton's PD ranks firms, but is no default rate: far too low for safe firms, too high for "
    "weak ones."
)
_LETTERS = "Ratings made from it are not an agency's: most listed firms come out as the safest."
_REMEDY = "For a calibrated PD, use --model reference, or train --kind hybrid on your own history."


class Rated(NamedTuple):
    results: dict[str, Any]  # the output's columns
    codes: Array  # of the outcomes


class BookRater:
    def __init__(
        self, source: Source, options: BookOptions, backend: Backend, with_defaults: bool = False
    ) -> None:
        """`with_defaults` if `rate` will be told of firms in default."""
        self._columns = source.columns
        model, self.backend, self._options = options.model, backend, options
        self.scale = options.scale or (model.scale if model else None)
        if options.model_only and not model:
            raise InputError("--model-only needs a --model.")
        if options.premium and (self.scale is None or self.scale.premia is None):
            raise InputError(
                "--premium needs a scale with premia: give --scale master or your own."
            )
        rate, years = options.market.rate, max(options.horizons)
        self.model = (
            bind(model, source, backend, rate, options.odds_factor, years) if model else None
        )
        self._is_hybrid = bool(model and model.hybrid)
        # A hybrid, or a map from distance to default, is there to replace the market's PD.
        self._model_only = bool(model and (options.model_only or model.kind in ("edf", "hybrid")))
        self._notes: list[str] = []
        self.market = self._market_model(source)
        self.outcomes = self._outcomes()
        if with_defaults or source.columns.find(IN_DEFAULT):
            self.outcomes = [*self.outcomes, Outcome(IN_DEFAULT)]
        self.result_names = list(MARKET_RESULTS)
        if self._is_hybrid:
            self.result_names += [*map(pd_column, options.horizons[1:]), "merton_pd"]
        self.result_names += ["status", "reason"]
        if model:
            self.result_names += ["score", "pd_source"]
        if self.scale:
            self.result_names.append("rating")
        if options.premium:
            self.result_names.append("premium")

    @property
    def row_by_row(self) -> bool:
        return self._options.row_by_row

    @property
    def uses_market(self) -> bool:
        return self.market is not None and not self._model_only

    @property
    def description(self) -> str:
        parts = [self.market.description] if self.market and self.uses_market else []
        if self.model:
            fitted = self.model.model.fitted
            name = f" {fitted['name']}" if "name" in fitted else ""
            parts.append(f"{self.model.model.kind} model{name} ({fitted['calibration']})")
        return "; for the rest, the ".join(parts)

    @property
    def default_point(self) -> str | None:
        return self.market.default_point if self.market and self.uses_market else None

    @property
    def is_one_year(self) -> bool:
        return not (self.market and self.uses_market) or self.market.is_one_year

    @property
    def caution(self) -> str | None:
        return caution_on_merton(bool(self.scale)) if self.uses_market else None

    def conclude(self) -> list[str]:
        """The notes, after the last batch. Raises if the book does not suit the model."""
        options = self._options
        if not self.model:
            return []
        notes = self.model.notes + self.model.coverage.conclude() + self._notes
        if options.market.horizon not in (None, 1) or not self.is_one_year:
            mixed = (
                "The horizon applies to the market's PDs only. The model's keep that of its labels."
            )
            hybrid = "--horizon applies to merton_pd only. For the model's PD, give --horizons."
            notes.append(hybrid if self._is_hybrid else mixed)
        if options.base_rate:
            notes.append(
                f"The model's PDs were moved to a mean of {options.base_rate:.2%}. To hold this "
                f"level while the book changes, give --odds-factor {options.odds_factor:.7g} "
                "instead."
            )
        return notes

    def rate(self, batch: Batch, in_default: np.ndarray | None = None) -> Rated:
        valuation = self.market.value(batch, self.backend) if self.market else None
        prediction = self.model.predict(self.model.read(batch)) if self.model else None
        return self.combine(valuation, prediction, self.defaults(batch, in_default))

    def defaults(self, batch: Batch, known: np.ndarray | None = None) -> Array | None:
        """Which rows are in default, by their own column or as is `known`."""
        if self._columns.find(IN_DEFAULT):
            known = self._columns.flags(batch, IN_DEFAULT) | (False if known is None else known)
        return None if known is None else self.backend.asarray(known, bool)

    def pds_by_model(self, batch: Batch) -> Array:
        """Of the firms that have theirs from it."""
        assert self.model
        xp, pd = self.backend.xp, self.model.predict(self.model.read(batch)).pd
        by_model = ~xp.isnan(pd)
        if self.market and self.uses_market:
            by_model &= xp.isnan(self.market.value(batch, self.backend).pd)
        if (in_default := self.defaults(batch)) is not None:
            by_model &= ~in_default
        return pd[by_model]

    def combine(
        self, valuation: Valuation | None, prediction: Prediction | None, in_default: Array | None
    ) -> Rated:
        premia = None
        if self.scale and self.scale.premia is not None and self._options.premium:
            premia = self.backend.asarray(np.append(self.scale.premia, [np.nan, np.nan]))
        return self.backend.fused(self._combined, valuation, prediction, in_default, premia)

    def _combined(
        self,
        valuation: Valuation | None,
        prediction: Prediction | None,
        in_default: Array | None,
        premia: Array | None,
    ) -> Rated:
        some = valuation or prediction
        assert some
        results: dict[str, Any] = {
            name: getattr(valuation, name) if valuation else np.full_like(some.pd, np.nan, float)
            for name in MARKET_RESULTS
        }
        codes: Array = valuation.outcome if valuation else None
        if prediction:
            codes = self._mixed_codes(valuation, prediction)
            results |= self._with_model(results["pd"], prediction)
        if in_default is not None:
            codes = np.where(in_default, len(self.outcomes) - 1, codes)
            for name in map(pd_column, self._options.horizons):
                results[name] = np.where(in_default, 1.0, results[name])
            if source := results.get("pd_source"):
                none = np.where(in_default, len(source.labels) - 1, source.codes)
                results["pd_source"] = source._replace(codes=none)
        results |= outcome_columns(codes, self.outcomes)
        if self.scale:
            results["rating"] = self.scale.ratings(HOST, results["pd"], in_default)
        if premia is not None:
            results["premium"] = np.take(premia, results["rating"].codes)
        return Rated({name: results[name] for name in self.result_names}, codes)

    def _market_model(self, source: Source) -> MarketModel | None:
        if self.model and not source.columns.find("market_cap"):
            return None
        try:
            return MarketModel(source.columns, self._options.market)
        except InputError as error:
            if not self._model_only:
                remedy = " To score all firms by the model, add --model-only." if self.model else ""
                raise InputError(f"{error}{remedy}") from None
            if self._is_hybrid:
                self._notes.append(f"merton_pd is empty. {str(error).split(' Its columns')[0]}")
            return None

    def _with_model(self, merton_pd: Array, prediction: Prediction) -> dict[str, Any]:
        results = {"score": prediction.score}
        if self._is_hybrid:
            results |= {pd_column(k): prediction.pds[k - 1] for k in self._options.horizons}
            source = Coded(prediction.part, HYBRID_SOURCES)
            return results | {"merton_pd": merton_pd, "pd_source": source}
        by_market = ~np.isnan(merton_pd) & self.uses_market
        codes = np.where(by_market, MARKET, np.where(np.isnan(prediction.pd), NO_SOURCE, MODEL))
        return results | {
            "pd": np.where(by_market, merton_pd, prediction.pd),
            "pd_source": Coded(codes.astype(np.uint8), SOURCES),
        }

    @property
    def _tells_of_market(self) -> bool:
        """Whether a row's reason says what is wrong with its market data."""
        return self.market is not None and (self.uses_market or self._is_hybrid)

    def _outcomes(self) -> list[Outcome]:
        """The market's outcomes, the same again where the model steps in, and the model's."""
        market = self.market.outcomes if self.market and self._tells_of_market else []
        if not self.model:
            return market
        sequel = "which the model does without" if self._is_hybrid else "so the model is used"
        stepping_in = [Outcome("ok", f"{outcome.reason}, {sequel}") for outcome in market]
        return market + stepping_in + self.model.outcomes

    def _mixed_codes(self, valuation: Valuation | None, prediction: Prediction) -> Array:
        if not (valuation and self.market and self._tells_of_market):
            return prediction.outcome
        count = len(self.market.outcomes)
        market, is_valued = valuation.outcome.astype(np.int16), ~np.isnan(valuation.pd)
        listed = np.where(is_valued | np.isnan(prediction.pd), market, market + count)
        by_model = market == MISSING + EQUITY
        if self._is_hybrid:
            by_model |= is_valued
        return np.where(by_model, prediction.outcome + 2 * count, listed)


def pd_column(years: int) -> str:
    return "pd" if years == 1 else f"pd_{years}y"


def caution_on_merton(has_ratings: bool) -> str:
    return " ".join([_UNCALIBRATED, *([_LETTERS] if has_ratings else []), _REMEDY])
