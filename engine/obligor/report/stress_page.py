"""The page of `obligor stress`."""

from pathlib import Path

from matplotlib.ticker import PercentFormatter

from obligor.portfolio.stress_result import Row, StressResult
from obligor.report.cells import cell, without_empty
from obligor.report.charts import bar_chart, migration_chart
from obligor.report.page import Page, label, panels

MOST_BARS, MOST_PATHS = 15, 8
_HIDDEN = ("firms", "exposure", "firms_without_pd", "exposure_without_pd")
_OF_PATHS = ("period_loss", "cumulative_loss")


def write_stress_page(path: Path, result: StressResult) -> None:
    base, worst = result.scenarios[0], result.worst
    page = Page("Stress test", f"{result.input}: {result.method}")
    page.figures(
        {
            "Exposure with a PD": cell("exposure", base["exposure"]),
            "Exposure without": cell("exposure", base["exposure_without_pd"]),
            "Expected loss today": cell("loss", base["expected_loss"]),
            "At its worst": cell("loss", worst["expected_loss"]),
            "Capital today": cell("capital", base["capital"]),
        }
    )
    page.notes(result.notes)
    add_scenarios(page, result)
    meaning = "The factor on all of a scenario's shocks at which the loss is reached."
    page.table("Reverse stress", result.reverse, meaning)
    _add_worst_case(page, result)
    page.write(path)


def add_scenarios(page: Page, result: StressResult) -> None:
    page.heading("Scenarios")
    base, *single = (step for step in result.scenarios if step["period"] is None)
    if single:
        _add_bars(
            page, [base, *sorted(single, key=lambda step: -step["expected_loss"])[:MOST_BARS]]
        )
    if on_paths := [step for step in result.scenarios if step["period"] is not None]:
        _add_paths(page, on_paths)
    page.table("", without_empty(result.table().drop_columns(list(_HIDDEN)).to_pylist()))


def _add_bars(page: Page, steps: list[Row]) -> None:
    names = [step["scenario"] for step in steps]
    series = {
        "Expected loss": [step["expected_loss"] for step in steps],
        "Capital": [step["capital"] for step in steps],
    }
    with page.chart("Expected loss and IRB capital, worst first.", 1 + 0.35 * len(steps)) as figure:
        bar_chart(figure.add_subplot(), names, series, "In the unit of exposure")


def _add_paths(page: Page, steps: list[Row]) -> None:
    names = list(dict.fromkeys(step["scenario"] for step in steps))
    with page.chart("The one-year PD at each period, and the losses up to it.", 3.6) as figure:
        left, right = panels(figure, 2, 2)
        for name in names[:MOST_PATHS]:
            path = [step for step in steps if step["scenario"] == name]
            periods = [label(step["period"], 12) for step in path]
            left.plot(periods, [step["weighted_pd"] for step in path], ".-", label=label(name, 40))
            right.plot(periods, [step["cumulative_loss"] for step in path], ".-")
        for axes, title in ((left, "Exposure-weighted PD"), (right, "Cumulative loss")):
            axes.set(title=title, ylim=(0, None))
            axes.tick_params("x", labelrotation=60)
        left.yaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(loc="outside lower center", ncols=3)


def _add_worst_case(page: Page, result: StressResult) -> None:
    worst = result.worst
    page.heading(f"The worst case: {result.name_of(worst)}")
    today, stressed = (
        {row["sector"]: row["expected_loss"] for row in step["by_sector"]}
        for step in (result.scenarios[0], worst)
    )
    sectors = sorted(stressed, key=lambda sector: -stressed[sector])[:MOST_BARS]
    losses = {"Today": [today[s] for s in sectors], "Stressed": [stressed[s] for s in sectors]}
    caption = "Expected loss by sector, and the firms' grades before and after."
    with page.chart(caption, 4) as figure:
        left, right = figure.subplots(1, 2, width_ratios=(2, 3))
        bar_chart(left, sectors, losses, "Expected loss")
        migration_chart(right, worst["migration"], result.grades, "Today", "Stressed")
    for group, title in (("by_sector", "By sector"), ("by_rating", "By today's grade")):
        rows = [{k: v for k, v in row.items() if k not in _OF_PATHS} for row in worst[group]]
        page.table(title, rows)
    page.table("Hit hardest", worst["hardest_hit"])
