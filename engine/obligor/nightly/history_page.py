"""The page of a history: the PD, the exposure and the loss, night after night."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.dates import AutoDateLocator, DateFormatter

from obligor.book.overrides import MODEL_PD, REASON
from obligor.nightly.history import NightHistory
from obligor.report.cells import amount, cell, without_empty
from obligor.report.charts import in_amounts, in_percents
from obligor.report.page import COLOURS, Page, label
from obligor.words import counted, some_of


def write_history_page(path: Path, history: NightHistory) -> None:
    rows, firms = history.rows, history.firms
    dates = rows["as_of"][0], rows["as_of"][-1]
    lead = f"{counted(history.nights, 'night')} in {history.input}, from {dates[0]} to {dates[1]}."
    page = Page(f"The history of {some_of(firms, 4) or 'the book'}", lead)
    series = {firm: rows.filter(pc.equal(rows["firm_id"], firm)) for firm in firms[: len(COLOURS)]}
    if len(firms) <= 1:
        page.figures(_latest_figures(rows[-1:].to_pylist()[0], history))
    page.notes(history.notes)
    caption = (
        "A dotted line is the model's PD where an override replaced it."
        if firms
        else "The PD is the mean of the performing rows."
    )
    if len(firms) > len(COLOURS):
        caption += f" The chart has the first {len(COLOURS)} firms."
    with page.chart(caption, 6) as figure:
        charts = figure.subplots(3, sharex=True, height_ratios=(2, 1, 1))
        for (name, own), colour in zip((series or {"": rows}).items(), COLOURS, strict=False):
            _draw(charts, name, own, colour)
        _finish(charts, has_legend=len(firms) > 1)
    latest_first = rows.take(np.argsort(-rows["as_of"].to_numpy().astype(int), kind="stable"))
    page.table("The nights, from the latest", without_empty(latest_first.to_pylist()))
    page.write(path)


def _latest_figures(row: dict[str, Any], history: NightHistory) -> dict[str, str]:
    if row["expected_loss"] is None:
        return {f"On {row['as_of']}": "No PD"}
    return {
        f"{'PD' if history.firms else 'Mean PD'} on {row['as_of']}": cell("pd", row["pd"]),
        "Rating" if history.firms else "Median rating": cell("rating", row["rating"]),
        "Exposure": amount(row["exposure"], history.unit),
        "Expected loss": amount(row["expected_loss"], history.unit),
    }


def _draw(charts: Any, name: str, rows: pa.Table, colour: str) -> None:
    dates, style = rows["as_of"].to_numpy(), ".-" if len(rows) <= 60 else "-"
    for axes, column in zip(charts, ("pd", "exposure", "expected_loss"), strict=True):
        axes.plot(dates, rows[column].to_numpy(), style, color=colour, label=label(name))
    if REASON in rows.column_names:
        replaced = np.where(rows[REASON].is_valid(), rows[MODEL_PD].to_numpy(), np.nan)
        charts[0].plot(dates, replaced, ".:", color=colour, markersize=3)


def _finish(charts: Any, *, has_legend: bool) -> None:
    of_pd, *of_amounts = charts
    pds = np.concatenate([line.get_ydata() for line in of_pd.lines])
    pds = pds[pds > 0]
    if len(pds) and pds.max() > 30 * pds.min():
        of_pd.set_yscale("log")
        of_pd.set_ylim(max(pds.min(), 1e-6) / 1.5, min(1.5 * pds.max(), 1.2))
        of_pd.minorticks_off()
    else:
        of_pd.set_ylim(0, 1.1 * pds.max(initial=1e-4))
    in_percents(of_pd.yaxis)
    for axes, title in zip(charts, ("PD", "Exposure", "Expected loss"), strict=True):
        axes.set_ylabel(title)
    for axes in of_amounts:
        in_amounts(axes.yaxis)
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    locator = AutoDateLocator(minticks=1, maxticks=7)
    of_pd.xaxis.set(major_locator=locator, major_formatter=DateFormatter("%Y-%m-%d"))
    if has_legend:
        of_pd.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)
