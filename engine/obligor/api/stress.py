"""`obligor.stress`: a book under scenarios."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any, Unpack, get_args

from obligor.devices import Device
from obligor.errors import InputError, check_choice, counted, suggestion, warn_of
from obligor.market.snapshot import Drift, MarketOptions, Method
from obligor.portfolio.exposures import check_something_at_stake, gap_notes, stake_notes
from obligor.portfolio.reverse import reverse_stress
from obligor.portfolio.scenario_files import read_scenarios
from obligor.portfolio.scenarios import BASE, STATEMENT_SHOCKS, Scenario, at_once
from obligor.portfolio.stress_book import StressOptions, rater_for
from obligor.portfolio.stress_pass import stress_piece, stress_source
from obligor.portfolio.stress_result import Grouping, StressResult, scenario_rows
from obligor.portfolio.stress_totals import (
    EXPOSURE_WITHOUT_PD,
    FIRMS,
    FIRMS_WITHOUT_PD,
    Totals,
)
from obligor.progress import Progress
from obligor.scoring.rater import BookOptions, BookRater
from obligor.tables.frames import like
from obligor.tables.opening import PathLike, open_source
from obligor.tables.options import Reading, ReadOptions
from obligor.tables.pieces import PIECE_ROWS, pieces_of
from obligor.tables.sinks import check_outputs, open_sink, write_table
from obligor.tables.source import Source
from obligor.workers import connect
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.formulas.stress import SUM_UNSOLVED


def stress(
    source: Any,
    output: PathLike | None = None,
    *,
    scenarios: Any = None,
    by: Grouping | None = None,
    detail: PathLike | None = None,
    reverse: float | None = None,
    sensitivities: Mapping[str, float] | None = None,
    model: Any = None,
    model_only: bool = False,
    scale: Any = None,
    lgd: float | None = None,
    pd_floor: float = 0.0005,
    method: Method = "solve",
    drift: Drift | None = None,
    rate: float | None = None,
    long_debt_weight: float = 0.5,
    report: PathLike | None = None,
    scheduler: str | None = None,
    device: Device = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Any:
    """PD, expected loss, capital and migration of the book in `source`, under each scenario.

    `scenarios` is a built-in name, a path, a frame or a mapping, or a list of them; by default all
    the built-in ones. Without `output` the result is a frame of the kind of `source`, with a row
    for each scenario and period, and for each sector or rating if `by` says so. With `output`, or
    with `reverse`, the result is the whole account. The arguments are the options of the command.
    """
    started = time.perf_counter()
    check_choice("by", by or "sector", get_args(Grouping))
    if reverse is not None and not 0 < reverse < math.inf:
        raise InputError(f"--reverse is a loss above zero, in the unit of ead, not {reverse}.")
    if detail and scheduler:
        raise InputError("--detail is written by one process. Leave out --scheduler or --detail.")
    named = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    check_outputs([source, model, scale, *named], output, detail, report)
    market = MarketOptions(method, drift, None, rate, long_debt_weight)
    options = StressOptions(BookOptions.of(market, model, model_only, scale), lgd, pd_floor)
    chosen = read_scenarios(scenarios, sensitivities or {})
    table = open_source(source, ReadOptions.of(reading))
    with contextlib.ExitStack() as stack:
        workers = stack.enter_context(connect(scheduler, device, threads))
        write = stack.enter_context(open_sink(Path(detail))) if detail else None
        if write:
            table.settle()

        def run(some: Sequence[Scenario], detail: Callable[[Any], None] | None = None) -> Totals:
            jobs = [lambda backend: stress_source(some, options, table, backend, detail, progress)]
            if scheduler:
                # A frame travels as Arrow: a cuDF one would need a GPU on the scheduler.
                origin = table.whole().to_arrow() if table.is_frame else source
                rows = PIECE_ROWS if options.book.row_by_row else None
                pieces = pieces_of(origin, table.options, rows)
                jobs = [partial(stress_piece, some, options, piece) for piece in pieces]
            return reduce(Totals.add, workers.results(jobs))

        totals = run([at_once(BASE), *chosen], write)
        result = stress_result(totals, chosen, options, table, workers.description)
        if reverse is not None:
            result.reverse = reverse_stress(chosen, reverse, run)
    result.seconds = time.perf_counter() - started
    if report is not None:
        from obligor.report.stress_page import write_stress_page

        write_stress_page(Path(report), result)
    if output is not None:
        write_table(result.table(by), Path(output))
    elif reverse is None:
        warn_of(result.notes)
        return like(source, result.table(by))
    return result


def stress_result(
    totals: Totals,
    scenarios: Sequence[Scenario],
    options: StressOptions,
    source: Source,
    device: str,
) -> StressResult:
    """`totals` are those of the base and then of `scenarios`."""
    rater = rater_for(source, options.book, HOST)
    with_pd = int(totals.grade_census[:, FIRMS].sum())
    check_something_at_stake(
        source.label, totals.counts["rows"], with_pd, totals.counts["incomplete"]
    )
    _check_sectors(scenarios, totals, source)
    notes = totals.notes + stake_notes(source.columns, options.lgd) + _coverage_notes(totals)
    if rater and not rater.is_one_year:
        notes += [
            *rater.notes,
            "Capital and hazards take each PD as one year's, whatever its horizon.",
        ]
    rows = scenario_rows(totals, [at_once(BASE), *scenarios], options.scale.grades)
    return StressResult(
        input=source.label,
        method=rater.description if rater else "the pd column",
        device=device,
        grades=options.scale.grades,
        scenarios=rows,
        notes=notes + _reach_notes(scenarios, totals, rater),
    )


def _check_sectors(scenarios: Sequence[Scenario], totals: Totals, source: Source) -> None:
    for scenario in scenarios:
        shocked = {sector for step in scenario.steps for sector in step.by_sector}
        for sector in shocked - totals.sector_census.keys():
            source.columns.require("sector", f"the scenario {scenario.name!r}")
            known = sorted(totals.sector_census)
            raise InputError(
                f"The scenario {scenario.name!r} shocks the sector {sector!r}, which no firm is in."
                f"{suggestion(sector, known)} The sectors are: {', '.join(known[:30])}."
            )


def _coverage_notes(totals: Totals) -> list[str]:
    unscored, counts = totals.grade_census[-1], totals.counts
    unsolved = int(totals.by_grade[..., SUM_UNSOLVED].sum())
    notes = gap_notes(
        int(unscored[FIRMS_WITHOUT_PD]), unscored[EXPOSURE_WITHOUT_PD], counts["incomplete"]
    )
    if counts["recomputed"]:
        notes.append(
            f"For {counted(counts['recomputed'], 'firm')} the pd column differs from the PD "
            "computed here, which is used. Give the options that the book was scored with."
        )
    if unsolved:
        notes.append(
            f"In {counted(unsolved, 'case')} a shock left no solution, so today's PD stands."
        )
    return notes


def _reach_notes(
    scenarios: Sequence[Scenario], totals: Totals, rater: BookRater | None
) -> list[str]:
    """Which firms the scenarios cannot move."""
    used = {name for scenario in scenarios for name, size in scenario.sizes() if size}
    items = rater.model.reader.items if rater and rater.model else []
    idle = [
        shock for shock, item in STATEMENT_SHOCKS.items() if shock in used and item not in items
    ]
    notes = []
    if idle and totals.counts["market"] < totals.counts["rows"]:
        notes.append(
            f"No effect from {', '.join(idle)}, as no --model is given that reads those items."
        )
    unlisted = totals.counts["model"] + totals.counts["column"]
    if unlisted and any(name not in STATEMENT_SHOCKS and "factor" not in name for name in used):
        notes.append(
            "Shocks to equity, assets, volatility, debt and rates do not reach the "
            f"{counted(unlisted, 'firm')} with no market PD. Factor shifts do, and statement "
            "shocks through a model."
        )
    return notes
