"""The page of `obligor explain`."""

import math
from pathlib import Path
from typing import Any

from obligor.explanation.explanation import LEADING_FEATURES, Explanation
from obligor.explanation.pictures import ALL_FIRMS, Effect, Pictures, ScoreMap
from obligor.models.hybrid import PARTS
from obligor.models.model import Model
from obligor.report.cells import riskiest_as_shown, without_empty
from obligor.report.charts import bar_chart, spread_by_rank
from obligor.report.page import COLOURS, Page, label, subplots
from obligor_kernels.curves import Curve


def write_explanation_page(
    path: Path, result: Explanation[Any], model: Model, pictures: Pictures
) -> None:
    lead = f"{result.input}: {result.rows:,} rows; {result.method}"
    page = Page(f"What drives the {result.kind} model", lead)
    page.notes(result.notes)
    page.table("The riskiest firms", riskiest_as_shown(result.riskiest))
    page.table(
        "What if",
        result.what_if,
        "The size of an event is a share of total assets. For a slump, the size is a share "
        "of sales.",
    )
    _add_importance(page, result.importance[:LEADING_FEATURES])
    if pictures.curves:
        add_curves(page, pictures.curves)
    elif pictures.effects:
        _add_effects(page, pictures.effects)
    if pictures.score_map:
        page.heading("The score over two features", "The other features are held at their medians.")
        caption = (
            f"The score, with a sample of firms and axes by rank; the bad are {result.groups_by}."
        )
        with page.chart(caption, 4.4) as figure:
            _draw_score_map(figure, pictures.score_map)
    page.table(
        "The good and the bad",
        result.group_means,
        f"The bad are {result.groups_by}. The p-value is that of the Mann-Whitney test.",
    )
    page.table(
        "Clusters of firms",
        without_empty(result.clusters),
        "By the ranks of the leading features, with each cluster's medians.",
    )
    for title, table in model.fitted["tables"].items():
        page.table(f"The model's {title}", table)
    page.write(path)


def _add_importance(page: Page, rows: list[dict[str, Any]]) -> None:
    measures = {"mean_contribution": "Mean size of the contribution"}
    if rows[0]["auroc_fall"] is not None:
        measures["auroc_fall"] = "Fall in AUROC when shuffled"
    names = [row["feature"] for row in rows]
    page.heading("Importance")
    with page.chart("How much each feature matters.", 1 + 0.25 * len(rows)) as figure:
        for axes, key in zip(subplots(figure, len(measures), 2), measures, strict=True):
            bar_chart(axes, names, {"": [row[key] for row in rows]}, measures[key])


def _add_effects(page: Page, effects: list[Effect]) -> None:
    page.heading("Each feature's effect", "Higher is riskier.")
    caption = "Contribution to the score, over the middle 96% of each feature's values, by rank."
    with page.chart(caption, 2.1 * math.ceil(len(effects) / 3)) as figure:
        for axes, effect in zip(subplots(figure, len(effects), 3), effects, strict=True):
            style = "-" if effect.is_curve else "."
            axes.plot(effect.values, effect.contributions, style, markersize=2, color=COLOURS[0])
            if effect.when_missing is not None:
                line = {"color": COLOURS[1], "linestyle": "--", "linewidth": 1}
                axes.axhline(effect.when_missing, label="missing", **line)
                axes.legend()
            axes.set_title(label(effect.feature, 36))
            spread_by_rank(axes, "x", effect.values)


def add_curves(page: Page, curves: dict[str, dict[str, Curve]]) -> None:
    page.heading("The curves", "Each curve adds to the score. Higher is riskier.")
    caption = (
        "Each sub-model has its own curve. All curves share one scale, and cover the middle 90% "
        "of the training rows by rank."
    )
    with page.chart(caption, 0.4 + 1.6 * math.ceil(len(curves) / 4)) as figure:
        drawn, lines = subplots(figure, len(curves), 4), {}
        for axes, (feature, by_part) in zip(drawn, curves.items(), strict=True):
            for part, curve in by_part.items():
                [lines[part]] = axes.plot(
                    curve.knots, curve.values, "-", color=COLOURS[[*PARTS, ALL_FIRMS].index(part)]
                )
            axes.set_title(label(feature, 30), fontsize=8)
            spread_by_rank(axes, "x", curve.knots, ticks=3)
        ends = [axes.get_ylim() for axes in drawn]
        for axes in drawn:
            axes.set_ylim(min(low for low, _ in ends), max(high for _, high in ends))
        figure.legend(lines.values(), lines, loc="outside upper center", ncols=len(lines))


def _draw_score_map(figure: Any, scores: ScoreMap) -> None:
    axes, across, up = figure.add_subplot(), scores.across, scores.up
    shading = axes.contourf(across, up, scores.scores, 14, cmap="RdYlBu_r", alpha=0.75)
    figure.colorbar(shading, label="Score")
    axes.plot(*scores.good, ".", color="#555555", markersize=4, label="Good")
    axes.plot(*scores.bad, "x", color="black", markersize=4, label="Bad")
    names = [label(name, 40) for name in scores.features]
    axes.set(xlabel=names[0], xlim=(across.min(), across.max()))
    axes.set(ylabel=names[1], ylim=(up.min(), up.max()))
    spread_by_rank(axes, "x", across[0])
    spread_by_rank(axes, "y", up[:, 0])
    axes.grid(visible=False)
    figure.legend(loc="outside lower center", ncols=2)
