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
from obligor.words import some_of
from obligor_kernels.formulas.capital import asset_correlation
from obligor_kernels.formulas.loans import period_survival


class Stressing(NamedTuple):
    scenario: Scenario
    options: StressOptions

    @classmethod
    def of(cls, scenarios: Sequence[Scenario], options: StressOptions) -> "Stressing":
        if len(scenarios) != 1:
            names = some_of([scenario.name for scenario in scenarios], 8) or "none"
            raise InputError(f"A simulation takes one scenario, and --scenarios has {names}.")
        return cls(scenarios[0].headline(), options)


class Obligors(NamedTuple):
    borrowers: Borrowers  # with the PDs and LGDs of the scenario, if there is one
    correlation: np.ndarray
    census: Census  # which counts the unmatched loans too
    unit: str | None
    notes: list[str]


def read_obligors(book: Book, correlation: float | None, stressing: Stressing | None) -> Obligors:
    [(today, findings)] = book.read(_borrowers)
    today, respelt = _with_sectors_unified(today)
    if today.in_default.any() and np.isnan(today.pd).all():
        raise InputError(f"No firm of {book.source.label} is left to simulate: all are in default.")
    loadings = np.full(len(today), correlation)
    if correlation is None:
        loadings = asset_correlation(today.pd, today.traits.relief(findings.assumptions))
    borrowers, of_scenario = _stressed(book, today, stressing) if stressing else (today, None)
    everyone = filter(None, [borrowers, book.gathered.unmatched])
    census = Census.total([Census(), *(each.census() for each in everyone)])
    unit, notes = book.conclude(findings, census)
    book.check_some_loss(findings, census)
    notes = notes + spelling_notes("sector", respelt) if of_scenario is None else of_scenario
    return Obligors(borrowers, loadings, census, unit, notes)


def drawing_order(book: Book, leads: Batch, obligors: Obligors) -> np.ndarray:
    """Return the borrowers that have a PD, in an order that does not depend on that of the rows."""
    borrowers = obligors.borrowers
    hashes, _ = Keys.of(book.source.columns, leads).hashes()
    order = np.argsort(hashes)
    if (np.diff(hashes[order]) == 0).any():  # borrowers with no name go by their figures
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


def _stressed(book: Book, today: Borrowers, stressing: Stressing) -> tuple[Borrowers, list[str]]:
    """Return the borrowers with their PDs over the whole path, and the notes of the stress test.

    A loan's LGD is its mean over the periods in which its borrower may default.
    """
    (scenario, options), loans = stressing, today.loans
    pd, lost, lead_rows = np.zeros(len(today)), np.zeros(len(loans)), today.rows

    def add(view: LoanView) -> None:
        if view.scenario.name == BASE:
            return
        own, years = view.book.loans, view.scenario.years_per_period
        first = np.searchsorted(lead_rows, view.book.batch.first_row)
        first_loan = np.searchsorted(loans.firm, view.book.batch.first_row)
        so_far = pd[first : first + len(view.pd)]
        with np.errstate(divide="ignore"):
            chance = 1 - period_survival(view.pd, years) if years else view.pd
        defaulting = (1 - so_far) * chance
        so_far += defaulting
        lost[first_loan : first_loan + len(own)] += defaulting[own.borrower] * view.lgd

    totals = stress_book(book, with_base([scenario]), options, add)
    of_loans = pd[loans.borrower]
    lgd = np.divide(lost, of_loans, np.array(loans.lgd), where=of_loans > 0)
    notes = stress_result(book, totals, [scenario], options).notes
    return replace(today, pd=pd, loans=replace(loans, lgd=lgd)), notes
