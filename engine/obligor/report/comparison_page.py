"""The page of `obligor compare`."""

from pathlib import Path

from obligor.metrics.discrimination import Discrimination
from obligor.report.charts import bar_chart
from obligor.report.page import Page, panels
from obligor.report.roc import roc_chart
from obligor.validation.comparison import Comparison

MOST_CURVES = 6


def write_comparison_page(
    path: Path, result: Comparison, discriminations: dict[str, Discrimination]
) -> None:
    held_out = f"{result.rows:,} held-out rows with {result.bad:,} defaults"
    page = Page("Comparison of models", f"{result.input}: {held_out}; {result.scheme}")
    page.facts({"Features": ", ".join(result.features)})
    page.notes(result.notes)
    kinds = [model["kind"] for model in result.models]
    series = {
        "Held out": [model["auroc"] for model in result.models],
        "Training": [model["training_auroc"] or 0 for model in result.models],
    }
    caption = "AUROC in training and held out, and the held-out ROC curves of the best."
    with page.chart(caption, max(3.8, 0.35 * len(kinds))) as figure:
        bars, roc = panels(figure, 2, 2)
        bar_chart(bars, kinds, series, "AUROC")
        bars.set_xlim(min(0.5, *series["Held out"]), 1)
        roc_chart(roc, {kind: discriminations[kind] for kind in kinds[:MOST_CURVES]})
    page.table("Models", result.models)
    page.table("AUROC by year", result.by_year)
    page.table(
        "DeLong's tests", result.pairs, "The p-values are not corrected for the number of pairs."
    )
    page.write(path)
