"""The page of `obligor calibrate`."""

import math
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import PercentFormatter

from obligor.report.page import COLOURS, MOST_ROWS, Page, label, subplots
from obligor.scoring.summary import Summary

_SHOWN = (
    "firm_id date days market_cap default_point equity_vol asset_vol distance_to_default pd "
    "merton_pd rating status flags"
)


def write_series_page(path: Path, summary: Summary, table: pa.Table, histories: pa.Table) -> None:
    page = Page("Default risk from daily prices", summary.method)
    figures = {"Rows": f"{summary.rows:,}", "Not scored": f"{summary.not_scored:,}"}
    page.figures(figures | ({"Mean PD": f"{summary.mean_pd:.2%}"} if summary.scored else {}))
    page.notes([*filter(None, [summary.caution]), *summary.notes])
    histories = histories.filter(histories["pd"].is_valid())
    if firms := pc.unique(histories["firm_id"]).to_pylist():
        caption = "PD week by week, each from the days up to then, for the riskiest firms."
        with page.chart(caption, 2.3 * math.ceil(len(firms) / 2)) as figure:
            for axes, firm in zip(subplots(figure, len(firms), 2), firms, strict=True):
                history = histories.filter(pc.equal(histories["firm_id"], firm))
                axes.plot(
                    history["date"].to_numpy(), history["pd"].to_numpy(), ".-", color=COLOURS[1]
                )
                axes.set(
                    title=label(firm),
                    ylabel="PD",
                    ylim=(0, 1.08 * pc.max(history["pd"]).as_py() or 1),
                )
                axes.yaxis.set_major_formatter(PercentFormatter(1))
                axes.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=7))
                axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    shown = [name for name in _SHOWN.split() if name in table.column_names]
    riskiest = table.sort_by([("pd", "descending")]).select(shown)[:MOST_ROWS]
    page.table("The riskiest rows" if len(table) > MOST_ROWS else "Estimates", riskiest.to_pylist())
    page.table("Rows with a reason", summary.reasons)
    page.write(path)
