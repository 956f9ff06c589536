"""Charts that several pages draw."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from obligor.report.cells import amount, signed
from obligor.report.page import COLOURS, label
from obligor.report.terminal import abbreviated

MOST_NUMBERED_GRADES = 22


def grade_grid(
    axes: Any,
    shades: np.ndarray,
    rows: Sequence[str],
    columns: Sequence[str],
    before: str,
    after: str,
) -> None:
    """Draw a grid of grades, with each cell shaded by its entry in `shades`, from 0 to 1.

    `before` is the title of the rows, and `after` that of the columns.
    """
    axes.pcolormesh(shades, cmap="Blues", vmin=0, vmax=1)
    axes.set_xticks(np.arange(len(columns)) + 0.5, [label(grade, 8) for grade in columns])
    axes.set_yticks(np.arange(len(rows)) + 0.5, [label(grade, 8) for grade in rows])
    axes.set(xlabel=after, ylabel=before)
    axes.invert_yaxis()
    axes.grid(visible=False)


def migration_chart(
    axes: Any, counts: Sequence[Sequence[int]], grades: Sequence[str], before: str, after: str
) -> None:
    """Draw the counts of firms by grade before (rows) and after, shaded by share of the row."""
    matrix = np.array(counts)
    shares = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)
    grade_grid(axes, shares, grades, grades, before, after)
    for row, column in np.argwhere(matrix) if len(grades) <= MOST_NUMBERED_GRADES else ():
        colour = "white" if shares[row, column] > 0.55 else "black"
        text = f"{count:,}" if (count := matrix[row, column]) < 10_000 else abbreviated(count)
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour, size=7)


def bar_chart(
    axes: Any, names: Sequence[object], series: Mapping[str, Sequence[float]], measure: str
) -> None:
    """Draw horizontal bars, with a group for each name and a bar in it for each series."""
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
    axes.locator_params(axis="x", nbins=5)
    in_amounts(axes.xaxis)
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    if len(series) > 1:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(series))


def waterfall_chart(axes: Any, names: Sequence[str], amounts: Sequence[float]) -> None:
    """Draw a waterfall from the first amount to the last, with the amounts between as steps.

    The axis spans the steps, and need not start at 0.
    """
    first, *steps, last = amounts
    levels = np.cumsum([first, *steps])
    room = 0.25 * (np.ptp(levels) or abs(first) or 1)
    left = max(levels.min() - room, min(levels.min(), 0))
    starts, widths = [left, *levels[:-1], left], [first - left, *steps, last - left]
    colours = [COLOURS[0], *(COLOURS[1 if step > 0 else 2] for step in steps), COLOURS[0]]
    places = np.arange(len(names))
    axes.barh(places, widths, 0.7, left=starts, color=colours)
    axes.vlines(levels, places[:-1] - 0.35, places[1:] + 0.35, color="grey", linewidth=0.6)
    texts = [amount(first), *map(signed, steps), amount(last)]
    for place, start, width, text in zip(places, starts, widths, texts, strict=True):
        axes.annotate(
            text,
            (max(start, start + width), place),
            (4, 0),
            textcoords="offset points",
            va="center",
        )
    axes.set_yticks(places, [label(name, 40) for name in names])
    axes.set_xlim(left, levels.max() + room)
    axes.locator_params(axis="x", nbins=5)
    in_amounts(axes.xaxis)
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)


def calibration_chart(axes: Any, deciles: Mapping[str, Sequence[Mapping[str, Any]]]) -> None:
    """Plot each group's default rate against its mean PD, for one model or several."""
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
        in_percents(axis)


def in_percents(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{round(100 * value, 10):g}%")


def in_amounts(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: amount(value) if abs(value) >= 1e6 else f"{value:,g}")


def spread_by_rank(axes: Any, direction: str, values: np.ndarray, ticks: int = 5) -> None:
    """Make the x or y axis give equal room to equal shares of `values`, whatever their outliers."""
    knots = np.unique(np.quantile(values, np.linspace(0, 1, 21))) if len(values) else values
    if len(knots) < ticks:
        return
    places, width = np.linspace(0, 1, len(knots)), knots[-1] - knots[0]
    # Points beyond the ends must fall off the chart.
    known = np.r_[knots[0] - 1e6 * width, knots, knots[-1] + 1e6 * width]
    at = np.r_[-1e7, places, 1e7]
    functions = partial(np.interp, xp=known, fp=at), partial(np.interp, xp=at, fp=known)
    getattr(axes, f"set_{direction}scale")("function", functions=functions)
    marks = np.interp(np.linspace(0.05, 0.95, ticks), at, known)
    texts = [amount(mark) if abs(mark) >= 100 else f"{mark:.2g}" for mark in marks]
    axes.set(
        **{
            f"{direction}lim": knots[[0, -1]],
            f"{direction}ticks": marks,
            f"{direction}ticklabels": texts,
        }
    )
