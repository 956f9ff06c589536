from typing import Annotated, Any, Literal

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
    OptionalOutput,
    Report,
    Scheduler,
    Seed,
    joined,
    numeric_pairs,
    one_or_all,
    progress_bar,
    rates_or_table,
    show,
)
from obligor.errors import InputError
from obligor.market.snapshot import Drift, Method
from obligor.report import terminal
from obligor.report.stress_figures import loss_figures
from obligor.simulation.result import Simulation
from obligor.simulation.simulation import Copula


def simulate(
    input: list[str],
    /,
    *,
    output: OptionalOutput = None,
    paths: int = 100_000,
    levels: str = "0.99,0.999",
    correlation: float | None = None,
    sector_correlation: str = "1",
    copula: Copula = "gaussian",
    degrees: float = 5.0,
    importance: Annotated[bool, Parameter(negative="--no-importance")] = True,
    lgd: float | None = None,
    exposures: Exposures = None,
    fx: Fx = None,
    by: Literal["loan", "borrower"] = "loan",
    scenarios: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    macro: Macro = None,
    downturn_lgd: DownturnLgd = False,
    sensitivity: Annotated[tuple[str, ...], Parameter(name="--set", show_default=False)] = (),
    model: str | None = None,
    model_only: bool = False,
    pd_from: PdFrom | None = None,
    odds_factor: float | None = None,
    method: Method = "solve",
    drift: Drift | None = None,
    rate: float | None = None,
    long_debt_weight: float = 0.5,
    keep: list[str] | None = None,
    seed: Seed = 0,
    report: Report = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    reading: Input = PLAIN_INPUT,
    hardware: Hardware = ANY_HARDWARE,
) -> None:
    """Simulate a year's default losses: expected loss, VaR and expected shortfall.

    Args:
        input: A scored book, with pd, ead and lgd.
        output: Write the contributions to this file.
        paths: Simulated years.
        levels: A,B,...: of VaR and expected shortfall.
        correlation: Each firm's asset correlation with its sector's factor. Default: that of
            --macro, or Basel's.
        sector_correlation: Between the sectors' factors: a number, or a file with a matrix.
            1 leaves the global factor alone, as Basel has it.
        copula: t makes defaults cluster in the tail.
        degrees: Of freedom of the t copula.
        importance: Draw half of the paths from the tail, and weight them back.
        lgd: One loss given default for all firms, as a fraction.
        by: Whether the output has a row for each loan or each borrower.
        scenarios: One scenario, as for obligor stress, which then gives the PDs and LGDs.
        sensitivity: NAME=NUMBER, for the Fed's files. This and the next seven need a scenario.
        model: reference, or a file from obligor train.
        model_only: Score the listed firms by the model too.
        odds_factor: Multiply the model's odds by this.
        method: Merton's method.
        drift: The assets' expected return.
        rate: One risk-free rate for all rows.
        long_debt_weight: The share of long-term debt in the default point.
        keep: A,B,...: the input's columns to keep in the output. Default: all.
    """
    try:
        chosen = [float(level) for level in levels.split(",")]
    except ValueError:
        raise InputError(f"--levels takes fractions such as 0.99,0.999, not {levels!r}.") from None
    with progress_bar("Simulating", "paths") as progress:
        result = obligor.simulate(
            one_or_all(input),
            output,
            paths=paths,
            levels=chosen,
            correlation=correlation,
            sector_correlation=_number_or_path(sector_correlation),
            copula=copula,
            degrees=degrees,
            importance=importance,
            lgd=lgd,
            exposures=exposures,
            fx=rates_or_table(fx),
            by=by,
            scenarios=scenarios,
            macro=macro,
            downturn_lgd=downturn_lgd,
            sensitivities=numeric_pairs("--set", sensitivity),
            model=model,
            model_only=model_only,
            pd_from=pd_from,
            odds_factor=odds_factor,
            method=method,
            drift=drift,
            rate=rate,
            long_debt_weight=long_debt_weight,
            keep=joined(keep) if output else (),
            seed=seed,
            report=report,
            scheduler=scheduler,
            progress=progress,
            **hardware.arguments(),
            **reading.arguments(),
        )
    show(result, as_json, show_simulation)


def _number_or_path(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def show_simulation(result: Simulation[Any]) -> None:
    terminal.line(f"Simulated {result.paths:,} paths of {result.firms:,} firms", "bold")
    facts = {"Method": result.method, "Device": f"{result.device}; {result.seconds:.2f} s"}
    terminal.grid((facts | loss_figures(result)).items(), "ll")
    terminal.records("Losses, with 95% confidence intervals", result.measures)
    if len(result.sectors) > 1:
        terminal.records("Contributions by sector", result.sectors[:15])
    terminal.records("Largest contributions", result.largest_firms[:5])
    terminal.notes(result.notes)
