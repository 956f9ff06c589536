"""`obligor.provision`: the expected credit loss of each loan, by stage."""

import contextlib
import datetime
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import pyarrow as pa

from obligor.api.files import FileOutput, TableOutput, with_files
from obligor.book.book import Book
from obligor.book.fx import read_fx_rates
from obligor.book.options import BookOptions, PdFrom
from obligor.book.passes import Pass
from obligor.book.tape import Tape
from obligor.book.terms import LoanTerms
from obligor.columns.options import Reading, ReadOptions
from obligor.economy.link import read_link
from obligor.errors import InputError
from obligor.market.snapshot import Drift, MarketOptions, Method
from obligor.models.model import Model
from obligor.provisioning.movement import Positions, movement
from obligor.provisioning.provider import Provider, ProvisionOptions
from obligor.provisioning.result import Provision, provision_result
from obligor.provisioning.stages import StageFrom, StageRules, Standard
from obligor.scenarios.files import ScenarioSource, read_scenarios
from obligor.system.devices import Device
from obligor.system.paths import PathLike, output_path
from obligor.system.progress import Progress
from obligor.system.threads import written_behind
from obligor.system.workers import Workers
from obligor.tables.frames import like
from obligor.tables.opening import open_source
from obligor.tables.protocols import Readable
from obligor.tables.sinks import open_sink
from obligor.tables.values.dates import checked_date


@with_files()
def provision(
    source: Readable,
    output: TableOutput | None = None,
    *,
    exposures: Readable | None = None,
    standard: Standard = "ifrs9",
    previous: Readable | None = None,
    scenarios: ScenarioSource | Sequence[ScenarioSource] | None = None,
    weights: Mapping[str, float] | None = None,
    macro: PathLike | None = None,
    sensitivities: Mapping[str, float] | None = None,
    stage_from: StageFrom = "column",
    stage_2_days: float = 30.0,
    stage_3_days: float = 90.0,
    pd_ratio: float = 3.0,
    low_risk_pd: float = 0.0,
    discount_rate: float | None = None,
    downturn_lgd: bool = False,
    lgd: float | None = None,
    fx: Mapping[str, float] | Readable | None = None,
    model: Model | PathLike | None = None,
    model_only: bool = False,
    pd_from: PdFrom | None = None,
    base_rate: float | None = None,
    odds_factor: float | None = None,
    overrides: Readable | None = None,
    scale: Readable | None = None,
    method: Method = "solve",
    drift: Drift | None = None,
    rate: float | None = None,
    long_debt_weight: float = 0.5,
    as_of: str | datetime.date | None = None,
    report: FileOutput | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Provision:
    """Give each loan its stage and its expected credit loss, under IFRS 9 or CECL.

    Args:
        source: Loans with their `pd`, or firms to rate as for `stress`. A loan has `drawn`,
            `undrawn` and `ccf`, or `ead`; and `lgd`, `interest_rate`, `maturity`,
            `payments_per_year` and `repayment`.
        output: Stream a row for each loan to this file.
        exposures: A tape of loans, with `firm_id`, to join to the firms of `source`.
        standard: "cecl" takes the whole life of every loan, whatever its stage.
        previous: The output of an earlier run, from which to show the movement.
        scenarios: Scenarios as for `stress`, to weight the losses over. Default: today's outlook.
        weights: A weight for a scenario, by its name, in place of the scenario's own.
        macro: A link from `macro`, or "us-business-loans", through which the scenarios' macro
            variables drive every PD.
        sensitivities: How strongly the Fed's files act, as for `stress`.
        stage_from: Take each stage from the `stage` "column" where it has one, or from the "rules".
        stage_2_days: A loan that has more `days_past_due` is in stage 2.
        stage_3_days: A loan that has more `days_past_due` is in stage 3.
        pd_ratio: A loan whose PD is above this many times its `origination_pd` is in stage 2.
        low_risk_pd: A rise to a PD below this, such as 0.003, leaves a loan in stage 1.
        discount_rate: One rate to discount at. Default: each loan's `interest_rate`.
        downturn_lgd: Let the LGD rise with a scenario's PD, as Frye and Jacobs have it.
        lgd: One loss given default for all loans, as a fraction, in place of the column.
        fx: What each currency is worth in that of the report, as for `stress`.
        model: "reference", or a model from `train`. A hybrid also gives the PDs of later years.
        model_only: Score the listed firms by the model too.
        pd_from: Where today's PDs come from. Default: as for `stress`.
        base_rate: Move the model's PDs to this mean.
        odds_factor: Multiply the model's odds by this instead.
        overrides: A table of PDs or ratings that replace the model's, as for `score`.
        scale: "master", "agency" or a table of grades. Default: the model's, or else "master".
        method: Merton's method, as for `score`.
        drift: The assets' expected return, as for `score`.
        rate: One risk-free rate for all rows, as a fraction, in place of the column.
        long_debt_weight: The share of long-term debt in the default point.
        as_of: The date from which maturity dates count, for which the overrides are chosen, and
            which a tape's loans have if they lack a date. Default: each row's `date`.
        report: Write an HTML page with charts to this file, or its tables to an .xlsx.
        device: "auto" takes a working GPU, or else the CPU. "cuda" never falls back.
        threads: CPU threads for the kernels. Default: all cores.
        progress: Is told the rows done and the share read.
        **reading: How to read the input: see `Reading`.

    Returns:
        The `Provision`.

    Examples:
        >>> import pandas as pd
        >>> loan = pd.DataFrame({"pd": [0.005], "ead": 1_000_000, "lgd": 0.25, "maturity": 10})
        >>> round(obligor.provision(loan).ecl)
        1250
    """
    started = time.perf_counter()
    rules = StageRules(
        standard=standard,
        stage_from=stage_from,
        stage_2_days=stage_2_days,
        stage_3_days=stage_3_days,
        pd_ratio=pd_ratio,
        low_risk_pd=low_risk_pd,
    )
    reading["skip_checks"] = rules.checks_to_skip(reading.get("skip_checks", ()))
    how = replace(ReadOptions.of(reading), one_of_several=exposures is not None)
    scoring = BookOptions.of(
        MarketOptions(method, drift, None, rate, long_debt_weight),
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
    if scenarios is None and (macro or weights or sensitivities or downturn_lgd):
        raise InputError("--macro, --weight, --set and --downturn-lgd need --scenarios. Add those.")
    link = None if macro is None else read_link(macro)
    chosen = (
        []
        if scenarios is None
        else read_scenarios(scenarios, sensitivities or {}, how, link, weights)
    )
    given = LoanTerms(
        lgd=lgd,
        fx=read_fx_rates(fx, how, as_of),
        as_of=checked_date(as_of),
        discount_rate=discount_rate,
        with_capital=False,
    )
    options = ProvisionOptions.of(chosen, rules, downturn_lgd, given.fx)
    terms = options.loan_terms(given)
    before = None if previous is None else Positions.read(previous, how.for_side("previous"))
    book = Book.open(
        open_source(source, how),
        options.stress.scoring(scoring),
        Workers(device, threads),
        terms=terms,
        tape=None if exposures is None else Tape(exposures, how, terms),
    )

    def provide(each: Pass) -> Provision:
        tables: list[pa.Table] = []
        positions: list[Positions] = []
        with contextlib.ExitStack() as stack:
            write = tables.append
            if output:
                sink = open_sink(output_path(output), each.backend.table_threads)
                write = stack.enter_context(written_behind(stack.enter_context(sink)))

            def take(loans: pa.Table) -> None:
                write(loans)
                if before:
                    positions.append(Positions.of_table(loans))

            has_loan_ids = bool(book.loan_columns.find("loan_id"))
            provider = Provider(options, book.scoring.grading, has_loan_ids, take)
            provider.read(each, progress)
            if book.gathered.unmatched:
                provider.add_unmatched(book.gathered.unmatched, book.gathered.unmatched_names)
            result = provision_result(book, provider.totals, options)
            if before:
                result.movement, result.transfers, notes = movement(
                    before, Positions.joined(positions)
                )
                result.notes += notes
        if not output:
            loans = pa.concat_tables(tables)
            result.by_loan = like(
                source, loans.sort_by("row") if book.sections[0].holdings else loans
            )
        return result

    [result] = book.settled(lambda: list(book.read(provide)))
    result.seconds = time.perf_counter() - started
    if report:
        from obligor.report.provision_page import write_provision_page

        write_provision_page(output_path(report), result)
    return result
