"""The status and the reason of a row that the market, a model and a column may all speak of."""

import numpy as np

from obligor.market.outcomes import IN_DEFAULT, Outcome
from obligor.models.bound import Prediction
from obligor_kernels.backend import Array
from obligor_kernels.formulas.merton import EQUITY, MISSING, Valuation

_OF_A_COLUMN = [Outcome("ok"), Outcome("missing_input", "pd is empty")]


def stepping_in(of_market: list[Outcome], sequel: str) -> list[Outcome]:
    """Return what becomes of each of the market's outcomes if a model gives the PD instead."""
    return [Outcome("ok", f"{each.reason}, {sequel}") for each in of_market]


class OutcomeTable:
    """The outcomes of one book in a list, in which a row's code is a position."""

    def __init__(
        self,
        *,
        of_market: list[Outcome],
        of_model: list[Outcome],
        is_hybrid: bool,
        defaults: bool,
        overrides: bool,
    ) -> None:
        """List the outcomes. Without any of the market or a model, the PDs come from a column."""
        self._has_market, self._is_hybrid = bool(of_market), is_hybrid
        sequel = "which the model does without" if is_hybrid else "so the model is used"
        done_without = stepping_in(of_market, sequel) if of_model else []
        self._first_stepping_in = len(of_market)
        self._first_of_model = len(of_market) + len(done_without)
        self.outcomes = [*of_market, *done_without, *of_model] or [*_OF_A_COLUMN]
        self.in_default = len(self.outcomes)
        if defaults:
            self.outcomes.append(Outcome(IN_DEFAULT))
        self.by_override_alone = len(self.outcomes)
        if overrides:
            self.outcomes.append(Outcome("ok", "the row cannot be scored, but has an override"))

    def of_column(self, pd: Array) -> Array:
        return np.isnan(pd).astype(np.uint8)

    def of_model(self, valuation: Valuation | None, prediction: Prediction) -> Array:
        """Return each row's code. A listed firm's reason says what its market data lack."""
        if not (valuation and self._has_market):
            return prediction.outcome
        of_market, is_valued = valuation.outcome.astype(np.int16), ~np.isnan(valuation.pd)
        model_steps_in = ~is_valued & ~np.isnan(prediction.pd)
        of_listed = np.where(model_steps_in, of_market + self._first_stepping_in, of_market)
        model_speaks = of_market == MISSING + EQUITY
        if self._is_hybrid:
            model_speaks |= is_valued
        return np.where(model_speaks, prediction.outcome + self._first_of_model, of_listed)
