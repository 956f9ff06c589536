"""The page of `obligor stress`."""

from pathlib import Path

from obligor.report.cells import span, without_empty
from obligor.report.charts import bar_chart, in_percents, migration_chart
from obligor.report.page import Page, label, subplots
from obligor.report.stress_figures import (
    leading_scenarios,
    reverse_rows,
    shocks_in_words,
    steps_of_headline,
    stress_figures,
    worst_scenario,
    worst_step,
)
from obligor.stress_testing.result import Row, StressResult

MOST_BARS, MOST_PATHS = 15, 8
_OF_STEPS = ("scenario", "period", "weighted_pd", "expected_loss", "cumulative_loss", "capital")


def write_stress_page(path: Path, result: StressResult) -> None:
    page = Page("Stress test", f"{result.input}: {result.method}")
    page.figures(stress_figures(result))
    add_scenarios(page, result)
    page.notes(result.notes)
    meaning = "The factor on all of a scenario's shocks at which the loss is reached."
    page.table("Reverse stress", reverse_rows(result), meaning)
    _add_worst_case(page, result)
    steps = [
        {name: step.get(name) for name in (*_OF_STEPS, "downgraded")} for step in result.scenarios
    ]
    page.table(
        "Every period", without_empty(steps), "The PD and the expected loss look one year ahead."
    )
    page.write(path)


def add_scenarios(page: Page, result: StressResult) -> None:
    unit = f" Amounts are in {result.unit}." if result.unit else ""
    page.table(
        "Scenarios", leading := leading_scenarios(result), f"Losses of the performing book.{unit}"
    )
    names = [row["scenario"] for row in leading]
    by_name = {row["scenario"]: row for row in result.summary}
    single = [step for step in result.scenarios if step["period"] is None]
    if len(single) > 1:
        _add_bars(
            page,
            sorted(
                (s for s in single if s["scenario"] in names),
                key=lambda s: names.index(s["scenario"]),
            ),
        )
    if on_paths := [
        s
        for s in result.scenarios
        if s["period"] is not None and s["scenario"] in names[: MOST_PATHS + 1]
    ]:
        _add_paths(page, on_paths)
    shocks = [_shock_row(by_name[name]) for name in names[1:]]
    page.table("The shocks", without_empty(shocks), "Each where it is furthest from today.")


def _shock_row(summary: Row) -> Row:
    economy = (f"{name} {value:,g}" for name, value in summary["economy"].items())
    return {
        "scenario": summary["scenario"],
        "economy": "; ".join(economy) or None,
        "shocks": shocks_in_words(summary["shocks"]) or "none",
    }


def _share(step: Row, name: str) -> float:
    return float(step[name] / (step["exposure"] or 1))


def _add_bars(page: Page, steps: list[Row]) -> None:
    series = {
        "Expected loss": [_share(step, "expected_loss") for step in steps],
        "Capital": [_share(step, "capital") for step in steps],
    }
    with page.chart("Expected loss and IRB capital, worst first.", 1 + 0.35 * len(steps)) as figure:
        bar_chart(
            axes := figure.add_subplot(), [s["scenario"] for s in steps], series, "Of exposure"
        )
        in_percents(axes.xaxis)


def _add_paths(page: Page, steps: list[Row]) -> None:
    names = list(dict.fromkeys(step["scenario"] for step in steps))
    with page.chart("The one-year PD at each period, and the losses up to it.", 3.6) as figure:
        left, right = subplots(figure, 2, 2)
        for name in names:
            path = [step for step in steps if step["scenario"] == name]
            periods = [label(step["period"], 12) for step in path]
            left.plot(periods, [step["weighted_pd"] for step in path], ".-", label=label(name, 40))
            right.plot(periods, [_share(step, "cumulative_loss") for step in path], ".-")
        for axes, title in (
            (left, "Exposure-weighted PD"),
            (right, "Cumulative loss, of exposure"),
        ):
            axes.set(title=title, ylim=(0, None))
            axes.tick_params("x", labelrotation=60)
            in_percents(axes.yaxis)
        figure.legend(loc="outside lower center", ncols=3)


def _add_worst_case(page: Page, result: StressResult) -> None:
    """Add the worst scenario's breakdown, with losses over the same time as its headline loss."""
    summary = worst_scenario(result)
    steps, over = steps_of_headline(result, summary), span(summary["years"])
    loss = "expected_loss" if steps[-1]["period"] is None else "cumulative_loss"
    peak = worst_step(result)
    page.heading(f"The worst scenario: {summary['scenario']}")
    losses = {row["sector"]: row[loss] for row in steps[-1]["by_sector"]}
    sectors = sorted(filter(losses.get, losses), key=lambda name: -losses[name])[:MOST_BARS]
    series = {"Stressed": [losses[sector] for sector in sectors]}
    if summary["years"] == 1:
        today = {row["sector"]: row["expected_loss"] for row in result.scenarios[0]["by_sector"]}
        series = {"Today": [today[sector] for sector in sectors]} | series
    at_peak = "" if peak["period"] is None else f" in period {peak['period']}, the worst"
    caption = f"The loss over {over} by sector, and the firms' grades today and stressed{at_peak}."
    with page.chart(caption, 4) as figure:
        left, right = figure.subplots(1, 2, width_ratios=(2, 3))
        bar_chart(left, sectors, series, f"Loss over {over}")
        migration_chart(right, peak["migration"], result.grades, "Today", "Stressed")
    for group, title in (("sector", "By sector"), ("rating", "By today's grade")):
        rows = [
            {name: row[name] for name in (group, "firms", "exposure")}
            | {"loss": row[loss], "loss_share": _share(row, loss) if row["firms"] else None}
            | {"peak_pd": then["weighted_pd"], "capital_at_peak": then["capital"]}
            | {"exposure_in_default": row.get("exposure_in_default")}
            for row, then in zip(steps[-1][f"by_{group}"], peak[f"by_{group}"], strict=True)
            if row["firms"] or row.get("firms_in_default")
        ]
        page.table(title, without_empty(rows), f"Losses over {over}.")
    page.table("Hit hardest", peak["hardest_hit"], f"By the rise in the loss of one year{at_peak}.")
