"""`obligor.stress`: a book under scenarios."""

import contextlib
import datetime
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack, get_args, overload

import pyarrow as pa

from obligor.book.book import Book
from obligor.book.fx import read_fx_rates
from obligor.book.options import BookOptions, PdFrom
from obligor.book.pieces import PIECE_ROWS, Piece, pieces_of
from obligor.book.tape import Tape
from obligor.book.terms import LoanTerms
from obligor.columns.options import Reading, ReadOptions
from obligor.columns.source import Source
from obligor.economy.link import read_link
from obligor.errors import InputError, check_choice, warn_of
from obligor.market.snapshot import Drift, MarketOptions, Method
from obligor.models.model import Model
from obligor.remote.mirror import mirrored
from obligor.scenarios.files import ScenarioSource, read_scenarios
from obligor.stress_testing.conclusion import stress_result, with_base
from obligor.stress_testing.detail import writing_detail
from obligor.stress_testing.options import StressOptions, wants_lifetime
from obligor.stress_testing.result import Grouping, StressResult
from obligor.stress_testing.reverse import reverse_stress
from obligor.stress_testing.stresser import stress_book
from obligor.system.devices import Device
from obligor.system.paths import PathLike, expanded
from obligor.system.progress import Progress
from obligor.system.workers import connect
from obligor.tables.frames import like
from obligor.tables.opening import open_source
from obligor.tables.protocols import Frame, FrameT, Readable
from obligor.tables.sinks import claim_outputs, write_table
from obligor.tables.values.dates import checked_date


class _Options(Reading, total=False):
    """The keywords of `stress`, for its overloads."""

    scenarios: ScenarioSource | Sequence[ScenarioSource] | None
    exposures: Readable | None
    fx: Mapping[str, float] | Readable | None
    macro: PathLike | None
    weights: Mapping[str, float] | None
    lifetime: bool
    discount_rate: float | None
    downturn_lgd: bool
    by: Grouping | None
    detail: PathLike | None
    sensitivities: Mapping[str, float] | None
    model: Model | PathLike | None
    model_only: bool
    pd_from: PdFrom | None
    base_rate: float | None
    odds_factor: float | None
    scale: Readable | None
    lgd: float | None
    pd_floor: float
    method: Method
    drift: Drift | None
    rate: float | None
    long_debt_weight: float
    as_of: str | datetime.date | None
    report: PathLike | None
    scheduler: str | None
    device: Device
    threads: int | None
    progress: Progress | None


@overload
def stress(
    source: FrameT, output: None = None, *, reverse: None = None, **options: Unpack[_Options]
) -> FrameT: ...
@overload
def stress(
    source: Readable, output: None = None, *, reverse: None = None, **options: Unpack[_Options]
) -> pa.Table: ...
@overload
def stress(
    source: Readable, output: None = None, *, reverse: float, **options: Unpack[_Options]
) -> StressResult: ...
@overload
def stress(
    source: Readable, output: PathLike, *, reverse: float | None = None, **options: Unpack[_Options]
) -> StressResult: ...
@mirrored()
def stress(
    source: Readable,
    output: PathLike | None = None,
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
    detail: PathLike | None = None,
    reverse: float | None = None,
    sensitivities: Mapping[str, float] | None = None,
    model: Model | PathLike | None = None,
    model_only: bool = False,
    pd_from: PdFrom | None = None,
    base_rate: float | None = None,
    odds_factor: float | None = None,
    scale: Readable | None = None,
    lgd: float | None = None,
    pd_floor: float = 0.0005,
    method: Method = "solve",
    drift: Drift | None = None,
    rate: float | None = None,
    long_debt_weight: float = 0.5,
    as_of: str | datetime.date | None = None,
    report: PathLike | None = None,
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
        scenarios: A built-in name, a path, a frame or a mapping, or a list of them. If None, all
            the built-in ones.
        exposures: A tape of loans, with `firm_id` and `ead`, to join to the firms of `source`.
        fx: What one of each `currency` is worth in that of the report, or a table with `currency`
            and `rate`.
        macro: A link from `macro`, or "us-business-loans", through which the scenarios' macro
            variables drive every PD.
        weights: Of scenarios, by name, in place of their own.
        lifetime: Add the expected loss until each loan matures. Weights imply it.
        discount_rate: For that, in place of the column. With neither, the risk-free rate.
        downturn_lgd: Let the LGD rise with the PD, as Frye and Jacobs have it.
        by: Break the rows down by sector or by today's rating.
        detail: Also write each loan's PD and loss under each scenario to this file.
        reverse: Find how far each scenario must be scaled for the loss to reach this.
        sensitivities: For the Fed's files: "equity", "vol", "rate" or "private", and its size.
        model: A model, its file, or "reference". A hybrid scores every firm; other kinds, those
            that the market gives no PD.
        model_only: Score the listed firms by the model too.
        pd_from: Where today's PDs come from. If None, a file that a model has scored keeps its
            `pd` column, and any other is rated as by `score`, with that column for the rest.
        base_rate: Move the model's PDs to this mean before the shocks.
        odds_factor: Multiply the model's odds by this instead.
        scale: "master", or a table of grades. If None, the model's scale, or else the master scale.
        lgd: One loss given default for all firms, as a fraction, in place of the column.
        pd_floor: For capital: 0.0005 in Basel III, 0.0003 in Basel II.
        method: Merton's method, as for `score`.
        drift: The assets' expected return, as for `score`.
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        long_debt_weight: The share of long-term debt in the default point.
        as_of: The date from which maturity dates count. If None, each row's `date`.
        report: Write an HTML page with charts to this file.
        scheduler: Share the work out over the Dask cluster at this address.
        device: "auto" takes a GPU that passes a short check, or else the CPU. "cuda" never falls
            back.
        threads: CPU threads for the kernels; all cores if None.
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
    named = [] if scenarios is None else expanded(scenarios)
    target, details, page = claim_outputs(
        [source, model, scale, exposures, fx, macro, *named], output, detail, report
    )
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
        pd_from=pd_from,
        takes_pd_column=True,
    )
    link = None if macro is None else read_link(macro)
    chosen = read_scenarios(scenarios, sensitivities or {}, how, link, weights)
    terms = LoanTerms(
        lgd=lgd,
        fx=read_fx_rates(fx, how),
        as_of=checked_date(as_of),
        discount_rate=discount_rate,
        with_maturity=True,
        with_names=bool(details),
    )
    lifetime = wants_lifetime(lifetime, terms, chosen)
    options = StressOptions(pd_floor=pd_floor, downturn_lgd=downturn_lgd, with_lifetime=lifetime)
    scoring, terms = options.scoring(scoring), options.loan_terms(terms)
    table = open_source(source, how)
    with contextlib.ExitStack() as stack:
        book = Book.open(
            table,
            scoring,
            stack.enter_context(connect(scheduler, device, threads)),
            terms=terms,
            tape=None if exposures is None else Tape(exposures, how, terms),
            pieces=_pieces(source, table, how, scoring) if scheduler else (),
            # The detail cannot be taken back, so the types of a text file are settled first.
            keeps_copy=reverse is not None or bool(details and table.is_typed_by_people),
        )
        observer = stack.enter_context(writing_detail(book, details)) if details else None
        progress = None if scheduler else progress
        totals = stress_book(book, with_base(chosen), options, observer, progress)
        result = stress_result(book, totals, chosen, options)
        if reverse is not None:
            plain = replace(options, with_lifetime=False)
            run = partial(stress_book, book, options=plain, progress=progress)
            result.reverse = reverse_stress(chosen, reverse, run)
    result.seconds = time.perf_counter() - started
    if page:
        from obligor.report.stress_page import write_stress_page

        write_stress_page(page, result)
    if target:
        write_table(result.table(by), target)
    elif reverse is None:
        warn_of(result.notes)
        return like(source, result.table(by))
    return result


def _pieces(source: Readable, table: Source, how: ReadOptions, scoring: BookOptions) -> list[Piece]:
    """A frame travels as Arrow: a cuDF one would need a GPU on the scheduler."""
    given = table.whole().to_arrow() if table.is_frame else source
    return pieces_of(given, how, PIECE_ROWS if scoring.row_by_row else None)
