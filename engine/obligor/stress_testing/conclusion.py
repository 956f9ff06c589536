"""Turning the totals of a stress test into its result and its notes."""

from collections.abc import Collection, Sequence

from obligor.book.book import Book
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.scenarios.scenario import BASE, Scenario, at_once
from obligor.stress_testing.options import StressOptions
from obligor.stress_testing.reach import reach_notes
from obligor.stress_testing.result import StressResult
from obligor.stress_testing.rows import scenario_rows, summary_row
from obligor.stress_testing.totals import Totals
from obligor.tables.values.names import loose, spelling_notes
from obligor.words import counted, suggestion
from obligor_kernels.formulas.stress import SUM_UNSOLVED


def with_base(scenarios: Sequence[Scenario]) -> list[Scenario]:
    return [at_once(BASE), *scenarios]


def stress_result(
    book: Book, totals: Totals, scenarios: Sequence[Scenario], options: StressOptions
) -> StressResult:
    """Return the result, from the totals of `with_base(scenarios)`."""
    if book.gathered.unmatched:
        totals.count(book.gathered.unmatched)
    unit, notes = book.conclude(totals.findings, totals.census)
    book.check_some_loss(totals.findings, totals.census)
    totals.take_base_from_census()
    respelt = totals.unify_sectors() | matched_sectors(scenarios, totals.sector_census, book.source)
    notes += spelling_notes("sector", respelt)
    notes += [note for scenario in scenarios for note in scenario.doubts()]
    if unsolved := int(totals.by_grade[..., SUM_UNSOLVED].sum()):
        notes.append(
            f"In {counted(unsolved, 'case')} a shock left no solution, so today's PD stands."
        )
    if not book.rater.is_one_year:
        notes.append("Capital and hazards take each PD as one year's, whatever its horizon.")
    everything, scale = with_base(scenarios), book.scoring.grading
    rows = scenario_rows(totals, everything, scale, options.with_lifetime)
    summary = list(map(summary_row, everything, rows))
    weighted = [
        row["weight"] * row["lifetime_loss"] for row in summary if row["weight"] is not None
    ]
    return StressResult(
        input=book.source.label,
        method=book.rater.description,
        device=book.workers.description,
        grades=scale.grades,
        scenarios=[row for steps in rows for row in steps],
        notes=list(dict.fromkeys(notes + reach_notes(scenarios, totals.reach, book.rater))),
        summary=summary,
        lifetime_loss=sum(weighted) if weighted else None,
        unit=unit,
        pd_sources=totals.reach.pd_sources,
    )


def matched_sectors(
    scenarios: Sequence[Scenario], sectors: Collection[str], source: Source
) -> dict[str, str]:
    """Return the book's spelling of each sector that a scenario spells differently.

    A shocked sector that the book lacks is an error.
    """
    in_book, respelt = {loose(name): name for name in sectors}, dict[str, str]()
    for scenario in scenarios:
        shocked = [sector for step in scenario.steps for sector in step.by_sector]
        if unknown := [name for name in shocked if loose(name) not in in_book]:
            sector = unknown[0]
            source.columns.require("sector", f"the scenario {scenario.name!r}")
            known = sorted(sectors)
            raise InputError(
                f"The scenario {scenario.name!r} shocks the sector {sector!r}, which no firm is in."
                f"{suggestion(sector, known)} The sectors are: {', '.join(known[:30])}."
            )
        respelt |= {name: in_book[loose(name)] for name in shocked if name not in sectors}
    return respelt
