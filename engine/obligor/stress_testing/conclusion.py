"""From the totals of a stress test to its result, with what the reader should know."""

from collections.abc import Sequence

from obligor.book.basel_inputs import basel_notes
from obligor.book.exposures import assumption_notes, check_some_exposure, gap_notes
from obligor.book.fx import report_currency, unit_in_words
from obligor.book.gathering import Gathered
from obligor.book.rater import BookRater
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.scenarios.model_shocks import felt_shocks
from obligor.scenarios.scenario import BASE, MARKET_SHOCKS, STATEMENT_SHOCKS, Scenario, at_once
from obligor.stress_testing.lifetime import lifetime_notes
from obligor.stress_testing.options import StressOptions, rater_for
from obligor.stress_testing.result import StressResult
from obligor.stress_testing.rows import scenario_rows, summary_row
from obligor.stress_testing.totals import (
    EXPOSURE_WITHOUT_PD,
    FIRMS,
    FIRMS_IN_DEFAULT,
    FIRMS_WITHOUT_PD,
    Totals,
)
from obligor.tables.values.names import loose, spelling_notes
from obligor.words import counted, suggestion
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.formulas.stress import SUM_UNSOLVED

_WITH_EBIT = ("ebitda_shock", "net_income_shock")


def stress_result(
    totals: Totals,
    scenarios: Sequence[Scenario],
    options: StressOptions,
    source: Source,
    gathered: Gathered,
    device: str,
) -> StressResult:
    """`totals` are those of the base and then of `scenarios`."""
    rater, terms, counts = rater_for(source, options.book, HOST), options.terms, totals.counts
    of_loans = gathered.tape or source.columns
    counts.update(gathered.counts)
    if gathered.strays:
        totals.count_strays(gathered.strays)
    with_pd = int(totals.grade_census[:, [FIRMS, FIRMS_IN_DEFAULT]].sum())
    check_some_exposure(source.label, counts["loans"], with_pd, counts["incomplete"])
    currency = report_currency(counts, terms.fx, of_loans.label)
    respelt = totals.unify_sectors() | _matched_sectors(scenarios, totals, source)
    notes = [*totals.notes, *gathered.notes, *spelling_notes("sector", respelt)]
    notes += [note for scenario in scenarios for note in scenario.doubts()]
    notes += assumption_notes(of_loans, terms.lgd) + basel_notes(counts) + lifetime_notes(counts)
    notes += _coverage_notes(totals)
    if rater and not rater.is_one_year:
        notes.append("Capital and hazards take each PD as one year's, whatever its horizon.")
    everything = [at_once(BASE), *scenarios]
    rows = scenario_rows(totals, everything, options.scale, terms.with_lifetime)
    summary = list(map(summary_row, everything, rows))
    weighted = [
        row["weight"] * row["lifetime_loss"] for row in summary if row["weight"] is not None
    ]
    return StressResult(
        input=source.label,
        method=rater.description if rater else "the pd column",
        device=device,
        grades=options.scale.grades,
        scenarios=[row for steps in rows for row in steps],
        notes=list(dict.fromkeys(notes + _reach_notes(scenarios, totals, rater))),
        summary=summary,
        lifetime_loss=sum(weighted) if weighted else None,
        unit=unit_in_words(of_loans, currency),
    )


def _matched_sectors(
    scenarios: Sequence[Scenario], totals: Totals, source: Source
) -> dict[str, str]:
    """The sectors that scenarios spell otherwise than the book. One that it lacks is an error."""
    in_book, respelt = {loose(name): name for name in totals.sector_census}, dict[str, str]()
    for scenario in scenarios:
        shocked = [sector for step in scenario.steps for sector in step.by_sector]
        if unknown := [name for name in shocked if loose(name) not in in_book]:
            sector = unknown[0]
            source.columns.require("sector", f"the scenario {scenario.name!r}")
            known = sorted(totals.sector_census)
            raise InputError(
                f"The scenario {scenario.name!r} shocks the sector {sector!r}, which no firm is in."
                f"{suggestion(sector, known)} The sectors are: {', '.join(known[:30])}."
            )
        respelt |= {
            name: in_book[loose(name)] for name in shocked if name not in totals.sector_census
        }
    return respelt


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
    counts, model, notes = totals.counts, rater.model if rater else None, []
    felt = felt_shocks(model.reader, bool(rater and rater.market)) if model else []
    idle = [shock for shock in STATEMENT_SHOCKS if shock in used and shock not in felt]
    if idle and counts["market"] < totals.grade_census[:, [FIRMS, FIRMS_WITHOUT_PD]].sum():
        notes.append(
            f"No effect from {', '.join(idle)}, as no --model is given that reads those items."
        )
    if "ebit_shock" in used and (unmoved := [s for s in _WITH_EBIT if s in felt and s not in used]):
        notes.append(
            f"ebit_shock moves ebit alone, and the model reads more of the income. Add "
            f"{' and '.join(unmoved)}."
        )
    if "market_shock" in used and (count := counts["no_beta"]):
        notes.append(f"No beta for {counted(count, 'listed firm')}, so market_shock takes 1 there.")
    of_market = [name for name in MARKET_SHOCKS if name in used]
    idle = [shock for shock in of_market if shock not in felt]
    if idle and (count := counts["listed"] - counts["market"]):
        notes.append(
            f"No effect from {', '.join(idle)} on the {counted(count, 'listed firm')} with the "
            "model's PD, which does not depend on that."
        )
    unlisted = counts["market"] + counts["model"] + counts["column"] - counts["listed"]
    if unlisted and set(of_market) - {"debt_shock"}.intersection(felt):
        shocks = "volatility and rates" if "debt_shock" in felt else "volatility, debt and rates"
        notes.append(
            f"Shocks to equity, assets, {shocks} do not reach the {counted(unlisted, 'firm')} with "
            "no market PD. Factor shifts do, and statement shocks through a model."
        )
    return notes
