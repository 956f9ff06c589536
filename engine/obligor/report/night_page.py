"""The page of a night: what moved, and whether to trust it."""

from pathlib import Path
from typing import Any

from obligor.portfolio.stress_result import StressResult
from obligor.report.cells import cell
from obligor.report.charts import bar_chart, migration_chart
from obligor.report.night import night_figures
from obligor.report.page import Page
from obligor.report.stress_page import add_scenarios


def write_night_page(
    path: Path, manifest: dict[str, Any], stress: StressResult | None, published: bool
) -> None:
    comparison, previous, as_of = manifest["comparison"], manifest["previous"], manifest["as_of"]
    verdict = (
        "held back"
        if not published
        else "published despite a failed check"
        if manifest["forced"]
        else "published"
    )
    page = Page(f"The night of {as_of}: {verdict}", manifest["method"])
    page.figures(night_figures(manifest))
    page.notes(manifest["notes"] + ["There is no earlier night to compare with."] * (not previous))
    page.table("Checks", manifest["checks"])
    page.heading("Grades")
    grades = [*manifest["grades"], "no PD"]
    with page.chart(
        "Rows by grade, and the firms of both nights by their grade in each.", 4
    ) as figure:
        series = {previous: comparison["before"]["ratings"]} if previous else {}
        if "migration" in comparison:
            left, right = figure.subplots(1, 2, width_ratios=(2, 3))
            migration_chart(right, comparison["migration"], grades, previous, as_of)
        else:
            left = figure.add_subplot()
        bar_chart(left, grades, series | {as_of: comparison["tonight"]["ratings"]}, "Rows")
    if "changes" in comparison:
        sources = comparison["expected_loss_change_from"]
        page.heading(
            "The change in expected loss",
            "changes.parquet lists each firm that is new, gone or regraded.",
        )
        page.figures(
            {f"From {name} firms": cell("loss", change) for name, change in sources.items()}
        )
        page.table("The largest moves in PD", comparison["largest_moves"])
    exposure = cell("exposure", comparison["tonight"]["exposure_without_pd"])
    page.table(
        "Rows with a reason",
        manifest["reasons"],
        f"The rows without a PD have an exposure of {exposure}, which the expected loss leaves "
        "out.",
    )
    if stress:
        add_scenarios(page, stress)
    page.heading("The run", "manifest.json has all that it takes to repeat it.")
    seconds = ", ".join(f"{stage} {taken:.1f} s" for stage, taken in manifest["seconds"].items())
    page.facts(
        {
            "Device": manifest["device"],
            "Time": seconds,
            "Started": manifest["started"][:19] + " UTC",
            "Repeated firm": comparison.get("repeated_example"),
        }
    )
    page.write(path)
