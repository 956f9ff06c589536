"""`obligor.simulate`: the distribution of a year's default losses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack, get_args, overload

import pyarrow as pa

from obligor.book.book import Book
from obligor.book.fx import read_fx_rates
from obligor.book.options import BookOptions, PdFrom
from obligor.book.passes import columns_used
from obligor.book.tape import Tape
from obligor.book.terms import LoanTerms
from obligor.book.traits import FOR_CORRELATION
from obligor.columns.columns import Columns
from obligor.columns.options import Reading, ReadOptions
from obligor.economy.link import read_link
from obligor.errors import InputError, check_choice
from obligor.market.snapshot import Drift, MarketOptions, Method
from obligor.models.model import Model
from obligor.remote.mirror import mirrored
from obligor.scenarios.files import ScenarioSource, read_scenarios
from obligor.simulation.obligors import Stressing
from obligor.simulation.result import Simulation
from obligor.simulation.simulation import Copula, SimulationOptions, simulate_book
from obligor.stress_testing.options import StressOptions
from obligor.system.devices import Device
from obligor.system.paths import PathLike, expanded
from obligor.system.progress import Progress
from obligor.system.workers import connect
from obligor.tables.copies import HeldSource
from obligor.tables.opening import open_source
from obligor.tables.options import name_list
from obligor.tables.protocols import FrameT, Readable
from obligor.tables.sinks import claim_outputs, write_table

Contributor = Literal["loan", "borrower"]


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
    exposures: Readable | None
    fx: Mapping[str, float] | Readable | None
    by: Contributor
    scenarios: ScenarioSource | Sequence[ScenarioSource] | None
    macro: PathLike | None
    downturn_lgd: bool
    sensitivities: Mapping[str, float] | None
    model: Model | PathLike | None
    model_only: bool
    pd_from: PdFrom | None
    base_rate: float | None
    odds_factor: float | None
    method: Method
    drift: Drift | None
    rate: float | None
    long_debt_weight: float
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
@mirrored()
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
    exposures: Readable | None = None,
    fx: Mapping[str, float] | Readable | None = None,
    by: Contributor = "loan",
    scenarios: ScenarioSource | Sequence[ScenarioSource] | None = None,
    macro: PathLike | None = None,
    downturn_lgd: bool = False,
    sensitivities: Mapping[str, float] | None = None,
    model: Model | PathLike | None = None,
    model_only: bool = False,
    pd_from: PdFrom | None = None,
    base_rate: float | None = None,
    odds_factor: float | None = None,
    method: Method = "solve",
    drift: Drift | None = None,
    rate: float | None = None,
    long_debt_weight: float = 0.5,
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
        output: Write the contributions to this file.
        paths: Simulated years.
        levels: Of VaR and expected shortfall.
        correlation: Each firm's asset correlation with its sector's factor; Basel's if None.
        sector_correlation: Between the sectors' factors: a number, or a table with a matrix.
        copula: "t" makes defaults cluster in the tail.
        degrees: Of freedom of the t copula.
        importance: Draw half of the paths from the tail, and weight them back.
        lgd: One loss given default for all firms, as a fraction, in place of the column.
        exposures: A tape of loans, with `firm_id` and `ead`, to join to the firms of `source`.
        fx: What one of each `currency` is worth in that of the report, or a table with `currency`
            and `rate`.
        by: Whether `output` has a row for each "loan" or each "borrower".
        scenarios: One scenario, as for `stress`. The PDs and LGDs are then those that `stress`
            gives, and a path's losses are over its whole length, or the Fed's nine quarters.
        macro: A link from `macro`, or "us-business-loans", for the scenario. If it has an asset
            correlation, that stands in for `correlation`.
        downturn_lgd: Let the LGD rise with the PD. It needs a scenario.
        sensitivities: For the Fed's files.
        model: A model, its file, or "reference".
        model_only: Score the listed firms by the model too.
        pd_from: Where today's PDs come from. If None, the `pd` column; but with a scenario, a
            model or an option of Merton's, the choice is that of `stress`.
        base_rate: Move the model's PDs to this mean.
        odds_factor: Multiply the model's odds by this.
        method: Merton's method.
        drift: The assets' expected return.
        rate: One risk-free rate for all rows.
        long_debt_weight: The share of long-term debt in the default point.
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
    check_choice("by", by, get_args(Contributor))
    named = [] if scenarios is None else expanded(scenarios)
    inputs = [source, sector_correlation, exposures, fx, macro, model, *named]
    target, page = claim_outputs(inputs, output, report)
    how = replace(ReadOptions.of(reading), one_of_several=exposures is not None)
    table = open_source(source, how, keep_index=output is None)
    scoring = BookOptions.of(
        MarketOptions(method, drift, None, rate, long_debt_weight),
        how,
        model=model,
        model_only=model_only,
        base_rate=base_rate,
        odds_factor=odds_factor,
        pd_from=pd_from,
        takes_pd_column=True,
    )
    link, stressing = None if macro is None else read_link(macro), None
    correlation = link.asset_correlation if link and correlation is None else correlation
    traits = ("sector", *(FOR_CORRELATION if correlation is None else ()))
    terms = LoanTerms(lgd=lgd, fx=read_fx_rates(fx, how), traits=traits)
    if scenarios is not None:
        chosen = read_scenarios(
            scenarios, sensitivities or {}, how, link if link and link.effects else None
        )
        stressing = Stressing.of(chosen, StressOptions(downturn_lgd=downturn_lgd))
        terms = stressing.options.loan_terms(terms)
    elif downturn_lgd or sensitivities:
        raise InputError("--downturn-lgd and --set act under a scenario. Add one with --scenarios.")
    elif link and link.asset_correlation is None:
        raise InputError(f"{link.name} has no asset correlation. Add --scenarios for it to drive.")
    else:
        scoring = _for_today(scoring, table.columns)
    options = SimulationOptions(
        paths=paths,
        levels=levels,
        correlation=correlation,
        sector_correlation=sector_correlation,
        copula=copula,
        degrees=degrees,
        importance=importance,
        seed=seed,
        stressing=stressing,
    )
    kept = None if keep is None else name_list(keep)
    tape = None if exposures is None else Tape(exposures, how, terms, kept)
    named = [*columns_used(table.columns, scoring, terms), *(() if tape else kept or ())]
    held = HeldSource(table, table.columns.ours_and(named) if tape or kept is not None else None)
    with connect(scheduler, device, threads) as workers:
        book = Book.open(held, scoring, workers.here, terms=terms, tape=tape)
        loans = tape.batch if tape else held.batch
        result, distribution = simulate_book(
            book, held.batch, loans, options, keep, workers, progress
        )
    if page:
        from obligor.report.loss_page import write_loss_page

        write_loss_page(page, result, distribution)
    if target:
        write_table(result.contributions if by == "loan" else result.borrowers, target)
    return result


def _for_today(scoring: BookOptions, columns: Columns) -> BookOptions:
    """With no scenario, the `pd` column has the last word unless the options ask for a rating."""
    asks_for_rating = scoring.model or scoring.market != MarketOptions()
    if scoring.pd_from == "column" or (
        columns.find("pd") and not (scoring.pd_from or asks_for_rating)
    ):
        return replace(scoring, pd_from="column", with_market=False)
    if not (scoring.model or columns.find("pd") or columns.find("market_cap")):
        raise columns.lacking(["pd"], "a simulation", " Run obligor score on it first.")
    return scoring
