"""One PD for every firm of a book: the market's for the listed, a model's for the rest."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from obligor.errors import InputError
from obligor.market.outcomes import Outcome, outcome_columns
from obligor.market.snapshot import MarketModel, MarketOptions
from obligor.models.file import read_model
from obligor.models.model import BoundModel, Model, Prediction
from obligor.models.ratios import CHANGE
from obligor.models.scale import Scale, read_scale
from obligor.tables.batch import Batch, Coded
from obligor.tables.options import ReadOptions
from obligor.tables.source import Source
from obligor_kernels.backend import Array, Backend
from obligor_kernels.formulas.merton import EQUITY, MISSING, Valuation

SOURCES = ("market", "model", None)
MARKET, MODEL, NO_SOURCE = range(len(SOURCES))
MARKET_RESULTS = ("asset_value", "asset_vol", "distance_to_default", "pd")


@dataclass(frozen=True)
class BookOptions:
    market: MarketOptions = field(default_factory=MarketOptions)
    model: Model | None = None
    model_only: bool = False
    scale: Scale | None = None  # None: the model's, if there is one
    premium: bool = False

    @property
    def row_by_row(self) -> bool:
        """Whether a row's PD needs no other row, so that the input can be cut anywhere."""
        return not (self.model and any(name.endswith(CHANGE) for name in self.model.features.names))

    @classmethod
    def of(
        cls,
        market: MarketOptions,
        model: Any,
        model_only: bool,
        scale: Any,
        reading: ReadOptions,
        premium: bool = False,
    ) -> "BookOptions":
        """With the model and the scale read from their files."""
        model = None if model is None else read_model(model)
        return cls(
            market,
            model,
            model_only,
            None if scale is None else read_scale(scale, reading),
            premium,
        )


class Rated(NamedTuple):
    results: dict[str, Any]  # the output's columns
    codes: Array  # of the outcomes


class BookRater:
    def __init__(self, source: Source, options: BookOptions, backend: Backend) -> None:
        model, self.backend, self._premium = options.model, backend, options.premium
        self.scale = options.scale or (model.scale if model else None)
        if options.model_only and not model:
            raise InputError("--model-only needs a --model.")
        if options.premium and (self.scale is None or self.scale.premia is None):
            raise InputError(
                "--premium needs a scale with premia: give --scale master or your own."
            )
        self.model = BoundModel(model, source, backend, options.market.rate) if model else None
        # A map from distance to default is there to replace the market's PD.
        self._model_only = bool(model and (options.model_only or model.kind == "edf"))
        self.market: MarketModel | None = None
        if not model or source.columns.find("market_cap"):
            try:
                self.market = MarketModel(source.columns, options.market)
            except InputError as error:
                if not self._model_only:
                    remedy = " To score all firms by the model, add --model-only." if model else ""
                    raise InputError(f"{error}{remedy}") from None
        self.outcomes = self._outcomes()
        self._has_horizon = options.market.horizon not in (None, 1)
        self.result_names = [*MARKET_RESULTS, "status", "reason"]
        if model:
            self.result_names += ["score", "pd_source"]
        if self.scale:
            self.result_names.append("rating")
        if options.premium:
            self.result_names.append("premium")

    @property
    def uses_market(self) -> bool:
        return self.market is not None and not self._model_only

    @property
    def description(self) -> str:
        parts = [self.market.description] if self.market and self.uses_market else []
        if self.model:
            model = self.model.model
            parts.append(f"{model.kind} model ({model.fitted['calibration']})")
        return "; for the rest, the ".join(parts)

    @property
    def default_point(self) -> str | None:
        return self.market.default_point if self.market and self.uses_market else None

    @property
    def is_one_year(self) -> bool:
        return not (self.market and self.uses_market) or self.market.is_one_year

    @property
    def notes(self) -> list[str]:
        mixed = "The horizon applies to the market's PDs only. The model's keep that of its labels."
        if not self.model:
            return []
        return self.model.reader.notes + (
            [mixed] if self._has_horizon or not self.is_one_year else []
        )

    def rate(self, batch: Batch) -> Rated:
        valuation = self.market.value(batch, self.backend) if self.market else None
        prediction = self.model.predict(self.model.read(batch)) if self.model else None
        return self.combine(len(batch), valuation, prediction)

    def combine(
        self, rows: int, valuation: Valuation | None, prediction: Prediction | None
    ) -> Rated:
        xp = self.backend.xp
        results: dict[str, Any] = {
            name: getattr(valuation, name) if valuation else xp.full(rows, np.nan)
            for name in MARKET_RESULTS
        }
        codes = valuation.outcome if valuation else None
        if prediction:
            by_market = ~xp.isnan(results["pd"]) & self.uses_market
            codes = self._mixed_codes(valuation, prediction, by_market)
            results["pd"] = xp.where(by_market, results["pd"], prediction.pd)
            source = xp.where(
                by_market, MARKET, xp.where(xp.isnan(prediction.pd), NO_SOURCE, MODEL)
            )
            results |= {
                "score": prediction.score,
                "pd_source": Coded(source.astype(np.uint8), SOURCES),
            }
        results |= outcome_columns(codes, self.outcomes)
        if self.scale:
            results["rating"] = self.scale.ratings(self.backend, results["pd"])
        if self.scale and self._premium:
            results["premium"] = self.scale.premium(self.backend, results["rating"])
        return Rated({name: results[name] for name in self.result_names}, codes)

    def _outcomes(self) -> list[Outcome]:
        """The market's outcomes, the same again where the model steps in, and the model's."""
        market = self.market.outcomes if self.market and self.uses_market else []
        if not self.model:
            return market
        stepping_in = [
            Outcome("ok", f"{outcome.reason}, so the model is used") for outcome in market
        ]
        return market + stepping_in + self.model.outcomes

    def _mixed_codes(
        self, valuation: Valuation | None, prediction: Prediction, by_market: Array
    ) -> Array:
        if not (valuation and self.market and self.uses_market):
            return prediction.outcome
        xp, count = self.backend.xp, len(self.market.outcomes)
        market = valuation.outcome.astype(np.int16)
        listed = xp.where(by_market | xp.isnan(prediction.pd), market, market + count)
        private = market == MISSING + EQUITY
        return xp.where(private, prediction.outcome + 2 * count, listed)
