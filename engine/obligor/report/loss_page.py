"""The page of `obligor simulate`."""

from pathlib import Path
from typing import Any

import numpy as np

from obligor.report.cells import span
from obligor.report.charts import bar_chart, in_percents
from obligor.report.page import COLOURS, Page, subplots
from obligor.report.pooling import pooling_facts
from obligor.report.stress_figures import loss_figures
from obligor.simulation.result import Simulation
from obligor.simulation.tail import LossDistribution
from obligor.words import in_percent

MOST_BARS = 15


def write_loss_page(path: Path, result: Simulation[Any], distribution: LossDistribution) -> None:
    lead = f"{result.input}: {result.paths:,} paths, seed {result.seed}; {result.method}"
    page, level = Page("Simulated default losses", lead), list(result.var)[-1]
    page.figures(loss_figures(result) | pooling_facts(result))
    page.notes(result.notes)
    _add_distribution(page, result, distribution, level)
    page.table("Measures", result.measures, "With 95% confidence intervals.")
    page.table(
        "By year", result.by_year, "The years' VaRs do not add up, as their worst paths differ."
    )
    if len(result.sectors) > 1:
        _add_sectors(page, result, level)
    page.table("Largest contributions", result.largest_firms)
    page.write(path)


def _add_distribution(
    page: Page, result: Simulation[Any], distribution: LossDistribution, level: str
) -> None:
    widest = 1.4 * result.expected_shortfall[level] or 1
    steps = distribution.values.searchsorted(np.linspace(0, widest, 400), "right")
    shown = np.unique(steps.clip(1) - 1)
    marks = {"Expected loss": result.expected_loss}
    marks |= {f"VaR {in_percent(each)}": loss for each, loss in result.var.items()}
    caption = f"The loss over {span(result.years)}, and the chance of exceeding each loss."
    with page.chart(caption) as figure:
        body, tail = subplots(figure, 2, 2)
        chances = distribution.weights / result.paths
        whole = result.exposure or 1
        body.hist(distribution.losses / whole, 80, range=(0, widest / whole), weights=chances)
        body.set(xlabel="Loss, of exposure", ylabel="Probability")
        tail.step(
            distribution.values[shown] / whole, distribution.beyond[shown].clip(1e-12), where="post"
        )
        tail.set(xlabel="Loss, of exposure", ylabel="Chance of a larger loss", yscale="log")
        tail.set_ylim((1 - float(level)) / 50, 1)
        for (name, loss), colour in zip(marks.items(), COLOURS[1:], strict=False):
            for axes in (body, tail):
                axes.axvline(loss / whole, color=colour, linestyle="--", linewidth=1, label=name)
        for axis in (body.xaxis, body.yaxis, tail.xaxis, tail.yaxis):
            in_percents(axis)
        body.legend()


def _add_sectors(page: Page, result: Simulation[Any], level: str) -> None:
    sectors, shortfall = result.sectors[:MOST_BARS], result.expected_shortfall[level]

    def shares(name: str, total: float) -> list[float]:
        return [100 * row[name] / (total or 1) for row in sectors]

    series = {
        "Exposure": shares("exposure", result.exposure),
        f"Shortfall {in_percent(level)}": shares(f"shortfall_{level}", shortfall),
    }
    page.heading("Contributions by sector", "Each column of the table adds up to its measure.")
    caption = "Each sector's share of exposure and of the tail."
    with page.chart(caption, 1 + 0.35 * len(sectors)) as figure:
        bar_chart(figure.add_subplot(), [row["sector"] for row in sectors], series, "Percent")
    page.table("", result.sectors)
