"""Fitting a link by least squares, and trying it on later years."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from obligor.economy.link import Effect, Link, without_drift
from obligor.economy.series import Dated, period_name
from obligor.economy.terms import Term
from obligor.errors import InputError
from obligor.words import counted

SPARE_PERIODS = 8  # the periods that a fit needs beyond one for each coefficient
BACKTEST_YEARS, YEARS_BEFORE_BACKTEST = 2.25, 8


class Regression(NamedTuple):
    coefficients: np.ndarray  # the constant first
    errors: np.ndarray
    lags: int
    r_squared: float
    rows: np.ndarray


class Sample:
    """The observed rates and the link's terms, aligned on the same periods of equal length."""

    def __init__(self, rates: Dated, history: Dated, terms: Sequence[Term], label: str) -> None:
        self.terms, self.length = terms, max(rates.months_apart, history.months_apart)
        self.periods = np.arange(
            rates.months.min() // self.length, rates.months.max() // self.length + 1
        )
        [self.rates] = rates.by_period(self.length, self.periods).values()
        economy = history.by_period(self.length, self.periods)
        self.levels = [term.levels(economy, label) for term in terms]
        values = (term.values(economy, label).clip(-term.cap, term.cap) for term in terms)
        self.x = np.column_stack([np.ones(len(self.periods)), *values])
        self.y = np.diff(ndtri(self.rates), prepend=np.nan)
        self.usable = np.flatnonzero(np.isfinite(self.y) & np.isfinite(self.x).all(axis=1))

    def name_of(self, row: int) -> str:
        return period_name(int(self.periods[row]), self.length)

    def row_at(self, month: int) -> int:
        """Return the row of the last period that ends in or before `month`, counted from 1970."""
        return min((month + 1) // self.length - 1, int(self.periods[-1])) - int(self.periods[0])

    def fit(self, last: int) -> Regression:
        """Fit the link by least squares on the usable rows up to and including `last`.

        The standard errors are Newey and West's, which allow for autocorrelation.
        """
        rows = self.usable[self.usable <= last]
        x, y, needed = self.x[rows], self.y[rows], self.x.shape[1] + SPARE_PERIODS
        if len(rows) < needed:
            raise InputError(
                f"The rates and the history share {counted(len(rows), 'period')} to fit on, and "
                f"the link needs {needed}. Give longer series, fewer variables or a later --until."
            )
        if np.linalg.matrix_rank(x) < x.shape[1] or not np.ptp(y):
            raise InputError(
                "The rate or a variable never moves, or one variable follows from the others. "
                "Leave it out of --variables."
            )
        coefficients = np.linalg.lstsq(x, y)[0]
        residuals, lags = y - x @ coefficients, int(4 * (len(rows) / 100) ** (2 / 9))
        scores = x * residuals[:, None]
        spread = scores.T @ scores
        for lag in range(1, lags + 1):
            shared = scores[lag:].T @ scores[:-lag]
            spread += (1 - lag / (lags + 1)) * (shared + shared.T)
        inverse = np.linalg.inv(x.T @ x)
        errors = np.sqrt(np.diag(inverse @ spread @ inverse))
        return Regression(coefficients, errors, lags, float(1 - residuals.var() / y.var()), rows)

    def link(self, name: str, fit: Regression) -> Link:
        def ends(values: np.ndarray) -> tuple[float, float]:
            return float(values[fit.rows].min()), float(values[fit.rows].max())

        constant, *coefficients = fit.coefficients.tolist()
        parts = zip(self.terms, coefficients, self.x.T[1:], self.levels, strict=True)
        effects = [Effect(term, c, ends(values), ends(levels)) for term, c, values, levels in parts]
        return Link(name, effects, constant, 12 // self.length)

    def backtests(self, last: int) -> list[dict[str, Any]]:
        """Return a backtest from each year's end and from the row `last`.

        Each backtest refits the link on only the periods up to its start.
        """
        per_year = 12 // self.length
        ahead, found = math.ceil(BACKTEST_YEARS * per_year), []
        least = max(YEARS_BEFORE_BACKTEST * per_year, self.x.shape[1] + SPARE_PERIODS)
        for count, row in enumerate(self.usable.tolist(), 1):
            later = np.arange(row + 1, row + 1 + ahead)
            is_origin = row == last or (count >= least and (self.periods[row] + 1) % per_year == 0)
            if is_origin and np.isin(later, self.usable).all():
                start, coefficients = self.rates[row], self.fit(row).coefficients
                today = np.where([True, *(not term.form for term in self.terms)], self.x[row], 0)
                moves = without_drift(today @ coefficients, (self.x[later] - today) @ coefficients)
                path = ndtr(ndtri(start) + np.cumsum(moves))
                predicted, observed = path.max() / start, self.rates[later].max() / start
                found.append(
                    {
                        "fitted_to": self.name_of(row),
                        "rate": float(start),
                        "predicted_peak": float(predicted),
                        "observed_peak": float(observed),
                        "error_share": float(predicted / observed - 1),
                        "path": path.tolist(),
                    }
                )
        return found
