"""The page of `obligor compare`."""

from pathlib import Path
from typing import Any

from obligor.metrics.discrimination import Discrimination
from obligor.report.charts import bar_chart, calibration_chart
from obligor.report.page import Page, subplots
from obligor.report.roc import roc_chart
from obligor.report.validation import as_shown
from obligor.validation.comparison import Comparison, features_in_words

MOST_CURVES = 6


def write_comparison_page(
    path: Path,
    result: Comparison,
    discriminations: dict[str, Discrimination],
    deciles: dict[str, list[dict[str, Any]]],
) -> None:
    defaults = f"{result.bad:,} defaults ({result.bad / result.rows:.2%})"
    held_out = f"{result.rows:,} held-out rows with {defaults}"
    page = Page("Comparison of models", f"{result.input}: {held_out}; {result.scheme}")
    page.facts(features_in_words(result))
    page.notes(result.notes)
    kinds = [model["kind"] for model in result.models]
    series = {
        "Held out": [model["auroc"] for model in result.models],
        "Training": [model["training_auroc"] or 0 for model in result.models],
    }
    caption = "AUROC in training and held out, and the Brier skill of the held-out PDs."
    with page.chart(caption, max(2.6, 0.35 * len(kinds))) as figure:
        ranking, accuracy = subplots(figure, 2, 2)
        bar_chart(ranking, kinds, series, "AUROC")
        ranking.set_xlim(min(0.5, *series["Held out"]), 1)
        skills = [model["brier_skill"] for model in result.models]
        bar_chart(accuracy, kinds, {"": skills}, "Brier skill")
    caption = (
        "The best on the held-out rows: their ranking, and each decile's defaults against its PD."
    )
    with page.chart(caption, 3.8) as figure:
        roc, level = subplots(figure, 2, 2)
        roc_chart(roc, {kind: discriminations[kind] for kind in kinds[:MOST_CURVES]})
        calibration_chart(level, {kind: deciles[kind] for kind in kinds[:MOST_CURVES]})
    page.table("Models", as_shown(result.models))
    page.table("Agreement with the incumbent", result.agreement, "In notches from AAA to CCC.")
    page.table("AUROC by year", result.by_year)
    page.table(
        "DeLong's tests", result.pairs, "The p-values are not corrected for the number of pairs."
    )
    page.write(path)
