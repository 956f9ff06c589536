"""Charts that several pages draw."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from obligor.report.page import COLOURS, label

MOST_NUMBERED_GRADES = 22


def migration_chart(
    axes: Any, counts: Sequence[Sequence[int]], grades: Sequence[str], before: str, after: str
) -> None:
    """Firms by their grade before (rows) and after, shaded by their share of the row."""
    matrix = np.array(counts)
    shares = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1)
    ticks, names = np.arange(len(grades)) + 0.5, [label(grade, 8) for grade in grades]
    axes.set(xticks=ticks, xticklabels=names, xlabel=after)
    axes.set(yticks=ticks, yticklabels=names, ylabel=before)
    axes.invert_yaxis()
    axes.grid(visible=False)
    for row, column in np.argwhere(matrix) if len(grades) <= MOST_NUMBERED_GRADES else ():
        colour = "white" if shares[row, column] > 0.55 else "black"
        text = f"{matrix[row, column]:,}"
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour, size=7)


def bar_chart(
    axes: Any, names: Sequence[object], series: Mapping[str, Sequence[float]], measure: str
) -> None:
    """Horizontal bars, a group for each name."""
    height = 0.8 / len(series)
    for k, (name, values) in enumerate(series.items()):
        axes.barh(
            np.arange(len(names)) + k * height,
            values,
            height,
            label=label(name, 40),
            color=COLOURS[k],
        )
    axes.set_yticks(np.arange(len(names)) + (0.8 - height) / 2, [label(name, 40) for name in names])
    axes.set_xlabel(measure)
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    if len(series) > 1:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(series))


def calibration_chart(axes: Any, deciles: Mapping[str, Sequence[Mapping[str, Any]]]) -> None:
    """Each group's default rate against its mean PD, for one model or several."""
    top = 1e-3
    for name, groups in deciles.items():
        pd, rate = (np.array([group[key] for group in groups]) for key in ("mean_pd", "rate"))
        style = ".-" if len(deciles) > 1 else "o"
        axes.plot(pd, rate, style, linewidth=1, clip_on=False, label=label(name))
        top = max(top, pd.max(), rate.max())
    line = np.r_[0, np.geomspace(1e-6, 1.5 * top, 60)]
    axes.plot(line, line, color="lightgrey", linewidth=1, zorder=1)
    for scale in (axes.set_xscale, axes.set_yscale):
        scale("symlog", linthresh=1e-3)
    ends = 0, line[-1]
    axes.set(title="Calibration", xlabel="Mean PD", ylabel="Default rate", xlim=ends, ylim=ends)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
