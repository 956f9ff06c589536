"""The page of `obligor macro`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from obligor.economy.result import MacroFit, backtest_peaks
from obligor.report.charts import in_percents
from obligor.report.page import COLOURS, Page, subplots


def write_macro_page(path: Path, result: MacroFit) -> None:
    page = Page("From the economy to defaults", f"{result.input}: {result.series}")
    page.figures(result.figures)
    page.notes(result.notes)
    caption = "The chart shows the observed default rate."
    if result.backtests:
        caption += (
            " Each line that branches off is a backtest: a link fitted only to the data before "
            "the branch, and then given the economic figures that actually followed."
        )
    with page.chart(caption) as figure:
        _draw_rates(figure.add_subplot(), result)
    if result.coefficients:
        _add_link(page, result)
    page.table("Grades", result.grades, "The PD is the long-run one, fitted with the correlation.")
    page.write(path)


def _draw_rates(axes: Any, result: MacroFit) -> None:
    periods = [row["period"] for row in result.observed]
    axes.plot(periods, _column(result, "rate"), color=COLOURS[0], linewidth=2, label="Observed")
    for number, test in enumerate(result.backtests):
        branch, start = [test["rate"], *test["path"]], periods.index(test["fitted_to"])
        style = {"color": COLOURS[1], "linestyle": "-", "linewidth": 1}
        axes.plot(
            start + np.arange(len(branch)), branch, label="" if number else "Backtest", **style
        )
    axes.set_ylim(0, None)
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    in_percents(axes.yaxis)
    axes.legend()


def _add_link(page: Page, result: MacroFit) -> None:
    meaning = f"Each period's change in Φ⁻¹ of the rate. Errors allow for {result.lags} lags."
    page.table("The link", result.coefficients, meaning)
    periods = [row["period"] for row in result.observed]
    actual, fitted = _column(result, "change"), _column(result, "fitted_change")
    with page.chart("The change in Φ⁻¹ of the rate, and what the link makes of it.") as figure:
        over_time, against = subplots(figure, 2, 2)
        over_time.plot(periods, actual, linewidth=1, label="Observed")
        over_time.plot(periods, fitted, linewidth=1, label="Link")
        over_time.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        over_time.legend()
        against.axline((0, 0), slope=1, color="lightgrey", linewidth=1)
        against.plot(fitted, actual, ".", color=COLOURS[0])
        against.set(xlabel="Link", ylabel="Observed")
    peaks = backtest_peaks(result)
    page.table(
        "Backtests", peaks, "The peak of the next nine quarters, as a multiple of the start."
    )


def _column(result: MacroFit, name: str) -> np.ndarray:
    return np.array([row[name] for row in result.observed], float)
