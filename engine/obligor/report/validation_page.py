"""The page of `obligor validate`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from obligor.report.cells import without_empty
from obligor.report.charts import calibration_chart
from obligor.report.page import COLOURS, Page, label, subplots
from obligor.report.roc import power_chart, roc_chart
from obligor.report.validation import as_shown, confusion_rows, validation_figures
from obligor.validation.backtest_result import Validation
from obligor.validation.levels import CONFIDENCE, GRADE_CONFIDENCE

ON_SLOPES = "A slope of 1 is right. Above 1 the PDs are too flat, and below 1 too steep."


def write_validation_page(path: Path, result: Validation, sign: int) -> None:
    page = Page("Validation", f"{result.score} against {result.target} in {result.input}")
    page.verdict(result.verdict)
    page.figures(validation_figures(result))
    page.notes(result.notes)
    if result.discrimination.defined:
        page.heading("Discrimination")
        caption = (
            "The defaults that are caught, by the share of sound firms refused and by the share of "
            "all firms refused."
        )
        with page.chart(caption, 3.6) as figure:
            roc, power = subplots(figure, 2, 2)
            roc_chart(roc, {"AUROC": result.discrimination})
            power_chart(power, result.discrimination, result.rate)
    page.heading("Level and spread")
    caption = "The scores of both classes"
    if result.hosmer_lemeshow:
        caption += ", and each decile's default rate against its PD."
    with page.chart(caption, 3.4) as figure:
        spread, *level = subplots(figure, 2 if result.hosmer_lemeshow else 1, 2)
        _distributions(spread, result, sign)
        if result.hosmer_lemeshow:
            calibration_chart(level[0], {"": result.hosmer_lemeshow["groups"]})
    page.table(
        "By grade",
        as_shown(result.grades),
        f"The level is judged at {GRADE_CONFIDENCE:.0%} in both directions, with an asset "
        f"correlation of {result.correlation:g}. The binomial and Jeffreys tests only ask whether "
        "the PD is too low, and take defaults as independent.",
    )
    if len(years := [row for row in result.years if row["year"] is not None]) > 1:
        page.heading("By year")
        caption = f"Each year's default rate, and the {CONFIDENCE:.0%} range that its PDs give."
        with page.chart(caption) as figure:
            years_chart(figure.add_subplot(), years)
        page.table("", as_shown(result.years))
    page.table("With and without the overrides", result.overrides, "A lower Brier score is better.")
    page.table("By size", as_shown(result.sizes, p_values=False), ON_SLOPES)
    if result.confusion:
        page.table("At the cutoff", confusion_rows(result))
    page.table("By group", without_empty(result.by))
    page.write(path)


def years_chart(axes: Any, rows: list[dict[str, Any]]) -> None:
    years, pd, rate, ends = (
        np.array([row[name] for row in rows])
        for name in ("year", "mean_pd", "rate", "expected_rate")
    )
    axes.fill_between(
        years, *ends.T, color=COLOURS[0], alpha=0.15, linewidth=0, label="Expected range"
    )
    axes.plot(years, pd, color=COLOURS[0], label="Mean PD")
    axes.plot(years, rate, "o", color=COLOURS[1], label="Default rate", clip_on=False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


def _distributions(axes: Any, result: Validation, sign: int) -> None:
    classes = {
        "Sound": sign * result.discrimination.good,
        "Defaulted": sign * result.discrimination.bad,
    }
    finite = np.concatenate([scores[np.isfinite(scores)] for scores in classes.values()])
    low, high = np.quantile(finite, [0.002, 0.998]) if len(finite) else (0, 1)
    edges = np.linspace(low, high if high > low else low + 1, 41)
    if result.hosmer_lemeshow:
        edges = np.geomspace(np.clip(low, 1e-6, 0.1), 1, 41)
        axes.set_xscale("log")
    for (name, scores), colour in zip(classes.items(), COLOURS, strict=False):
        if len(scores):
            counts = np.histogram(scores.clip(edges[0], edges[-1]), edges)[0]
            axes.stairs(
                counts / len(scores), edges, fill=True, alpha=0.55, color=colour, label=name
            )
    axes.set(
        title="Distributions",
        xlabel=f"{label(result.score)} (the end bars hold all beyond)",
        ylabel="Share of the class",
    )
    axes.legend()
