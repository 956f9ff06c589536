"""`obligor.simulate`: the distribution of a year's default losses."""

from collections.abc import Sequence
from typing import Any, Unpack, overload

import pyarrow as pa

from obligor.devices import Device
from obligor.portfolio.loss_result import Simulation
from obligor.portfolio.simulation import Copula, SimulationOptions, simulate_book
from obligor.progress import Progress
from obligor.tables.opening import open_source
from obligor.tables.options import Reading, ReadOptions
from obligor.tables.protocols import FrameT, PathLike, Readable
from obligor.tables.sinks import claim_outputs, write_table
from obligor.workers import connect


class _Options(Reading, total=False):
    """The keywords of `simulate`, for its overloads."""

    paths: int
    levels: Sequence[float]
    correlation: float | None
    sector_correlation: float | Readable
    copula: Copula
    degrees: float
    importance: bool
    lgd: float | None
    keep: Sequence[str] | None
    seed: int
    report: PathLike | None
    scheduler: str | None
    device: Device
    threads: int | None
    progress: Progress | None


@overload
def simulate(
    source: FrameT, output: PathLike | None = None, **options: Unpack[_Options]
) -> Simulation[FrameT]: ...
@overload
def simulate(
    source: Readable, output: PathLike | None = None, **options: Unpack[_Options]
) -> Simulation[pa.Table]: ...
def simulate(
    source: Readable,
    output: PathLike | None = None,
    *,
    paths: int = 100_000,
    levels: Sequence[float] = (0.99, 0.999),
    correlation: float | None = None,
    sector_correlation: float | Readable = 1.0,
    copula: Copula = "gaussian",
    degrees: float = 5.0,
    importance: bool = True,
    lgd: float | None = None,
    keep: Sequence[str] | None = None,
    seed: int = 0,
    report: PathLike | None = None,
    scheduler: str | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Simulation[Any]:
    """Simulate a year's default losses: expected loss, VaR and expected shortfall.

    Args:
        source: A scored book: a path or a frame with `pd`, `ead` and `lgd`.
        output: Write each firm's contributions to this file.
        paths: Simulated years.
        levels: Of VaR and expected shortfall.
        correlation: Each firm's asset correlation with its sector's factor; Basel's if None.
        sector_correlation: Between the sectors' factors: a number, or a table with a matrix.
        copula: "t" makes defaults cluster in the tail.
        degrees: Of freedom of the t copula.
        importance: Draw half of the paths from the tail, and weight them back.
        lgd: One loss given default for all firms, as a fraction, in place of the column.
        keep: The input's columns to keep in the result; all if None.
        seed: The same seed gives the same result.
        report: Write an HTML page with charts to this file.
        scheduler: Share the work out over the Dask cluster at this address.
        device: "auto" takes a GPU that passes a short check, or else the CPU. "cuda" never falls
            back.
        threads: CPU threads for the kernels; all cores if None.
        progress: Is told the paths done, and their share.
        **reading: How to read the input: see `Reading`.

    Returns:
        The `Simulation`, whose `contributions` are the kind of frame that `source` is.

    Examples:
        >>> import pandas as pd
        >>> book = pd.DataFrame({"pd": [0.01] * 100, "ead": 1, "lgd": 1})
        >>> obligor.simulate(book, correlation=0.2).var["0.99"]
        9.0
    """
    options = SimulationOptions(
        paths, levels, correlation, sector_correlation, copula, degrees, importance, lgd, seed
    )
    target, page = claim_outputs([source, sector_correlation], output, report)
    table = open_source(source, ReadOptions.of(reading), keep_index=output is None)
    with connect(scheduler, device, threads) as workers:
        result, distribution = simulate_book(table, options, keep, workers, progress)
    if page:
        from obligor.report.loss_page import write_loss_page

        write_loss_page(page, result, distribution)
    if target:
        write_table(result.contributions, target)
    return result
