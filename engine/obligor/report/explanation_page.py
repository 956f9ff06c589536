"""The page of `obligor explain`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from obligor.models.model import Model
from obligor.report.charts import bar_chart
from obligor.report.page import COLOURS, Page, label, panels
from obligor.report.validation import without_empty
from obligor.validation.contributions import is_exact
from obligor_kernels.backend import Backend

if TYPE_CHECKING:
    from obligor.validation.explaining import Explanation

MOST_BARS, MOST_CURVES, MOST_DOTS, GRID = 15, 9, 600, 60


def write_explanation_page(
    path: Path,
    result: "Explanation",
    model: Model,
    backend: Backend,
    x: np.ndarray,
    parts: np.ndarray,
    risky: np.ndarray,
    axes: Sequence[int],
) -> None:
    """`x`, `parts` and `risky` are a sample of the firms."""
    page, names = (
        Page(
            f"What drives the {result.kind} model",
            f"{result.input}: {result.rows:,} rows; {result.method}",
        ),
        list(model.features.names),
    )
    page.notes(result.notes)
    page.table("The riskiest firms", result.riskiest)
    page.heading("Importance")
    leading = result.importance[:MOST_BARS]
    measures = {
        "mean_contribution": "Mean size of the contribution",
        "auroc_fall": "Fall in AUROC when shuffled",
    }
    measures = {key: title for key, title in measures.items() if leading[0][key] is not None}
    with page.chart("How much each feature matters.", 1 + 0.25 * len(leading)) as figure:
        for panel, (key, title) in zip(
            panels(figure, len(measures), 2), measures.items(), strict=True
        ):
            bar_chart(
                panel,
                [row["feature"] for row in leading],
                {"": [row[key] for row in leading]},
                title,
            )
    curved = [
        names.index(row["feature"])
        for row in leading
        if row["feature"] not in model.features.categories
    ][:MOST_CURVES]
    if curved:
        page.heading("Each feature's effect", "Higher is riskier.")
        with page.chart(
            "Contribution to the score, over the middle 96% of each feature's values.",
            2.1 * -(-len(curved) // 3),
        ) as figure:
            for panel, k in zip(panels(figure, len(curved), 3), curved, strict=True):
                _effect(
                    panel, x[k], parts[k], is_exact(model.pooled.pipeline) and not model.segments
                )
                panel.set_title(label(names[k], 36))
    if len(axes) == 2:
        page.heading("The score over two features", "The other features are held at their medians.")
        with page.chart(
            f"The score, with a sample of firms; the bad are {result.groups_by}.", 4.4
        ) as figure:
            _score_map(figure, model, backend, x, risky, axes)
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
    figure: Any,
    model: Model,
    backend: Backend,
    x: np.ndarray,
    risky: np.ndarray,
    pair: Sequence[int],
) -> None:
    ranges = (_middle_range(x[k]) for k in pair)
    across, up = np.meshgrid(*(np.linspace(low, high, GRID) for low, high in ranges))
    medians = [
        np.sort(values[values == values])[(values == values).sum() // 2 :][:1].sum() for values in x
    ]
    grid = np.tile(np.array(medians)[:, None], across.size)
    grid[list(pair)] = across.ravel(), up.ravel()
    scores = backend.to_host(model.pooled.pipeline.scores(backend, grid)).reshape(across.shape)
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
