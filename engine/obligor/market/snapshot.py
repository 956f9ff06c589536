"""Merton's model on a table with one row for each firm and date."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from obligor.columns.columns import Columns
from obligor.errors import InputError, check_choice
from obligor.market.outcomes import merton_outcomes
from obligor.tables.batch import Batch
from obligor_kernels.backend import Backend
from obligor_kernels.formulas.merton import Firm, MertonSettings, Valuation, default_point
from obligor_kernels.merton import value_firms

Method = Literal["solve", "naive"]
Drift = Literal["risk-free", "equity", "column"]


@dataclass(frozen=True)
class MarketOptions:
    method: Method = "solve"
    drift: Drift | None = None  # None: the `drift` column if there is one, or else risk-free
    horizon: float | None = None  # None: the `horizon` column if there is one, or else one year
    rate: float | None = None  # None: the `risk_free_rate` column
    long_debt_weight: float = 0.5

    def __post_init__(self) -> None:
        check_choice("method", self.method, get_args(Method))
        if self.drift is not None:
            check_choice("drift", self.drift, get_args(Drift))
        if self.horizon is not None and not 0 < self.horizon < math.inf:
            raise InputError(f"horizon must be a number of years above zero, not {self.horizon}.")
        if self.rate is not None and not abs(self.rate) < 1:
            raise InputError(f"rate must be an annual fraction (0.04 for 4%), not {self.rate}.")
        if not 0 <= self.long_debt_weight <= 1:
            raise InputError(f"long_debt_weight must be from 0 to 1, not {self.long_debt_weight}.")

    @property
    def settings(self) -> MertonSettings:
        return MertonSettings(
            self.method == "naive", self.drift == "equity", float(self.long_debt_weight)
        )


class MarketModel:
    """Merton's model for one table, with each model input taken from a column or a constant."""

    def __init__(
        self, columns: Columns, options: MarketOptions, inputs: Firm | None = None
    ) -> None:
        """Find the source of each of the model's inputs among `columns`.

        `inputs` are the sources that a model was trained with. By default the table's columns
        decide.
        """
        self.options, self._columns = options, columns
        self.inputs = inputs or _choose_inputs(columns, options)
        wanted = dict.fromkeys(ours for ours in self.inputs if isinstance(ours, str))
        if absent := [ours for ours in wanted if not columns.find(ours)]:
            if inputs:
                remedy = _remedy([ours for ours in absent if ours == "risk_free_rate"])
                raise columns.lacking(absent, "the distance to default as it was trained", remedy)
            raise columns.lacking(absent, "Merton's model", _remedy(absent))
        self._names = Firm(
            *(columns.find(ours) if isinstance(ours, str) else None for ours in self.inputs)
        )
        self.drift_is_rate = self.inputs.drift == self.inputs.rate
        self.is_one_year = self.inputs.horizon == 1
        self.outcomes = merton_outcomes(self._names)

    @property
    def description(self) -> str:
        names, inputs = self._names, self.inputs
        drift = {"drift": f"drift from {names.drift}", "equity_return": "equity drift"}
        horizon = (
            f"horizon from {names.horizon}" if names.horizon else f"{inputs.horizon:g}-year PD"
        )
        parts = [
            f"Merton ({self.options.method})",
            horizon,
            drift.get(inputs.drift, "risk-free drift"),
        ]
        if not names.rate:
            parts.append(f"rate {inputs.rate:.2%}")
        if names.dividend_yield:
            parts.append(f"dividends from {names.dividend_yield}")
        return ", ".join(parts)

    @property
    def default_point(self) -> str:
        if not self._names.long_debt:
            return str(self._names.short_debt)
        weight = self.options.long_debt_weight
        return f"{self._names.short_debt} + {weight:g} × {self._names.long_debt}"

    def firms(self, batch: Batch, backend: Backend) -> Firm:
        return self.on_assets(self.read(batch, backend), backend)

    def read(self, batch: Batch, backend: Backend) -> Firm:
        arrays = {
            source: self._columns.numbers(batch, source, backend)
            if isinstance(source, str)
            else backend.asarray(source)
            for source in dict.fromkeys(self.inputs)
        }
        return Firm(*(arrays[source] for source in self.inputs))

    def on_assets(self, firms: Firm, backend: Backend) -> Firm:
        """Return the result of `read` with any equity dividend yield turned into one on assets."""
        if self.inputs.dividend_yield != "equity_dividend_yield":
            return firms
        return backend.fused(self._with_yield_on_assets, firms)

    def _with_yield_on_assets(self, firms: Firm) -> Firm:
        """Restate the dividend yield as a share of equity plus discounted debt."""
        debt = default_point(firms.short_debt, firms.long_debt, self.options.long_debt_weight)
        leverage = debt * np.exp(-firms.rate * firms.horizon) / firms.equity
        return firms._replace(dividend_yield=firms.dividend_yield / (1 + leverage))

    def value(self, batch: Batch, backend: Backend) -> Valuation:
        return value_firms(backend, self.firms(batch, backend), self.options.settings, len(batch))


def debt_inputs(columns: Columns) -> tuple[str, str | float]:
    """Return the columns of the short-term and long-term parts of the default point.

    Where the default point is to be read whole, it is the short-term part and the other is 0.
    """
    if not columns.find("default_point"):
        for short in ("short_term_debt", "current_liabilities"):
            if columns.find(short):
                return short, "long_term_debt"
    return "default_point", 0.0


def _choose_inputs(columns: Columns, options: MarketOptions) -> Firm:
    def optional(ours: str, otherwise: str | float) -> str | float:
        return ours if columns.find(ours) else otherwise

    rate = "risk_free_rate" if options.rate is None else options.rate
    drift = options.drift or ("column" if columns.find("drift") else "risk-free")
    return Firm(
        "market_cap",
        "equity_vol",
        *debt_inputs(columns),
        rate=rate,
        horizon=options.horizon or optional("horizon", 1.0),
        dividend_yield=optional("dividend_yield", optional("equity_dividend_yield", 0.0)),
        drift={"risk-free": rate, "equity": "equity_return", "column": "drift"}[drift],
    )


def _remedy(absent: list[str]) -> str:
    remedies = {
        "default_point": " In place of default_point, short_term_debt (or current_liabilities) "
        "and long_term_debt will do.",
        "risk_free_rate": " For one rate for all rows, give --rate 0.04 or the like.",
    }
    return "".join(remedies.get(ours, "") for ours in absent)
