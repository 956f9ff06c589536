from typing import Any

import obligor
from obligor.cli.commands import command_for
from obligor.cli.reporting import Json, progress_bar, show
from obligor.report import terminal
from obligor.report.stress_figures import (
    leading_scenarios,
    reverse_rows,
    stress_figures,
    worst_step,
)
from obligor.scenarios.scenario import BUILT_IN
from obligor.stress_testing.result import StressResult
from obligor.system.paths import PathLike
from obligor.words import counted

MOST_ROWS = 40
_SHOWN = (
    "scenario",
    "period",
    "mean_pd",
    "weighted_pd",
    "expected_loss",
    "cumulative_loss",
    "capital",
    "rwa",
    "downgraded",
)


@command_for(
    obligor.stress, needs_output=True, notes={"scenarios": f"Those are {', '.join(BUILT_IN)}."}
)
def stress(*, as_json: Json = False, **options: Any) -> None:
    with progress_bar("Stressing") as progress:
        result = obligor.stress(progress=progress, **options)
    show(result, as_json, lambda result: show_stress(result, options["output"]))


def show_stress(result: StressResult, output: PathLike) -> None:
    base, steps = result.scenarios[0], result.scenarios
    terminal.line(
        f"Stressed {counted(base['firms'], 'firm')} with an exposure of {base['exposure']:,.0f} "
        f"into {output}",
        "bold",
    )
    facts = {"Method": result.method, "Device": f"{result.device}; {result.seconds:.2f} s"}
    terminal.grid((facts | stress_figures(result)).items(), "ll")
    if len(result.summary) < len(steps) or "lifetime_loss" in base:
        terminal.records("Losses", leading_scenarios(result))
    title = "Scenarios"
    if len(steps) > MOST_ROWS:
        steps = [base, *sorted(steps[1:], key=lambda step: -step["expected_loss"])[:10]]
        title = f"The worst 10 of {len(result.scenarios) - 1:,}"
    names = [name for name in _SHOWN if any(step.get(name) is not None for step in steps)]
    terminal.records(title, [{name: step[name] for name in names} for step in steps])
    worst = worst_step(result)
    terminal.records(
        f"Hit hardest by {result.name_of(worst)}, over the year from then"
        if worst["period"]
        else f"Hit hardest by {result.name_of(worst)}",
        worst["hardest_hit"],
    )
    terminal.records("Reverse stress", reverse_rows(result))
    terminal.notes(result.notes)
