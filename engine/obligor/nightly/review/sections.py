"""The sections of a night's page on its watch list, its overrides and its groups."""

import datetime

import pyarrow as pa
import pyarrow.compute as pc

from obligor.nightly.records import Manifest
from obligor.nightly.review.overrides import ENDED, EXPIRY_DAYS, FUTURE, STATES
from obligor.report.cells import amount, cell, signed, without_empty
from obligor.report.charts import bar_chart
from obligor.report.page import MOST_ROWS, Page, subplots
from obligor.words import counted

WATCHED_ON_PAGE, TOP = 15, 10


def add_watch_list(page: Page, night: Manifest, entries: pa.Table) -> None:
    record, unit = night["watch_list"], night["comparison"]["unit"]
    if not len(entries):
        page.heading("Watch list", "No firm meets a rule of the watch list.")
        return
    earlier = " and ".join(
        dict.fromkeys(each["as_of"] for each in record["compared_with"].values())
    )
    page.heading(
        "Watch list",
        f"{counted(record['firms'], 'firm')} with an exposure of {amount(record['exposure'], unit)}"
        f"; {record['entered']:,} entered tonight and {record['left']:,} left. "
        + (f"A rise counts from {earlier}. " if earlier else "")
        + "The newest entries come first, by their loss. watch_list.csv has all.",
    )
    is_new = pc.equal(entries["since"], datetime.date.fromisoformat(night["as_of"]))
    new, old = entries.filter(is_new)[:WATCHED_ON_PAGE], entries.filter(pc.invert(is_new))
    shown = pa.concat_tables([new, old[:WATCHED_ON_PAGE]])
    names = [
        "firm_id",
        "pd",
        "pd_month_ago",
        "rating",
        "exposure",
        "expected_loss",
        "since",
        "reasons",
    ]
    page.table("", without_empty(shown.select(names).to_pylist()))


def add_overrides(page: Page, night: Manifest, overrides: pa.Table) -> None:
    record, unit = night["overrides"], night["comparison"]["unit"]
    states = ", ".join(f"{state}: {count:,}" for state, count in record["states"].items() if count)
    page.heading(
        "Overrides",
        f"The overrides change the expected loss by {signed(record['effect'], unit)}. By state, "
        f"{states or 'there are none'}. An override expires soon within {EXPIRY_DAYS} days of its "
        "end. overrides.csv has all.",
    )
    shown = [state for code, state in enumerate(STATES) if code not in (FUTURE, ENDED)]
    some = (
        overrides.filter(pc.equal(overrides["state"], s))[: MOST_ROWS // len(shown)] for s in shown
    )
    page.table("", without_empty(pa.concat_tables(some).to_pylist()))


def add_groups(page: Page, night: Manifest) -> None:
    record = night["groups"]
    if largest := record["largest"]:
        page.heading(
            "Groups",
            f"The book has {counted(record['groups'], 'group')}, of which these are the largest. "
            "groups.parquet has all.",
        )
        with page.chart(
            "Exposure and expected loss by group.", 0.8 + 0.22 * len(largest)
        ) as figure:
            measures = {"exposure": "Exposure", "expected_loss": "Expected loss"}
            for axes, (name, title) in zip(subplots(figure, 2, 2), measures.items(), strict=True):
                values = [float(row[name] or 0) for row in largest]
                bar_chart(axes, [row["group_id"] for row in largest], {title: values}, title)
    share = sum(float(row["exposure_share"] or 0) for row in record["concentrations"][:TOP])
    page.table(
        "The largest concentrations",
        record["concentrations"],
        f"A group counts as one name, and so does a firm that is in none. The largest {TOP} hold "
        f"{cell('share', share)} of the exposure.",
    )
