"""The borrowers and loans that a simulation draws from, as they are today or under a scenario."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obligor.book.basel_inputs import basel_notes, read_relief
from obligor.book.borrowers import Borrowers, Keys, Tape
from obligor.book.exposures import (
    LoanTerms,
    Sectors,
    assumption_notes,
    bounded,
    check_some_exposure,
    gap_notes,
    read_sectors,
)
from obligor.book.fx import report_currency, unit_in_words
from obligor.book.gathering import gather_loans
from obligor.book.loans import Loans, read_loans
from obligor.columns.plausibility import Screen
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.scenarios.scenario import BASE, Scenario, at_once
from obligor.stress_testing.conclusion import stress_result
from obligor.stress_testing.detail import LoanView
from obligor.stress_testing.options import StressOptions
from obligor.stress_testing.stresser import stress_source
from obligor.system.workers import Workers
from obligor.tables.batch import Batch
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
        [scenario] = scenarios
        steps = scenario.steps[: scenario.headline_steps]
        return cls(replace(scenario, steps=steps, weight=None), options)


class _UnderScenario:
    """PDs by the book's rows, and expected shares lost by the loans' rows, over the whole path."""

    def __init__(self, firms: int, loans: int) -> None:
        self.today, self.pd, self._lost = np.full(firms, np.nan), np.zeros(firms), np.zeros(loans)

    def add(self, view: LoanView) -> None:
        if view.scenario.name != BASE:
            loans, years = view.book.loans, view.scenario.years_per_period
            firms = view.first_row + loans.firm[loans.starts]
            with np.errstate(divide="ignore"):
                chance = 1 - period_survival(view.pd, years) if years else view.pd
            defaulting = (1 - self.pd[firms]) * chance
            self.today[firms] = view.book.pd
            self.pd[firms] += defaulting
            self._lost[loans.row] += defaulting[loans.borrower] * view.lgd

    def lgds(self, loans: Loans) -> np.ndarray:
        """The mean over the periods in which the borrower may default."""
        pd = self.pd[loans.firm]
        return np.divide(self._lost[loans.row], pd, np.array(loans.lgd), where=pd > 0)


@dataclass
class SimulatedBook:
    """Arrays have a value for each borrower. One in default has no `pd`."""

    loans: Loans
    strays: Loans
    rows: np.ndarray  # of the book
    pd: np.ndarray
    correlation: np.ndarray
    in_default: np.ndarray
    sectors: Sectors
    unit: str | None
    notes: list[str]

    @classmethod
    def read(
        cls,
        table: Source,
        batch: Batch,
        tape: Tape | None,
        terms: LoanTerms,
        correlation: float | None,
        stressing: Stressing | None,
        workers: Workers,
    ) -> "SimulatedBook":
        columns, counts = table.columns, Counter(tape.counts if tape else {})
        notes = tape.notes_beside(columns) if tape else []
        given = tape.loans if tape else read_loans(columns, batch, terms, 0, counts)
        if stressing:
            under = _UnderScenario(len(batch), len(given))
            notes = _stress(table, tape, stressing, under, workers)
            today, pd = under.today, np.where(np.isnan(under.today), np.nan, under.pd)
        elif columns.find("pd"):
            today = pd = bounded(columns, batch, "pd", np.nan, 1)
        else:
            raise columns.lacking(["pd"], "a simulation", " Run obligor score on it first.")
        has_flags = columns.find("in_default")
        flagged = columns.flags(batch, "in_default") if has_flags else np.zeros(len(batch), bool)
        borrowers = Borrowers(Keys.of(columns, batch), np.where(flagged, 1.0, today))
        loans, strays, found = borrowers.with_tape(tape) if tape else borrowers.with_own(given)
        loans = replace(loans, lgd=under.lgds(loans)) if stressing else loans
        rows = loans.firm[loans.starts]
        in_default = flagged[rows] | loans.by_borrower(loans.in_default)
        pd, of_loans = np.where(in_default, np.nan, pd[rows]), tape.columns if tape else columns
        if in_default.any() and np.isnan(pd).all():
            raise InputError(f"No firm of {table.label} is left to simulate: all are in default.")
        check_some_exposure(table.label, len(given), int(np.sum(pd >= 0)), counts["incomplete"])
        unit = unit_in_words(of_loans, report_currency(counts, terms.fx, of_loans.label))
        loadings = np.full(len(rows), correlation)
        if correlation is None:
            loadings = asset_correlation(today[rows], read_relief(columns, batch, 0, counts)[rows])
        codes, names = read_sectors(columns, batch, is_whole=True)
        book = cls(
            loans, strays, rows, pd, loadings, in_default, Sectors(codes[rows], names), unit, notes
        )
        if not stressing:
            notes += Screen.whole(columns, batch) + table.notes + of_loans.notes + found
            notes += assumption_notes(of_loans, terms.lgd) + basel_notes(counts)
            notes += gap_notes(*book.without_pd(), counts["incomplete"])
        return book

    def without_pd(self) -> tuple[int, float]:
        """The firms, and their exposure."""
        firms, exposure, _ = self._apart(np.isnan(self.pd) & ~self.in_default, strays_default=False)
        return firms, exposure

    def defaulted(self) -> tuple[int, float, float]:
        """The firms, their exposure and their loss."""
        return self._apart(self.in_default, strays_default=True)

    def _apart(self, chosen: np.ndarray, strays_default: bool) -> tuple[int, float, float]:
        strays = self.strays.by_borrower(self.strays.in_default) == strays_default
        firms, exposure, loss = 0, 0.0, 0.0
        for loans, some in (self.loans, chosen), (self.strays, strays):
            firms += int(some.sum())
            exposure += float(loans.by_borrower(loans.exposure)[some].sum())
            loss += float(loans.by_borrower(loans.loss_in_default)[some].sum())
        return firms, exposure, loss


def _stress(
    table: Source, tape: Tape | None, stressing: Stressing, under: _UnderScenario, workers: Workers
) -> list[str]:
    """In this process, as the book is in its memory. Gives the notes."""
    (scenario, options), here = stressing, Workers(workers.device, workers.threads)
    gathered = gather_loans([lambda: table], tape, options, here)
    steps, [loans] = [at_once(BASE), scenario], gathered.loans
    [totals] = here.results(
        [lambda backend: stress_source(steps, options, table, loans, backend, under.add)]
    )
    return stress_result(totals, [scenario], options, table, gathered, "").notes
