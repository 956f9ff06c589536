"""From the totals of a stress test to its result, with what the reader should know."""

from collections.abc import Sequence

from obligor.errors import InputError, first_unknown
from obligor.portfolio.exposures import assumption_notes, check_some_exposure, gap_notes
from obligor.portfolio.scenarios import BASE, STATEMENT_SHOCKS, Scenario, at_once
from obligor.portfolio.stress_book import StressOptions, rater_for
from obligor.portfolio.stress_result import StressResult, scenario_rows
from obligor.portfolio.stress_totals import EXPOSURE_WITHOUT_PD, FIRMS, FIRMS_WITHOUT_PD, Totals
from obligor.scoring.rater import BookRater
from obligor.tables.source import Source
from obligor.words import counted, suggestion
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.formulas.stress import SUM_UNSOLVED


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
    check_some_exposure(source.label, totals.counts["rows"], with_pd, totals.counts["incomplete"])
    _check_sectors(scenarios, totals, source)
    notes = totals.notes + assumption_notes(source.columns, options.lgd) + _coverage_notes(totals)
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
        shocked = [sector for step in scenario.steps for sector in step.by_sector]
        if sector := first_unknown(shocked, totals.sector_census):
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
