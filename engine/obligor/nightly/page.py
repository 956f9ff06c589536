"""The page of a night: what moved, and whether to trust it."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from obligor.nightly.headline import Extras, night_figures, walk_rows
from obligor.nightly.records import Manifest, Move, Replacement
from obligor.nightly.review.sections import add_groups, add_overrides, add_watch_list
from obligor.report.cells import signed
from obligor.report.charts import bar_chart, migration_chart, waterfall_chart
from obligor.report.page import Page
from obligor.report.provision_page import add_stages
from obligor.report.stress_page import add_scenarios
from obligor.words import some_of

_ON_REVISIONS = "Each is kept whole, with its rows and reports, in the folder _revisions."


def write_night_page(path: Path, night: Manifest, extras: Extras, held: bool) -> None:
    stress, provision, tables = extras
    published = "published despite a failed check" if night["forced"] else "published"
    title = f"The night of {night['as_of']}: {'held back' if held else published}"
    title += f", revision {night['revision']}" if night["replacements"] else ""
    page, notes = Page(title, night["method"]), list(night["notes"])
    if not night["previous"]:
        notes.append("There is no earlier night to compare with.")
    page.figures(night_figures(night))
    if "watch_list" in night:
        add_watch_list(page, night, tables["watch_list"])
    page.notes([*filter(None, [night.get("caution")]), *notes])
    page.table("Checks", night["checks"])
    page.table("Earlier revisions", list(map(_revision_row, night["replacements"])), _ON_REVISIONS)
    if "changes" in night["comparison"]:
        _add_walk(page, night)
    _add_grades(page, night)
    if "overrides" in night:
        add_overrides(page, night, tables["overrides"])
    if "groups" in night:
        add_groups(page, night)
    page.table("Rows with a reason", night["reasons"])
    if provision:
        add_stages(page, provision)
    if stress:
        add_scenarios(page, stress)
    page.heading("The run", "manifest.json has all that it takes to repeat it.")
    seconds = ", ".join(f"{stage} {taken:.1f} s" for stage, taken in night["seconds"].items())
    started = f"{night['started'][:19]} UTC"
    page.facts({"Device": night["device"], "Time": seconds, "Started": started})
    page.write(path)


def _add_grades(page: Page, night: Manifest) -> None:
    comparison, previous, as_of = night["comparison"], night["previous"], night["as_of"]
    grades = [*night["grades"], "no PD"]
    series = {previous: comparison["before"]["ratings"]} if previous else {}
    series[as_of] = comparison["tonight"]["ratings"]
    page.heading("Grades")
    if "migration" not in comparison:
        with page.chart("Rows by grade.", 4) as figure:
            bar_chart(figure.add_subplot(), grades, series, "Rows")
        return
    caption = "Rows by grade, and the firms of both nights by their grade in each."
    with page.chart(caption, 4) as figure:
        left, right = figure.subplots(1, 2, width_ratios=(2, 3))
        bar_chart(left, grades, series, "Rows")
        migration_chart(right, comparison["migration"], grades, previous or "", as_of)


def _add_walk(page: Page, night: Manifest) -> None:
    comparison, rows = night["comparison"], walk_rows(night)
    revision = (
        f" (revision {night['previous_revision']})" if night["previous_revision"] != 1 else ""
    )
    page.heading(
        "The loss walk",
        f"From the night of {night['previous']}{revision}. The loss includes that of loans in "
        "default. changes.parquet lists each firm that is new, gone or regraded.",
    )
    caption = "The steps add up to the change. The axis need not start at zero."
    with page.chart(caption, 0.8 + 0.3 * len(rows)) as figure:
        names, amounts = ([row[key] for row in rows] for key in ("step", "amount"))
        waterfall_chart(figure.add_subplot(), names, amounts)
    page.table("", rows)
    page.table(
        "The largest moves in loss",
        [_move_row(move, with_points=False) for move in comparison["largest_loss_moves"]],
        "With the amount of loss that each cause accounts for.",
    )
    page.table(
        "The largest moves in PD",
        [
            _move_row(m, with_points=True)
            for m in comparison["largest_moves"]
            if m["pd"] != m["pd_before"]
        ],
        "With the points of PD, and the amount of loss, that each cause accounts for.",
    )


def _move_row(move: Move, *, with_points: bool) -> dict[str, Any]:
    ratings = [rating or "none" for rating in (move["rating_before"], move["rating"])]
    row: dict[str, Any] = {
        "firm_id": move["firm_id"],
        "pd_before": move["pd_before"],
        "pd": move["pd"],
        "rating": " to ".join(dict.fromkeys(ratings)),
    }
    if with_points:
        row["moved_by"] = _in_words(move["causes"] or {}, lambda size: f"{100 * size:+.2f}")
    return row | {
        "change_in_loss": move["expected_loss_change"],
        "made_up_of": _in_words(move["loss_causes"], signed),
    }


def _in_words(causes: Mapping[str, float], written: Callable[[float], str]) -> str | None:
    """Return the causes as text, largest first, leaving out any below 1% of the largest."""
    ranked = sorted(causes.items(), key=lambda pair: -abs(pair[1]))
    told = (
        f"{name} {written(size)}" for name, size in ranked if abs(size) > abs(ranked[0][1]) / 100
    )
    return ", ".join(told) or None


def _revision_row(record: Replacement) -> dict[str, Any]:
    firms = [
        f"{count:,} {name.replace('_', ' ')}"
        for name, count in record.get("changes", {}).items()
        if count
    ]
    changed = [*record["files"], *(f"the setting {key} has changed" for key in record["settings"])]
    return {
        "revision": record["revision"],
        "replaced_by": record["by"],
        "at": f"{record['at'][:16].replace('T', ' ')} UTC",
        "reason": record["reason"],
        "what_changed": some_of(changed, 5) or "no file and no setting",
        "firms": ", ".join(firms) or None,
        "loss_before": record["loss_before"],
        "loss_after": record["loss"],
    }
