"""`obligor.stress`: a book under scenarios."""

import contextlib
import datetime
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Unpack, get_args, overload

import pyarrow as pa

from obligor.api.files import FileOutput, TableOutput, with_files
from obligor.book.book import Book
from obligor.book.fx import read_fx_rates
from obligor.book.options import BookOptions, PdFrom
from obligor.book.portions import PORTION_ROWS, Portion, portions_of
from obligor.book.tape import Tape
from obligor.book.terms import LoanTerms
from obligor.columns.options import Reading, ReadOptions
from obligor.columns.source import Source
from obligor.economy.link import read_link
from obligor.errors import InputError, check_choice, warn_of
from obligor.market.snapshot import Drift, MarketOptions, Method
from obligor.models.model import Model
from obligor.scenarios.files import ScenarioSource, read_scenarios
from obligor.stress_testing.conclusion import stress_result, with_base
from obligor.stress_testing.detail import writing_detail
from obligor.stress_testing.options import StressOptions, wants_lifetime
from obligor.stress_testing.result import Grouping, StressResult
from obligor.stress_testing.reverse import reverse_stress
from obligor.stress_testing.stresser import stress_book
from obligor.system.devices import Device
from obligor.system.paths import PathLike, output_path
from obligor.system.progress import Progress
from obligor.system.workers import connect
from obligor.tables.frames import like
from obligor.tables.opening import open_source
from obligor.tables.protocols import Frame, FrameT, Readable
from obligor.tables.sinks import write_table
from obligor.tables.values.dates import checked_date

if TYPE_CHECKING:
    from obligor.api.keywords import StressKeywords


@overload
def stress(
    source: FrameT,
    output: None = None,
    *,
    reverse: None = None,
    **options: "Unpack[StressKeywords]",
) -> FrameT: ...
@overload
def stress(
    source: Readable,
    output: None = None,
    *,
    reverse: None = None,
    **options: "Unpack[StressKeywords]",
) -> pa.Table: ...
@overload
def stress(
    source: Readable, output: None = None, *, reverse: float, **options: "Unpack[StressKeywords]"
) -> StressResult: ...
@overload
def stress(
    source: Readable,
    output: PathLike,
    *,
    reverse: float | None = None,
    **options: "Unpack[StressKeywords]",
) -> StressResult: ...
@with_files()
def stress(
    source: Readable,
    output: TableOutput | None = None,
    *,
    scenarios: ScenarioSource | Sequence[ScenarioSource] | None = None,
    exposures: Readable | None = None,
    fx: Mapping[str, float] | Readable | None = None,
    macro: PathLike | None = None,
    weights: Mapping[str, float] | None = None,
    lifetime: bool = False,
    discount_rate: float | None = None,
    downturn_lgd: bool = False,
    by: Grouping | None = None,
    detail: TableOutput | None = None,
    reverse: float | None = None,
    sensitivities: Mapping[str, float] | None = None,
    model: Model | PathLike | None = None,
    model_only: bool = False,
    pd_from: PdFrom | None = None,
    base_rate: float | None = None,
    odds_factor: float | None = None,
    overrides: Readable | None = None,
    scale: Readable | None = None,
    lgd: float | None = None,
    pd_floor: float = 0.0005,
    method: Method = "solve",
    drift: Drift | None = None,
    rate: float | None = None,
    long_debt_weight: float = 0.5,
    as_of: str | datetime.date | None = None,
    report: FileOutput | None = None,
    scheduler: str | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Frame | StressResult:
    """Give a book's PD, expected loss, capital and migration under each scenario.

    Args:
        source: The book, as for `score`, with `ead` and `lgd`. A `pd` column serves other firms.
        output: Write a row for each scenario and period to this file.
        scenarios: TOML, a table or the Fed's files; or a built-in name, such as "mild-recession".
            Default: all the built-in scenarios.
        exposures: A tape of loans, with `firm_id` and `ead`, to join to the firms of `source`.
        fx: What each currency is worth in that of the report, as in EUR=1 USD=0.92. A table with
            `currency` and `rate`, or with a column for each currency, does as well.
        macro: A link from `macro`, or "us-business-loans", through which the scenarios' macro
            variables drive every PD.
        weights: A weight for a scenario, by its name, in place of the scenario's own.
        lifetime: Add the expected loss until each loan matures. Weights imply it.
        discount_rate: The rate for lifetime losses. Default: the column, or the risk-free rate.
        downturn_lgd: Let the LGD rise with the PD, as Frye and Jacobs have it.
        by: Break the rows down by sector or by today's rating.
        detail: Also write each loan's PD and loss under each scenario to this file.
        reverse: Find how far each scenario must be scaled for the loss to reach this.
        sensitivities: How strongly the Fed's files act on "equity", "vol", "rate" or "private".
        model: "reference", or a model from `train`. A hybrid scores every firm. Other kinds
            score the firms to which the market gives no PD.
        model_only: Score the listed firms by the model too.
        pd_from: Where today's PDs come from. Default: a file that a model has scored keeps its
            `pd` column, and any other is rated as by `score`, with that column for the rest.
        base_rate: Move the model's PDs to this mean before the shocks.
        odds_factor: Multiply the model's odds by this instead.
        overrides: A table of PDs or ratings that replace the model's, as for `score`.
        scale: "master", "agency" or a table of grades. Default: the model's, or else "master".
        lgd: One loss given default for all firms, as a fraction, in place of the column.
        pd_floor: The least PD for capital: 0.0005 in Basel III, 0.0003 in Basel II.
        method: Merton's method, as for `score`.
        drift: The assets' expected return, as for `score`.
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        long_debt_weight: The share of long-term debt in the default point.
        as_of: The date from which maturity dates count, for which the overrides are chosen, and
            which a tape's loans have if they lack a date. Default: each row's `date`.
        report: Write an HTML page with charts to this file, or its tables to an .xlsx.
        scheduler: Share the work out over the Dask cluster at this address.
        device: "auto" takes a working GPU, or else the CPU. "cuda" never falls back.
        threads: CPU threads for the kernels. Default: all cores.
        progress: Is told the rows done and the share read.
        **reading: How to read the input: see `Reading`.

    Returns:
        A row for the base and for each scenario and period, as the kind of frame that `source` is,
        or as an Arrow table for a path. Notes are then raised as `ObligorWarning`. With `output` or
        `reverse`, the `StressResult`.

    Examples:
        >>> import pandas as pd
        >>> book = pd.DataFrame({"pd": [0.01], "ead": [1000], "lgd": [0.45]})
        >>> slump = {"slump": {"factor_shift": -1}}
        >>> obligor.stress(book, scenarios=slump)[["scenario", "expected_loss", "rwa"]].round(1)
          scenario  expected_loss     rwa
        0     base            4.5   923.2
        1    slump           13.3  1279.1
    """
    started = time.perf_counter()
    check_choice("by", by or "sector", get_args(Grouping))
    if reverse is not None and not 0 < reverse < math.inf:
        raise InputError(f"--reverse is a loss above zero, in the unit of ead, not {reverse}.")
    if detail and scheduler:
        raise InputError("--detail is written by one process. Leave out --scheduler or --detail.")
    market = MarketOptions(method, drift, None, rate, long_debt_weight)
    how = replace(ReadOptions.of(reading), one_of_several=exposures is not None)
    scoring = BookOptions.of(
        market,
        how,
        model=model,
        model_only=model_only,
        scale=scale,
        base_rate=base_rate,
        odds_factor=odds_factor,
        overrides=overrides,
        as_of=as_of,
        pd_from=pd_from,
        takes_pd_column=True,
    )
    link = None if macro is None else read_link(macro)
    chosen = read_scenarios(scenarios, sensitivities or {}, how, link, weights)
    terms = LoanTerms(
        lgd=lgd,
        fx=read_fx_rates(fx, how, as_of),
        as_of=checked_date(as_of),
        discount_rate=discount_rate,
        with_maturity=True,
        with_names=bool(detail),
    )
    lifetime = wants_lifetime(lifetime, terms, chosen)
    options = StressOptions(pd_floor=pd_floor, downturn_lgd=downturn_lgd, with_lifetime=lifetime)
    options = options.covering(chosen)
    scoring, terms = options.scoring(scoring), options.loan_terms(terms)
    table = open_source(source, how)
    with contextlib.ExitStack() as stack:
        book = Book.open(
            table,
            scoring,
            stack.enter_context(connect(scheduler, device, threads)),
            terms=terms,
            tape=None if exposures is None else Tape(exposures, how, terms),
            portions=_portions(source, table, how, scoring) if scheduler else (),
            # The detail cannot be taken back, so the types of a text file are settled first.
            keeps_copy=reverse is not None or bool(detail and table.is_typed_by_people),
        )
        progress = None if scheduler else progress

        def run_scenarios() -> StressResult:
            writing = writing_detail(book, output_path(detail)) if detail else None
            with writing or contextlib.nullcontext() as observer:
                totals = stress_book(book, with_base(chosen), options, observer, progress)
                return stress_result(book, totals, chosen, options)

        result = book.settled(
            partial(book.with_retries, run_scenarios) if detail else run_scenarios
        )
        if reverse is not None:
            plain = replace(options, with_lifetime=False)
            run = partial(stress_book, book, options=plain, progress=progress)
            result.reverse = reverse_stress(chosen, reverse, run)
    result.seconds = time.perf_counter() - started
    if report:
        from obligor.report.stress_page import write_stress_page

        write_stress_page(output_path(report), result)
    if output:
        write_table(result.table(by), output_path(output))
    elif reverse is None:
        warn_of(result.notes)
        return like(source, result.table(by))
    return result


def _portions(
    source: Readable, table: Source, how: ReadOptions, scoring: BookOptions
) -> list[Portion]:
    """Split the input into portions for a cluster.

    A frame travels as Arrow, because a cuDF frame would need a GPU on the scheduler.
    """
    given = table.whole().to_arrow() if table.is_frame else source
    return portions_of(given, how, PORTION_ROWS if scoring.row_by_row else None)
