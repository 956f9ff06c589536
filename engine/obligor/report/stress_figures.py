"""The headline figures of a stress test or a simulation, for the terminal and the pages."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from obligor.report.cells import amount, span, with_share, without_empty
from obligor.scenarios.shocks import in_words
from obligor.simulation.result import Simulation
from obligor.stress_testing.result import Row, StressResult
from obligor.words import counted, in_percent

MOST_SCENARIOS = 15


def worst_scenario(result: StressResult) -> Row:
    """Return the summary row of the scenario with the highest loss per year."""
    return max(result.summary[1:] or result.summary, key=lambda row: row["loss"] / row["years"])


def worst_step(result: StressResult) -> Row:
    """Return the step of the worst scenario that has the highest expected loss."""
    steps = steps_of_headline(result, worst_scenario(result))
    return max(steps, key=lambda step: step["expected_loss"])


def stress_figures(result: StressResult) -> dict[str, str]:
    base, today, worst = result.scenarios[0], result.summary[0], worst_scenario(result)

    of_book = partial(with_share, exposure=base["exposure"], unit=result.unit)

    is_mixed = len({row["years"] for row in result.summary[1:]}) > 1
    worst_title = (
        "Loss in the scenario with the highest loss per year" if is_mixed else "Worst loss"
    )
    figures = {
        f"{worst_title}, {span(worst['years'])}": of_book(worst["loss"]),
        "Today's loss, one year": of_book(today["loss"]),
    }
    if result.lifetime_loss is not None:
        figures["Lifetime loss, weighted"] = of_book(result.lifetime_loss)
    elif today["lifetime_loss"] is not None:
        figures["Today's lifetime loss"] = of_book(today["lifetime_loss"])
    figures["Capital today"] = of_book(base["capital"])
    loans = f", {base['loans']:,} loans" if "loans" in base else ""
    figures["Performing"] = (
        f"{amount(base['exposure'], result.unit)}; {counted(base['firms'], 'firm')}{loans}"
    )
    if "firms_in_default" in base:
        exposure, loss, capital = (
            amount(base[f"{name}_in_default"], result.unit)
            for name in ("exposure", "loss", "capital")
        )
        figures["In default"] = f"{exposure}; loss {loss}, capital {capital}"
    if base["firms_without_pd"]:
        exposure = amount(base["exposure_without_pd"], result.unit)
        figures["With no PD"] = f"{exposure}; {counted(base['firms_without_pd'], 'firm')}"
    if sources := result.pd_sources:
        counts = " + ".join(f"{firms:,}" for firms in sources.values())
        figures["Firms' PDs from"] = f"{' + '.join(sources)}; {counts}"
    return figures


def loss_figures(result: Simulation[Any]) -> dict[str, str]:
    level, unit = list(result.var)[-1], result.unit
    losses = {
        f"Expected loss, {span(result.years)}": result.expected_loss,
        f"VaR {in_percent(level)}": result.var[level],
        f"Shortfall {in_percent(level)}": result.expected_shortfall[level],
    }
    figures = {name: with_share(loss, result.exposure, unit) for name, loss in losses.items()}
    loans = f", {result.loans:,} loans" if result.loans > result.firms else ""
    figures["Performing"] = (
        f"{amount(result.exposure, unit)}; {counted(result.firms, 'firm')}{loans}"
    )
    if result.in_default["firms"]:
        exposure, loss = (amount(result.in_default[name], unit) for name in ("exposure", "loss"))
        figures["In default"] = f"{exposure}; loss {loss}"
    if result.firms_without_pd:
        exposure = amount(result.exposure_without_pd, unit)
        figures["With no PD"] = f"{exposure}; {counted(result.firms_without_pd, 'firm')}"
    return figures


def leading_scenarios(result: StressResult) -> list[Row]:
    """Return a row for today, and then for the scenarios with the highest loss per year."""
    today, *others = result.summary
    others.sort(key=lambda row: -row["loss"] / row["years"])
    shown = "loss_share", "loss", "peak_pd", "peak_capital", "lifetime_loss", "weight"
    return without_empty(
        [
            {"scenario": row["scenario"], "over": span(row["years"])} | {k: row[k] for k in shown}
            for row in [today, *others[:MOST_SCENARIOS]]
        ]
    )


def reverse_rows(result: StressResult) -> list[Row]:
    return without_empty(
        [
            {name: row[name] for name in ("scenario", "loss")}
            | {"over": span(row["years"]), "scale": row["scale"]}
            | {"shocks": shocks_in_words(row["shocks"]) or None, "remark": row["remark"]}
            for row in result.reverse
        ]
    )


def shocks_in_words(shocks: Mapping[str, float]) -> str:
    return "; ".join(in_words(name, size) for name, size in shocks.items())


def steps_of_headline(result: StressResult, summary: Row) -> list[Row]:
    """Return the rows of those steps of a scenario that its headline loss covers."""
    steps = [step for step in result.scenarios if step["scenario"] == summary["scenario"]]
    return steps[: summary["steps"]]
