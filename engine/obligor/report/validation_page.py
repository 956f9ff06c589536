"""The pages of `obligor validate` and `obligor compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from obligor.report.charts import bar_chart
from obligor.report.page import COLOURS, Page, label, panels
from obligor.report.validation import confusion_rows, validation_figures, without_empty
from obligor.validation.ranking import Ranking

if TYPE_CHECKING:
    from obligor.validation.comparing import Comparison
    from obligor.validation.validating import Validation


def write_validation_page(path: Path, result: "Validation", sign: int) -> None:
    page, ranking = (
        Page("Validation", f"{result.score} against {result.target} in {result.input}"),
        result.ranking,
    )
    page.figures(validation_figures(result))
    page.notes(result.notes)
    if ranking.defined:
        page.heading("Discrimination")
        with page.chart(
            "The defaults that are caught, "
            "by the share of sound firms refused and by the share of all firms refused.",
            3.6,
        ) as figure:
            roc, power = panels(figure, 2, 2)
            _roc(roc, {"": ranking})
            good, bad = _shares_above(ranking)
            power.plot([0, result.rate, 1], [0, 1, 1], ":", color="grey", label="A perfect score")
            power.plot(
                good * (1 - result.rate) + bad * result.rate,
                bad,
                color=COLOURS[0],
                label="This score",
            )
            _as_shares(power, "Power curve", "All firms refused")
    page.heading("Level and spread")
    with page.chart(
        "The scores of both classes"
        + ", and each decile's default rate against its PD." * bool(result.hosmer_lemeshow),
        3.4,
    ) as figure:
        spread, *level = panels(figure, 1 + bool(result.hosmer_lemeshow), 2)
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


def write_comparison_page(path: Path, result: "Comparison", rankings: dict[str, Ranking]) -> None:
    page = Page(
        "Comparison of models",
        f"{result.input}: "
        f"{result.rows:,} held-out rows with {result.bad:,} defaults; {result.scheme}",
    )
    page.facts({"Features": ", ".join(result.features)})
    page.notes(result.notes)
    with page.chart(
        "AUROC in training and held out, and the held-out ROC curves of the best.",
        max(3.8, 0.35 * len(result.models)),
    ) as figure:
        bars, roc = panels(figure, 2, 2)
        series = {
            "Held out": [m["auroc"] for m in result.models],
            "Training": [m["training_auroc"] or 0 for m in result.models],
        }
        bar_chart(bars, [m["kind"] for m in result.models], series, "AUROC")
        bars.set_xlim(min(0.5, *series["Held out"]), 1)
        _roc(roc, {m["kind"]: rankings[m["kind"]] for m in result.models[:6]})
    page.table("Models", result.models)
    page.table("AUROC by year", result.by_year)
    page.table(
        "DeLong's tests", result.pairs, "The p-values are not corrected for the number of pairs."
    )
    page.write(path)


def _shares_above(ranking: Ranking) -> tuple[np.ndarray, np.ndarray]:
    cuts = np.unique(
        np.concatenate(
            [scores[:: 1 + len(scores) // 300] for scores in (ranking.good, ranking.bad)]
        )
    )[::-1]
    good, bad = (
        np.r_[0, 1 - np.searchsorted(scores, cuts) / len(scores)]
        for scores in (ranking.good, ranking.bad)
    )
    return good, bad


def _roc(axes: Any, rankings: dict[str, Ranking]) -> None:
    for name, ranking in rankings.items():
        axes.plot(
            *_shares_above(ranking),
            label=f"{label(name)} {ranking.auroc:.3f}" if name else f"AUROC {ranking.auroc:.3f}",
        )
    _as_shares(axes, "ROC curve", "Sound firms refused")


def _as_shares(axes: Any, title: str, across: str) -> None:
    axes.plot([0, 1], [0, 1], color="lightgrey", linewidth=1)
    axes.set(title=title, xlabel=across, ylabel="Defaults caught")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="lower right")


def _distributions(axes: Any, result: "Validation", sign: int) -> None:
    classes = {"Sound": sign * result.ranking.good, "Defaulted": sign * result.ranking.bad}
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
