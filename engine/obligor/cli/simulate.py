from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import obligor
from obligor.cli.options import (
    ANY_HARDWARE,
    PLAIN_INPUT,
    Hardware,
    Input,
    Json,
    OptionalOutput,
    Report,
    Scheduler,
    Seed,
    joined,
    progress_bar,
    show,
)
from obligor.errors import InputError
from obligor.portfolio.loss_result import Simulation
from obligor.portfolio.simulation import Copula
from obligor.report import terminal
from obligor.report.cells import cell


def simulate(
    input: Path,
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
        output: Write each firm's contributions to this file.
        paths: Simulated years.
        levels: A,B,...: of VaR and expected shortfall.
        correlation: Each firm's asset correlation with its sector's factor. Default: Basel's.
        sector_correlation: Between the sectors' factors: a number, or a file with a matrix.
            1 leaves the global factor alone, as Basel has it.
        copula: t makes defaults cluster in the tail.
        degrees: Of freedom of the t copula.
        importance: Draw half of the paths from the tail, and weight them back.
        lgd: One loss given default for all firms, as a fraction.
        keep: A,B,...: the input's columns to keep in the output. Default: all.
    """
    try:
        chosen = [float(level) for level in levels.split(",")]
    except ValueError:
        raise InputError(f"--levels takes fractions such as 0.99,0.999, not {levels!r}.") from None
    with progress_bar("Simulating", "paths") as progress:
        result = obligor.simulate(
            input,
            output,
            paths=paths,
            levels=chosen,
            correlation=correlation,
            sector_correlation=_number_or_path(sector_correlation),
            copula=copula,
            degrees=degrees,
            importance=importance,
            lgd=lgd,
            keep=joined(keep) if output else (),
            seed=seed,
            report=report,
            scheduler=scheduler,
            progress=progress,
            **hardware.arguments(),
            **reading.arguments(),
        )
    show(result, as_json, show_simulation)


def _number_or_path(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        return Path(text)


def show_simulation(result: Simulation[Any]) -> None:
    terminal.line(f"Simulated {result.paths:,} years of {result.firms:,} firms", "bold")
    facts = {
        "Method": result.method,
        "Device": f"{result.device}; {result.seconds:.2f} s",
        "Exposure": cell("exposure", result.exposure),
        "Expected loss": cell("loss", result.expected_loss),
    }
    terminal.grid(facts.items(), "ll")
    terminal.records("Losses, with 95% confidence intervals", result.measures)
    if len(result.sectors) > 1:
        terminal.records("Contributions by sector", result.sectors[:15])
    terminal.records("Largest contributions", result.largest_firms[:5])
    terminal.notes(result.notes)
