"""The page of a night: what moved, and whether to trust it."""

from pathlib import Path
from typing import Any

from obligor.nightly.headline import night_figures
from obligor.nightly.records import Comparison, Manifest, Move
from obligor.report.cells import amount
from obligor.report.charts import bar_chart, migration_chart
from obligor.report.page import Page
from obligor.report.stress_page import add_scenarios
from obligor.stress_testing.result import StressResult


def write_night_page(path: Path, night: Manifest, stress: StressResult | None, held: bool) -> None:
    published = "published despite a failed check" if night["forced"] else "published"
    title = f"The night of {night['as_of']}: {'held back' if held else published}"
    page, notes = Page(title, night["method"]), list(night["notes"])
    if not night["previous"]:
        notes.append("There is no earlier night to compare with.")
    page.figures(night_figures(night))
    page.notes([*filter(None, [night.get("caution")]), *notes])
    page.table("Checks", night["checks"])
    _add_grades(page, night)
    if "changes" in night["comparison"]:
        _add_moves(page, night["comparison"])
    page.table("Rows with a reason", night["reasons"])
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


def _add_moves(page: Page, comparison: Comparison) -> None:
    sources, unit = comparison["expected_loss_change_from"], comparison["unit"]
    listed = "changes.parquet lists each firm that is new, gone or regraded."
    page.heading("The change in expected loss", listed)
    page.figures({f"From {name} firms": amount(change, unit) for name, change in sources.items()})
    meaning = "With the points of PD that each cause accounts for."
    page.table(
        "The largest moves in PD", list(map(_move_row, comparison["largest_moves"])), meaning
    )


def _move_row(move: Move) -> dict[str, Any]:
    causes = sorted((move["causes"] or {}).items(), key=lambda pair: -abs(pair[1]))
    told = (
        f"{name} {100 * size:+.2f}" for name, size in causes if abs(size) > 0.02 * abs(causes[0][1])
    )
    return {
        "firm_id": move["firm_id"],
        "pd_before": move["pd_before"],
        "pd": move["pd"],
        "rating": " to ".join(dict.fromkeys([move["rating_before"], move["rating"]])),
        "expected_loss_change": move["expected_loss_change"],
        "moved_by": ", ".join(told) or None,
    }
