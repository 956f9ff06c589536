"""The page of `obligor validate`."""

from pathlib import Path
from typing import Any

import numpy as np

from obligor.report.cells import without_empty
from obligor.report.page import COLOURS, Page, label, panels
from obligor.report.roc import power_chart, roc_chart
from obligor.report.validation import confusion_rows, validation_figures
from obligor.validation.backtest_result import Validation


def write_validation_page(path: Path, result: Validation, sign: int) -> None:
    page = Page("Validation", f"{result.score} against {result.target} in {result.input}")
    page.figures(validation_figures(result))
    page.notes(result.notes)
    if result.discrimination.defined:
        page.heading("Discrimination")
        caption = (
            "The defaults that are caught, by the share of sound firms refused and by the share of "
            "all firms refused."
        )
        with page.chart(caption, 3.6) as figure:
            roc, power = panels(figure, 2, 2)
            roc_chart(roc, {"AUROC": result.discrimination})
            power_chart(power, result.discrimination, result.rate)
    page.heading("Level and spread")
    caption = "The scores of both classes"
    if result.hosmer_lemeshow:
        caption += ", and each decile's default rate against its PD."
    with page.chart(caption, 3.4) as figure:
        spread, *level = panels(figure, 2 if result.hosmer_lemeshow else 1, 2)
        _distributions(spread, result, sign)
        if result.hosmer_lemeshow:
            _calibration(level[0], result.hosmer_lemeshow["groups"])
    page.table(
        "By grade",
        result.grades,
        "A small p-value says that the grade's PD is too low. "
        "Both tests take defaults as independent.",
    )
    if result.confusion:
        page.table("At the cutoff", confusion_rows(result))
    page.table("By group", without_empty(result.by))
    page.write(path)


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


def _calibration(axes: Any, groups: list[dict[str, Any]]) -> None:
    pd, rate = (np.array([group[name] for group in groups]) for name in ("mean_pd", "rate"))
    top = 1.5 * max(pd.max(), rate.max(), 1e-3)
    line = np.r_[0, np.geomspace(1e-6, top, 60)]
    axes.plot(line, line, color="lightgrey", linewidth=1)
    axes.plot(pd, rate, "o", color=COLOURS[0], clip_on=False)
    for scale in (axes.set_xscale, axes.set_yscale):
        scale("symlog", linthresh=1e-3)
    axes.set(
        title="Calibration", xlabel="Mean PD", ylabel="Default rate", xlim=(0, top), ylim=(0, top)
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
