"""What the fit of a link found."""

from dataclasses import dataclass, field
from typing import Any

Row = dict[str, Any]


@dataclass(kw_only=True)
class MacroFit:
    """The result of `macro`: the fitted link, its backtests and the asset correlation.

    The link's figures are filled in only if a history of the economy was given, and the correlation
    only if counts of obligors and defaults were.

    Attributes:
        input: The name of the input with the observed rates or counts.
        series: The name of the rate that was fitted.
        periods: The number of periods in the fit.
        fitted_from: The first period in the fit.
        fitted_to: The last period in the fit.
        r_squared: The share of the changes in Φ⁻¹ of the rate that the link explains.
        lags: The number of lags of autocorrelation that the standard errors allow for.
        coefficients: Each `term` with its `coefficient`, `error`, `p_value`, and whether its `sign`
            is the expected one.
        signs_hold: True if every sign was checked and is the expected one, False if any is wrong,
            and otherwise None.
        backtests: One row for each link that was refitted up to a year's end (`fitted_to`). It has
            the `predicted_peak` and the `observed_peak` of the next nine quarters, as multiples of
            the `rate` at that time, and the predicted `path`.
        observed: Each `period` with its `rate`, the `change` in Φ⁻¹ of the rate, and the link's
            `fitted_change`.
        asset_correlation: The asset correlation that the yearly counts of defaults imply.
        correlation_interval: The 95% confidence interval of the asset correlation.
        grades: Each `rating` with its counts and its long-run `pd`.
        notes: What was left out, assumed or doubtful.

    Examples:
        >>> import pandas as pd
        >>> counts = {"year": range(2020, 2026), "firms": 1000, "defaults": [4, 30, 9, 15, 6, 22]}
        >>> round(obligor.macro(pd.DataFrame(counts)).grades[0]["pd"], 3)
        0.014
    """

    input: str
    series: str
    periods: int = 0
    fitted_from: str | None = None
    fitted_to: str | None = None
    r_squared: float | None = None
    lags: int | None = None
    coefficients: list[Row] = field(default_factory=list)
    signs_hold: bool | None = True
    backtests: list[Row] = field(default_factory=list)
    observed: list[Row] = field(default_factory=list)
    asset_correlation: float | None = None
    correlation_interval: tuple[float, float] | None = None
    grades: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return dict(vars(self))

    @property
    def figures(self) -> dict[str, str]:
        """Return the main figures as text, keyed by their labels."""
        figures = {}
        if self.r_squared is not None:
            figures = {"Fitted on": f"{self.fitted_from} to {self.fitted_to}"}
            figures["R²"] = f"{self.r_squared:.2f}"
            figures["Signs"] = self._signs_in_words()
        if errors := sorted(abs(row["error_share"]) for row in self.backtests):
            figures["Peak missed by"] = f"{errors[len(errors) // 2]:.0%}; at worst {errors[-1]:.0%}"
        if self.correlation_interval:
            low, high = self.correlation_interval
            figures["Asset correlation"] = f"{self.asset_correlation:.4f}; {low:.3f} to {high:.3f}"
        return figures

    def _signs_in_words(self) -> str:
        if self.signs_hold is not None:
            return "as expected" if self.signs_hold else "WRONG"
        signs = [row["sign"] for row in self.coefficients if row["sign"]]
        unchecked = signs.count("unchecked")
        if unchecked == len(signs):
            return "unchecked"
        return f"{len(signs) - unchecked} as expected; {unchecked} unchecked"


def backtest_peaks(fit: MacroFit) -> list[Row]:
    return [{k: v for k, v in row.items() if k != "path"} for row in fit.backtests]
