"""The page of `obligor stress`."""

from pathlib import Path

from matplotlib.ticker import PercentFormatter

from obligor.portfolio.stress_result import StressResult
from obligor.report.cells import cell
from obligor.report.charts import bar_chart, migration_chart
from obligor.report.page import Page, label, panels

MOST_BARS, MOST_PATHS = 15, 8
_HIDDEN = ("firms", "exposure", "firms_without_pd", "exposure_without_pd")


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
    page.table(
        "Reverse stress",
        result.reverse,
        "The factor on all of a scenario's shocks at which the loss is reached.",
    )

    name = result.name_of(worst)
    page.heading(f"The worst case: {name}")
    pairs = sorted(
        zip(base["by_sector"], worst["by_sector"], strict=True),
        key=lambda pair: -pair[1]["expected_loss"],
    )[:MOST_BARS]
    with page.chart(
        "Expected loss by sector, and the firms' grades before and after.", 4
    ) as figure:
        left, right = figure.subplots(1, 2, width_ratios=(2, 3))
        losses = {
            title: [pair[k]["expected_loss"] for pair in pairs]
            for k, title in enumerate(("Today", "Stressed"))
        }
        bar_chart(left, [pair[0]["sector"] for pair in pairs], losses, "Expected loss")
        migration_chart(right, worst["migration"], result.grades, "Today", "Stressed")
    for group, title in (("by_sector", "By sector"), ("by_rating", "By today's grade")):
        page.table(
            title,
            [
                {k: v for k, v in row.items() if k not in ("period_loss", "cumulative_loss")}
                for row in worst[group]
            ],
        )
    page.table("Hit hardest", worst["hardest_hit"])
    page.write(path)


def add_scenarios(page: Page, result: StressResult) -> None:
    page.heading("Scenarios")
    _draw_scenarios(page, result)
    table = result.table().drop_columns(list(_HIDDEN))
    page.table(
        "",
        table.select(
            [c for c in table.column_names if table[c].null_count < len(table)]
        ).to_pylist(),
    )


def _draw_scenarios(page: Page, result: StressResult) -> None:
    single = [step for step in result.scenarios if step["period"] is None]
    if len(single) > 1:
        shown = [
            single[0],
            *sorted(single[1:], key=lambda step: -step["expected_loss"])[:MOST_BARS],
        ]
        with page.chart(
            "Expected loss and IRB capital, worst first.", 1 + 0.35 * len(shown)
        ) as figure:
            series = {
                "Expected loss": [s["expected_loss"] for s in shown],
                "Capital": [s["capital"] for s in shown],
            }
            bar_chart(
                figure.add_subplot(),
                [step["scenario"] for step in shown],
                series,
                "In the unit of exposure",
            )
    paths = list(
        dict.fromkeys(step["scenario"] for step in result.scenarios if step["period"] is not None)
    )
    if paths:
        with page.chart("The one-year PD at each period, and the losses up to it.", 3.6) as figure:
            left, right = panels(figure, 2, 2)
            for name in paths[:MOST_PATHS]:
                steps = [step for step in result.scenarios if step["scenario"] == name]
                periods = [label(step["period"], 12) for step in steps]
                left.plot(
                    periods, [step["weighted_pd"] for step in steps], ".-", label=label(name, 40)
                )
                right.plot(periods, [step["cumulative_loss"] for step in steps], ".-")
            for axes, title in ((left, "Exposure-weighted PD"), (right, "Cumulative loss")):
                axes.set(title=title, ylim=(0, None))
                axes.tick_params("x", labelrotation=60)
            left.yaxis.set_major_formatter(PercentFormatter(1))
            figure.legend(loc="outside lower center", ncols=3)
