"""The borrowers that a simulation draws from, as they are today or under a scenario."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obligor.book.book import Book
from obligor.book.borrowers import Borrowers, Census
from obligor.book.keys import Keys
from obligor.book.passes import Findings, Pass
from obligor.errors import InputError
from obligor.scenarios.scenario import BASE, Scenario
from obligor.stress_testing.conclusion import stress_result, with_base
from obligor.stress_testing.detail import LoanView
from obligor.stress_testing.options import StressOptions
from obligor.stress_testing.stresser import stress_book
from obligor.tables.batch import Batch
from obligor.tables.values.names import spelling_notes, usual_spellings
from obligor.words import counted, some_of
from obligor_kernels.formulas.capital import asset_correlation


class Stressing(NamedTuple):
    """The scenario, or today's outlook, and the years over which a simulation follows the book."""

    scenario: Scenario
    options: StressOptions
    years: int | None  # None takes the scenario's whole length as one period

    @classmethod
    def of(
        cls, scenarios: Sequence[Scenario], downturn_lgd: bool, years: int | None
    ) -> "Stressing":
        if len(scenarios) != 1:
            names = some_of([scenario.name for scenario in scenarios], 8) or "none"
            raise InputError(f"A simulation takes one scenario, and --scenarios has {names}.")
        scenario = replace(scenarios[0], weight=None) if years else scenarios[0].headline()
        options = StressOptions(downturn_lgd=downturn_lgd, years_ahead=years or 0)
        return cls(scenario, options.covering([scenario]), years)

    @property
    def period_ends(self) -> list[float]:
        return list(range(1, self.years + 1)) if self.years else [self.scenario.headline_years]


class Prospects(NamedTuple):
    """The chances of default and the losses, each with a row for each period of the simulation."""

    chances: np.ndarray  # of each borrower's default in that period; NaN if it has no PD
    losses: np.ndarray  # of each loan, if its borrower defaults then


class Obligors(NamedTuple):
    borrowers: Borrowers  # with the PDs over all periods
    prospects: Prospects
    correlation: np.ndarray
    census: Census  # also counts the unmatched loans
    unit: str | None
    notes: list[str]


def read_obligors(
    book: Book,
    correlation: float | None,
    usual_correlation: float | None,
    stressing: Stressing | None,
) -> Obligors:
    """Read the book's borrowers, with their PDs, losses and asset correlations.

    `correlation`, if given, applies to all borrowers. Otherwise `usual_correlation` applies to
    those that have none in a column.
    """
    [(today, findings)] = book.read(_borrowers)
    today, respelt = _with_sectors_unified(today)
    if today.in_default.any() and np.isnan(today.pd).all():
        raise InputError(f"No firm of {book.source.label} is left to simulate: all are in default.")
    loadings, remarks = _correlations(book, today, correlation, usual_correlation, findings)
    prospects, of_scenario = Prospects(today.pd[None], today.loans.loss_on_default[None]), None
    if stressing:
        prospects, of_scenario = _stressed(book, today, stressing)
    borrowers = replace(today, pd=np.minimum(prospects.chances.sum(axis=0), 1.0))
    everyone = filter(None, [borrowers, book.gathered.unmatched])
    census = Census.total([Census(), *(each.census() for each in everyone)])
    unit, notes = book.conclude(findings, census)
    book.check_some_loss(findings, census)
    notes = notes + spelling_notes("sector", respelt) if of_scenario is None else of_scenario
    return Obligors(borrowers, prospects, loadings, census, unit, notes + remarks)


def _correlations(
    book: Book, today: Borrowers, given: float | None, usual: float | None, findings: Findings
) -> tuple[np.ndarray, list[str]]:
    if given is not None:
        return np.full(len(today), given), []
    others = usual
    if usual is None:
        others = asset_correlation(today.pd, today.traits.relief(findings.assumptions))
    if (own := today.traits.numbers.get("correlation")) is None:
        return np.broadcast_to(np.asarray(others), len(today)), []
    if len(wrong := np.flatnonzero((own < 0) | (own >= 1))):
        raise InputError(
            f"The correlation in row {today.rows[wrong[0]] + 1:,} of {book.source.label} is "
            f"{own[wrong[0]]:g}, and must be a fraction from 0 to below 1. Correct it, or give one "
            "for all with --correlation."
        )
    note = f"The column correlation gives ρ for {counted(int((own >= 0).sum()), 'borrower')}"
    if lacking := int(np.isnan(own).sum()):
        whose = "Basel's" if usual is None else "the link's"
        note += f", and {whose} stands in for the other {lacking:,}"
    return np.where(np.isnan(own), np.asarray(others), own), [
        f"{note}. --correlation gives one for all."
    ]


def drawing_order(book: Book, leads: Batch, obligors: Obligors) -> np.ndarray:
    """Return the borrowers that have a PD, in an order that does not depend on that of the rows."""
    borrowers = obligors.borrowers
    hashes, _ = Keys.of(book.source.columns, leads).hashes()
    order = np.argsort(hashes)
    if (np.diff(hashes[order]) == 0).any():  # borrowers without a name are ordered by their figures
        order = np.lexsort((obligors.correlation, borrowers.loss_on_default, borrowers.pd, hashes))
    return order[~np.isnan(borrowers.pd[order])]


def _borrowers(reading: Pass) -> tuple[Borrowers, Findings]:
    parts = [(each.borrowers, each.batch.first_row) for each in reading.borrowers()]
    borrowers, first_rows = zip(*parts, strict=True)
    return Borrowers.joined(borrowers, first_rows), reading.conclude()


def _with_sectors_unified(borrowers: Borrowers) -> tuple[Borrowers, dict[str, str]]:
    traits, names = borrowers.traits, borrowers.traits.sector_names
    firms = np.bincount(traits.sector, minlength=len(names)).tolist()
    usual = usual_spellings(dict(zip(names, firms, strict=True)))
    codes = np.array([names.index(usual[n]) if n in usual else k for k, n in enumerate(names)])
    traits = replace(traits, sector=codes[traits.sector]).at(slice(None))
    return replace(borrowers, traits=traits), usual


def _stressed(book: Book, today: Borrowers, stressing: Stressing) -> tuple[Prospects, list[str]]:
    """Return the prospects under the scenario, and the notes of the stress test."""
    scenario, options, ends = stressing.scenario, stressing.options, stressing.period_ends
    chances, losses = (
        np.full((len(ends), len(today)), np.nan),
        np.zeros((len(ends), len(today.loans))),
    )
    lead_rows = today.rows

    def add(view: LoanView) -> None:
        if view.scenario.name != scenario.name or view.step:
            return
        batch = view.book
        first = np.searchsorted(lead_rows, batch.batch.first_row)
        own = chances[:, first : first + len(view.pd)]
        first_loan = np.searchsorted(today.loans.firm, batch.batch.first_row)
        lost = losses[:, first_loan : first_loan + len(batch.loans)]
        if not options.follows_loans:
            own[:], lost[:] = view.pd, np.fmax(batch.loans.ead * view.lgd, 0.0)
            return
        assert view.course is not None
        own[:, batch.rows] = batch.lifetimes.default_chances(view.course, ends)
        expected, of_loans = (
            batch.lifetimes.losses(view.course, ends, whole_life=False).by_slot,
            own[:, batch.loans.borrower],
        )
        np.divide(expected, of_loans, lost, where=of_loans > 0)

    scenarios = [] if scenario.name == BASE else [scenario]
    # `add` writes each batch to its own place, so it can see a batch twice.
    totals = book.with_retries(lambda: stress_book(book, with_base(scenarios), options, add))
    return Prospects(chances, losses), stress_result(book, totals, scenarios, options).notes
