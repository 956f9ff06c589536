"""The page of `obligor simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from obligor.portfolio.tail import LossDistribution
from obligor.report.cells import cell
from obligor.report.charts import bar_chart
from obligor.report.page import COLOURS, Page, panels

if TYPE_CHECKING:
    from obligor.simulating import Simulation


def write_loss_page(path: Path, result: "Simulation", distribution: LossDistribution) -> None:
    page = Page(
        "Simulated default losses",
        f"{result.input}: {result.paths:,} paths, seed {result.seed}; {result.method}",
    )
    level = list(result.var)[-1]
    share = f"{100 * float(level):g}%"
    figures = {
        "Exposure with a PD": result.exposure,
        "Exposure without": result.exposure_without_pd,
        "Expected loss": result.expected_loss,
        f"VaR {share}": result.var[level],
        f"Shortfall {share}": result.expected_shortfall[level],
    }
    page.figures({name: cell("loss", value) for name, value in figures.items()})
    page.notes(result.notes)
    with page.chart(
        "The distribution of a year's loss, and the chance of exceeding each loss."
    ) as figure:
        body, tail = panels(figure, 2, 2)
        widest = 1.4 * result.expected_shortfall[level] or 1
        body.hist(
            distribution.losses, 80, range=(0, widest), weights=distribution.weights / result.paths
        )
        shown = np.unique(
            np.searchsorted(distribution.values, np.linspace(0, widest, 400), "right").clip(1) - 1
        )
        tail.step(distribution.values[shown], distribution.beyond[shown].clip(1e-12), where="post")
        body.set(xlabel="Loss", ylabel="Probability")
        tail.set(
            xlabel="Loss",
            ylabel="Chance of a larger loss",
            yscale="log",
            ylim=((1 - float(level)) / 50, 1),
        )
        marks = {"Expected loss": result.expected_loss} | {
            f"VaR {100 * float(k):g}%": v for k, v in result.var.items()
        }
        for (name, loss), colour in zip(marks.items(), COLOURS[1:], strict=False):
            for axes in (body, tail):
                axes.axvline(loss, color=colour, linestyle="--", linewidth=1, label=name)
        body.legend()
    page.table("Measures", result.measures, "With 95% confidence intervals.")
    if len(sectors := result.sectors[:15]) > 1:
        page.heading("Contributions by sector", "Each column of the table adds up to its measure.")
        with page.chart(
            "Each sector's share of exposure and of the tail.", 1 + 0.35 * len(sectors)
        ) as figure:
            series = {
                "Exposure": [100 * row["exposure"] / (result.exposure or 1) for row in sectors],
                f"Shortfall {share}": [
                    100 * row[f"shortfall_{level}"] / (result.expected_shortfall[level] or 1)
                    for row in sectors
                ],
            }
            bar_chart(figure.add_subplot(), [row["sector"] for row in sectors], series, "Percent")
        page.table("", result.sectors)
    page.table("Largest contributions", result.largest_firms)
    page.write(path)
