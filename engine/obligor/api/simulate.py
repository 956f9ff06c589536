"""`obligor.simulate`: the distribution of default losses."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Unpack, get_args, overload

import pyarrow as pa

from obligor.api.files import FileOutput, TableOutput, with_files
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
from obligor.scenarios.files import ScenarioSource, read_scenarios
from obligor.scenarios.scenario import BASE, at_once
from obligor.simulation.obligors import Stressing
from obligor.simulation.result import Simulation
from obligor.simulation.simulation import Copula, SimulationOptions, simulate_book
from obligor.system.devices import Device
from obligor.system.paths import PathLike, output_path
from obligor.system.progress import Progress
from obligor.system.workers import connect
from obligor.tables.copies import HeldSource
from obligor.tables.opening import open_source
from obligor.tables.options import name_list
from obligor.tables.protocols import FrameT, Readable
from obligor.tables.sinks import write_table
from obligor.tables.values.dates import checked_date

Contributor = Literal["loan", "borrower"]


if TYPE_CHECKING:
    from obligor.api.keywords import SimulateKeywords


@overload
def simulate(
    source: FrameT, output: PathLike | None = None, **options: "Unpack[SimulateKeywords]"
) -> Simulation[FrameT]: ...
@overload
def simulate(
    source: Readable, output: PathLike | None = None, **options: "Unpack[SimulateKeywords]"
) -> Simulation[pa.Table]: ...
@with_files()
def simulate(
    source: Readable,
    output: TableOutput | None = None,
    *,
    paths: int = 100_000,
    levels: Sequence[float] = (0.99, 0.999),
    years: int | None = None,
    persistence: float = 0.0,
    correlation: float | None = None,
    sector_correlation: float | Readable = 1.0,
    copula: Copula = "gaussian",
    degrees: float = 5.0,
    importance: bool = True,
    pool: bool = False,
    group_defaults: bool = False,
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
    overrides: Readable | None = None,
    as_of: str | datetime.date | None = None,
    method: Method = "solve",
    drift: Drift | None = None,
    rate: float | None = None,
    long_debt_weight: float = 0.5,
    keep: Sequence[str] | None = None,
    seed: int = 0,
    report: FileOutput | None = None,
    scheduler: str | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Simulation[Any]:
    """Simulate default losses over one year or several: expected loss, VaR and expected shortfall.

    Args:
        source: A scored book, with `pd`, `ead` and `lgd`.
        output: Write the contributions to this file.
        paths: The number of futures to draw.
        levels: The confidence levels of VaR and expected shortfall.
        years: Simulate so many years, with each firm's PDs of later years, and each loan's maturity
            and repayments. Default: one year, at today's exposure.
        persistence: The correlation of each factor from one year to the next, such as 0.4.
        correlation: Every firm's asset correlation with its sector's factor. Default: that of the
            `correlation` column, of `macro`, or Basel's.
        sector_correlation: The correlation between the sectors' factors: a number, or a table with
            a matrix. 1 leaves a single factor, as Basel has it.
        copula: "t" makes defaults cluster in the tail.
        degrees: The degrees of freedom of the t copula.
        importance: Draw half of the paths from the tail, and weight them back.
        pool: Draw only the large borrowers one by one, and the others through their mean and
            variance. A large book is then far quicker, and VaR and shortfall move by at most 0.5%.
        group_defaults: Let the firms of one `group_id` default together. Each keeps its PD, so a
            member's default brings down every member that is at least as risky.
        lgd: One loss given default for all firms, as a fraction, in place of the column.
        exposures: A tape of loans, with `firm_id` and `ead`, to join to the firms of `source`.
        fx: What each currency is worth in that of the report, as in EUR=1 USD=0.92. A table with
            `currency` and `rate`, or with a column for each currency, does as well.
        by: Whether `output` has a row for each "loan" or each "borrower".
        scenarios: One scenario, as for `stress`. The PDs and LGDs are then those that `stress`
            gives, and a path's losses are over its whole length, or the Fed's nine quarters.
        macro: A link from `macro`, or "us-business-loans", for the scenario. If it has an asset
            correlation, that stands in for `correlation`.
        downturn_lgd: Let the LGD rise with the PD. It needs a scenario.
        sensitivities: How strongly the Fed's files act, as for `stress`.
        model: "reference", or a model from `train`.
        model_only: Score the listed firms by the model too.
        pd_from: Where today's PDs come from. Default: the `pd` column; but with a scenario, a
            model or an option of Merton's, the choice is that of `stress`.
        base_rate: Move the model's PDs to this mean.
        odds_factor: Multiply the model's odds by this.
        overrides: A table of PDs or ratings that replace the model's, as for `score`.
        as_of: The date from which maturity dates count, and for which the overrides and a table's
            exchange rates are chosen. Default: each row's `date`.
        method: Merton's method.
        drift: The assets' expected return.
        rate: One risk-free rate for all rows.
        long_debt_weight: The share of long-term debt in the default point.
        keep: The columns to keep in the result, of the tape if there is one and else of the
            input. Default: all.
        seed: The same seed gives the same result.
        report: Write an HTML page with charts to this file, or its tables to an .xlsx.
        scheduler: Share the work out over the Dask cluster at this address.
        device: "auto" takes a working GPU, or else the CPU. "cuda" never falls back.
        threads: CPU threads for the kernels. Default: all cores.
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
    how = replace(ReadOptions.of(reading), one_of_several=exposures is not None)
    table = open_source(source, how, keep_index=output is None)
    scoring = BookOptions.of(
        MarketOptions(method, drift, None, rate, long_debt_weight),
        how,
        model=model,
        model_only=model_only,
        base_rate=base_rate,
        odds_factor=odds_factor,
        overrides=overrides,
        as_of=as_of,
        pd_from=pd_from,
        takes_pd_column=True,
    )
    link, stressing = None if macro is None else read_link(macro), None
    usual = link.asset_correlation if link else None
    traits = ["sector", *(["correlation"] if correlation is None else [])]
    traits += FOR_CORRELATION if correlation is None and usual is None else ()
    terms = LoanTerms(
        lgd=lgd,
        fx=read_fx_rates(fx, how, as_of),
        as_of=checked_date(as_of),
        with_capital=False,
        traits=tuple(traits),
    )
    if scenarios is not None:
        chosen = read_scenarios(
            scenarios, sensitivities or {}, how, link if link and link.effects else None
        )
        stressing = Stressing.of(chosen, downturn_lgd, years)
    elif downturn_lgd or sensitivities:
        raise InputError("--downturn-lgd and --set act under a scenario. Add one with --scenarios.")
    elif link and usual is None:
        raise InputError(f"{link.name} has no asset correlation. Add --scenarios for it to drive.")
    else:
        scoring = _for_today(scoring, table.columns)
        stressing = Stressing.of([at_once(BASE)], False, years) if years else None
    if stressing:
        scoring, terms = stressing.options.scoring(scoring), stressing.options.loan_terms(terms)
    options = SimulationOptions(
        paths=paths,
        levels=levels,
        correlation=correlation,
        sector_correlation=sector_correlation,
        copula=copula,
        degrees=degrees,
        importance=importance,
        seed=seed,
        pool=pool,
        usual_correlation=usual,
        years=years,
        persistence=persistence,
        group_defaults=group_defaults,
        stressing=stressing,
    )
    kept = None if keep is None else name_list(keep)
    tape = None if exposures is None else Tape(exposures, how, terms, kept)
    named = [*columns_used(table.columns, scoring, terms), *(() if tape else kept or ())]
    held = HeldSource(table, table.columns.ours_and(named) if tape or kept is not None else None)
    with connect(scheduler, device, threads) as workers:
        book = Book.open(held, scoring, workers.here, terms=terms, tape=tape)
        loans = tape.batch if tape else held.batch
        result, distribution = book.settled(
            lambda: simulate_book(book, held.batch, loans, options, keep, workers, progress)
        )
    if report:
        from obligor.report.loss_page import write_loss_page

        write_loss_page(output_path(report), result, distribution)
    if output:
        write_table(result.contributions if by == "loan" else result.borrowers, output_path(output))
    return result


def _for_today(scoring: BookOptions, columns: Columns) -> BookOptions:
    """Return the options for a run with no scenario.

    The `pd` column gives the PDs, unless the options ask for a model.
    """
    asks_for_rating = scoring.model or scoring.market != MarketOptions()
    if scoring.pd_from == "column" or (
        columns.find("pd") and not (scoring.pd_from or asks_for_rating)
    ):
        return replace(scoring, pd_from="column", with_market=False)
    if not (scoring.model or columns.find("pd") or columns.find("market_cap")):
        raise columns.lacking(["pd"], "a simulation", " Run obligor score on it first.")
    return scoring
