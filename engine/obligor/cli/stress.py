from typing import Annotated

from cyclopts import Parameter

import obligor
from obligor.book.options import PdFrom
from obligor.cli.options import (
    ANY_HARDWARE,
    PLAIN_INPUT,
    DownturnLgd,
    Exposures,
    Fx,
    Hardware,
    Input,
    Json,
    Macro,
    Output,
    Report,
    Scheduler,
    numeric_pairs,
    one_or_all,
    progress_bar,
    rates_or_table,
    show,
)
from obligor.market.snapshot import Drift, Method
from obligor.report import terminal
from obligor.report.stress_figures import leading_scenarios, stress_figures
from obligor.scenarios.scenario import BUILT_IN
from obligor.stress_testing.result import Grouping, StressResult
from obligor.system.paths import PathLike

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
_SCENARIOS = (
    f"TOML, a table or the Fed's files; or a built-in name. Default: all of {', '.join(BUILT_IN)}."
)


def stress(
    input: list[str],
    /,
    *,
    output: Output,
    scenarios: Annotated[
        list[str] | None, Parameter(consume_multiple=True, help=_SCENARIOS)
    ] = None,
    exposures: Exposures = None,
    fx: Fx = None,
    macro: Macro = None,
    weight: Annotated[tuple[str, ...], Parameter(show_default=False)] = (),
    lifetime: bool = False,
    discount_rate: float | None = None,
    downturn_lgd: DownturnLgd = False,
    by: Grouping | None = None,
    detail: str | None = None,
    reverse: float | None = None,
    sensitivity: Annotated[tuple[str, ...], Parameter(name="--set", show_default=False)] = (),
    model: str | None = None,
    model_only: bool = False,
    pd_from: PdFrom | None = None,
    base_rate: float | None = None,
    odds_factor: float | None = None,
    scale: str | None = None,
    lgd: float | None = None,
    pd_floor: float = 0.0005,
    method: Method = "solve",
    drift: Drift | None = None,
    rate: float | None = None,
    long_debt_weight: float = 0.5,
    as_of: str | None = None,
    report: Report = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    reading: Input = PLAIN_INPUT,
    hardware: Hardware = ANY_HARDWARE,
) -> None:
    """Put a book through scenarios: PD, expected loss, capital and migration.

    Args:
        input: The book, as for obligor score, with ead and lgd. A pd column serves other firms.
        output: A table with a row for each scenario and period.
        weight: SCENARIO=NUMBER, in place of its own weight. May be repeated.
        lifetime: Add the expected loss until each loan matures. Weights imply it.
        discount_rate: For that, in place of the column. With neither, the risk-free rate.
        by: Break the output down by sector or by today's rating.
        detail: Also write each loan under each scenario to this file. Not with --scheduler.
        reverse: Find how far each scenario must be scaled for the loss to reach this.
        sensitivity: NAME=NUMBER, for the Fed's files: equity, vol, rate or private.
        model: reference, or a file from obligor train. A hybrid scores every firm; other kinds,
            those that the market gives no PD.
        model_only: Score the listed firms by the model too.
        base_rate: Move the model's PDs to this mean before the shocks.
        odds_factor: Multiply the model's odds by this instead.
        scale: master, or a file of grades. Default: the model's scale, or master.
        lgd: One loss given default for all firms, as a fraction.
        pd_floor: For capital: 0.0005 in Basel III, 0.0003 in Basel II.
        method: Merton's method, as for obligor score.
        drift: The assets' expected return, as for obligor score.
        rate: One risk-free rate for all rows, as a fraction.
        long_debt_weight: The share of long-term debt in the default point.
        as_of: The date from which maturity dates count. Default: each row's date.
    """
    with progress_bar("Stressing") as progress:
        result = obligor.stress(
            one_or_all(input),
            output,
            scenarios=scenarios,
            exposures=exposures,
            fx=rates_or_table(fx),
            macro=macro,
            weights=numeric_pairs("--weight", weight),
            lifetime=lifetime,
            discount_rate=discount_rate,
            downturn_lgd=downturn_lgd,
            by=by,
            detail=detail,
            reverse=reverse,
            sensitivities=numeric_pairs("--set", sensitivity),
            model=model,
            model_only=model_only,
            pd_from=pd_from,
            base_rate=base_rate,
            odds_factor=odds_factor,
            scale=scale,
            lgd=lgd,
            pd_floor=pd_floor,
            method=method,
            drift=drift,
            rate=rate,
            long_debt_weight=long_debt_weight,
            as_of=as_of,
            report=report,
            scheduler=scheduler,
            progress=progress,
            **hardware.arguments(),
            **reading.arguments(),
        )
    show(result, as_json, lambda result: show_stress(result, output))


def show_stress(result: StressResult, output: PathLike) -> None:
    base, steps = result.scenarios[0], result.scenarios
    terminal.line(
        f"Stressed {base['firms']:,} firms with an exposure of {base['exposure']:,.0f} "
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
    worst = result.worst
    terminal.records(f"Hit hardest by {result.name_of(worst)}", worst["hardest_hit"])
    terminal.records("Reverse stress", result.reverse)
    terminal.notes(result.notes)
