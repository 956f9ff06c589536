"""The page of `obligor explain`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from obligor.models.model import Model
from obligor.report.cells import without_empty
from obligor.report.charts import bar_chart
from obligor.report.page import COLOURS, Page, label, panels
from obligor.validation.contributions import is_exact
from obligor_kernels.backend import Backend

if TYPE_CHECKING:
    from obligor.validation.explanation import Explanation

MOST_BARS, MOST_CURVES, MOST_DOTS, GRID = 15, 9, 600, 60


class Firms(NamedTuple):
    """A sample of the firms. `x` and `parts` have a row for each feature."""

    x: np.ndarray
    parts: np.ndarray
    risky: np.ndarray


def write_explanation_page(
    path: Path,
    result: "Explanation",
    model: Model,
    backend: Backend,
    firms: Firms,
    axes: Sequence[int],
) -> None:
    lead = f"{result.input}: {result.rows:,} rows; {result.method}"
    page = Page(f"What drives the {result.kind} model", lead)
    page.notes(result.notes)
    page.table("The riskiest firms", result.riskiest)
    leading = result.importance[:MOST_BARS]
    _add_importance(page, leading)
    _add_effects(page, model, firms, [row["feature"] for row in leading])
    if len(axes) == 2:
        page.heading("The score over two features", "The other features are held at their medians.")
        caption = f"The score, with a sample of firms; the bad are {result.groups_by}."
        with page.chart(caption, 4.4) as figure:
            _score_map(figure, model, backend, firms, axes)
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
        for axes, key in zip(panels(figure, len(measures), 2), measures, strict=True):
            bar_chart(axes, names, {"": [row[key] for row in rows]}, measures[key])


def _add_effects(page: Page, model: Model, firms: Firms, leading: list[str]) -> None:
    names = [name for name in leading if name not in model.features.categories][:MOST_CURVES]
    if not names:
        return
    pipeline = model.pooled.pipeline
    sources = pipeline.transform.sources if pipeline.transform else []
    joint = {k for features in sources if len(features) > 1 for k in features}
    page.heading("Each feature's effect", "Higher is riskier.")
    caption = "Contribution to the score, over the middle 96% of each feature's values."
    with page.chart(caption, 2.1 * math.ceil(len(names) / 3)) as figure:
        for axes, name in zip(panels(figure, len(names), 3), names, strict=True):
            k = model.features.names.index(name)
            is_curve = is_exact(pipeline) and not model.segments and k not in joint
            _effect(axes, firms.x[k], firms.parts[k], is_curve)
            axes.set_title(label(name, 36))


def _middle_value(values: np.ndarray) -> float:
    """One that occurs, so that it also suits the codes of a text feature."""
    known = np.sort(values[~np.isnan(values)])
    return float(known[len(known) // 2]) if len(known) else 0.0


def _middle_range(values: np.ndarray) -> np.ndarray:
    values = values[np.isfinite(values)]
    ends = np.quantile(values, [0.02, 0.98]) if len(values) else np.zeros(2)
    return ends if ends[1] > ends[0] else ends + np.array([-0.5, 0.5])


def _effect(axes: Any, values: np.ndarray, parts: np.ndarray, is_curve: bool) -> None:
    low, high = _middle_range(values)
    shown = np.flatnonzero((values >= low) & (values <= high))
    shown = shown[np.argsort(values[shown])][:: 1 + len(shown) // MOST_DOTS]
    axes.plot(values[shown], parts[shown], "-" if is_curve else ".", markersize=2, color=COLOURS[0])
    if np.isnan(values).any():
        axes.axhline(
            parts[np.isnan(values)].mean(),
            color=COLOURS[1],
            linestyle="--",
            linewidth=1,
            label="missing",
        )
        axes.legend()


def _score_map(
    figure: Any, model: Model, backend: Backend, firms: Firms, pair: Sequence[int]
) -> None:
    x, _, risky = firms
    ranges = (_middle_range(x[k]) for k in pair)
    across, up = np.meshgrid(*(np.linspace(low, high, GRID) for low, high in ranges))
    grid = np.tile([[_middle_value(values)] for values in x], across.size)
    grid[list(pair)] = across.ravel(), up.ravel()
    scores = model.pooled.pipeline.host_scores(backend, grid).reshape(across.shape)
    axes = figure.add_subplot()
    figure.colorbar(
        axes.contourf(across, up, scores, 14, cmap="RdYlBu_r", alpha=0.75), label="Score"
    )
    for side, marker, name in ((0, ".", "Good"), (1, "x", "Bad")):
        dots = x[list(pair)][:, risky == side][:, : MOST_DOTS // 3]
        axes.plot(*dots, marker, color="black" if side else "#555555", markersize=4, label=name)
    names = [label(model.features.names[k], 40) for k in pair]
    axes.set(
        xlabel=names[0],
        ylabel=names[1],
        xlim=(across.min(), across.max()),
        ylim=(up.min(), up.max()),
    )
    axes.grid(visible=False)
    figure.legend(loc="outside lower center", ncols=2)
