"""One pass over a book, which puts each batch through all scenarios."""

import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from obligor.book.loans import Loans, read_loans
from obligor.book.pieces import Piece
from obligor.columns.plausibility import Screen
from obligor.columns.source import Source
from obligor.scenarios.scenario import WEIGHTED, Scenario, at_once
from obligor.stress_testing.detail import LoanView
from obligor.stress_testing.layout import StressBook, Variant
from obligor.stress_testing.options import StressOptions, rater_for
from obligor.stress_testing.totals import HARDEST, Totals
from obligor.system.progress import Progress
from obligor.system.threads import run_overlapped
from obligor.tables.batch import Batch
from obligor.tables.source import BATCH_ROWS
from obligor_kernels.backend import Backend
from obligor_kernels.formulas import stress
from obligor_kernels.stress import block_pds, book_pds, stress_sums

STEPS_AT_ONCE = 256
Observer = Callable[[LoanView], None]


def stress_source(
    scenarios: Sequence[Scenario],
    options: StressOptions,
    source: Source,
    loans: Loans | None,
    backend: Backend,
    observer: Observer | None = None,
    progress: Progress | None = None,
) -> Totals:
    """With no `loans`, each row is a borrower and its loan. `observer` sees each batch and step."""

    def attempt() -> Totals:
        return _Stresser(scenarios, options, source, loans, backend, observer).run(progress)

    return attempt() if observer else source.with_retries(attempt)  # which cannot be taken back


def stress_piece(
    scenarios: Sequence[Scenario],
    options: StressOptions,
    piece: Piece,
    loans: Loans | None,
    backend: Backend,
) -> Totals:
    return stress_source(scenarios, options, piece.open(), loans, backend)


class _Stresser:
    def __init__(
        self,
        scenarios: Sequence[Scenario],
        options: StressOptions,
        source: Source,
        loans: Loans | None,
        backend: Backend,
        observer: Observer | None,
    ) -> None:
        self.scenarios, self.options, self.source = scenarios, options, source
        self.loans, self.backend, self.observer = loans, backend, observer
        self.rater = rater_for(source, options.book_over_lifetimes, backend)
        self.screen = Screen(source.columns, backend)
        self.steps = [(scenario, k) for scenario in scenarios for k in range(len(scenario.steps))]
        self.totals = Totals.empty(len(self.steps), len(options.scale.grades))
        self._weighted: Any = 0.0  # each loan's lifetime loss, over the batch's scenarios so far

    def run(self, progress: Progress | None) -> Totals:
        def compute(whole: Batch) -> None:
            for batch in whole.slices(BATCH_ROWS):
                self._add_batch(batch)
                if progress:
                    progress(self.totals.counts["rows"], self.source.progress)

        run_overlapped(self.source.stream(self.backend), compute)
        self.totals.notes = self.source.notes + self.screen.conclude()
        if self.rater:
            self.totals.notes += self.rater.conclude()
        return self.totals

    def _add_batch(self, batch: Batch) -> None:
        totals, book = self.totals, self._book_of(batch)
        totals.count(book.loans, book.grade, book.sectors, book.in_default)
        single = [k for k, (scenario, _) in enumerate(self.steps) if not scenario.years_per_period]
        for start in range(0, len(single), STEPS_AT_ONCE):
            self._add_steps(book, single[start : start + STEPS_AT_ONCE], 0.0)
        for k, (scenario, step) in enumerate(self.steps):
            if scenario.years_per_period:
                if not step:
                    book.survival[:] = 1.0
                self._add_steps(book, [k], scenario.years_per_period)
        weighted, self._weighted = self._weighted, 0.0
        if self.observer and np.ndim(weighted):
            unknown = np.full(len(book.pd), np.nan), np.full(len(book.loans), np.nan)
            self.observer(
                LoanView(book, totals.counts["rows"], at_once(WEIGHTED), 0, *unknown, weighted)
            )
        totals.counts.update(book.counts, rows=len(batch))

    def _book_of(self, batch: Batch) -> StressBook:
        source, options, before = self.source, self.options, self.totals.counts["rows"]
        if self.loans is None:
            loans = read_loans(source.columns, batch, options.terms, before, self.totals.counts)
        else:  # all rows were screened when the loans were gathered
            loans = self.loans.of_firms(before, before + len(batch))
            batch = (
                batch if len(loans.starts) == len(batch) else batch.take(loans.firm[loans.starts])
            )
        book = StressBook(source, batch, loans, self.rater, options, self.backend, before)
        if self.loans is None:
            self.screen.check(batch)
        return book

    def _add_steps(self, book: StressBook, steps: list[int], period: float) -> None:
        chosen = (self.steps[k] for k in steps)
        shocks = np.array([scenario.steps[k].table(book.sectors.names) for scenario, k in chosen])
        for work, alike in book.variants(shocks):
            variant = Variant(work, np.array(steps)[alike])
            lgd_shifts = shocks[alike, :, stress.LGD]
            sums = stress_sums(self.backend, work, book.settings._replace(period=period))
            self.totals.by_grade[variant.steps] += sums.by_grade
            for position, sector in enumerate(book.sectors.names):
                self.totals.by_sector[sector][variant.steps] += sums.by_sector[:, position]
            self._add_hardest(book, variant, sums.hardest)
            if self.observer or self.options.terms.with_lifetime:
                for position, shifts in enumerate(lgd_shifts):
                    self._follow_loans(book, variant, position, shifts)

    def _follow_loans(
        self, book: StressBook, variant: Variant, position: int, lgd_shifts: np.ndarray
    ) -> None:
        scenario, step = self.steps[number := variant.steps[position]]
        pds = book_pds(self.backend, variant.work, book.settings, position, book.blocks[:, 0])
        shifts = (
            lgd_shifts[book.sectors.codes[book.loans.borrower]]
            if np.ptp(lgd_shifts)
            else lgd_shifts[:1]
        )
        losses = None
        if self.options.terms.with_lifetime:
            if not step:
                book.lifetimes.start()
            length = scenario.years_per_period or 1.0
            book.lifetimes.advance(length, pds, shifts, self.options.downturn_lgd)
            losses = np.broadcast_to(np.nan, len(book.loans))
            if step == len(scenario.steps) - 1:
                self._add_lifetime(book, number, losses := book.lifetimes.finish())
                if scenario.weight is not None:
                    self._weighted = self._weighted + scenario.weight * losses
        if self.observer:
            pd = np.full(len(book.pd), np.nan)
            pd[book.rows] = self.backend.to_host(pds)
            first_row, lgd = self.totals.counts["rows"], book.lgds(pd, shifts)
            self.observer(LoanView(book, first_row, scenario, step, pd, lgd, losses))

    def _add_lifetime(self, book: StressBook, step: int, losses: np.ndarray) -> None:
        totals, losses, names = self.totals, book.loans.by_borrower(losses), book.sectors.names
        by_grade = np.bincount(book.grade, losses, len(totals.grade_census))
        totals.by_grade[step, :, stress.SUM_LIFETIME_LOSS] += by_grade[:-1]
        for name, loss in zip(
            names, np.bincount(book.sectors.codes, losses, len(names)), strict=True
        ):
            totals.by_sector[name][step, stress.SUM_LIFETIME_LOSS] += loss

    def _add_hardest(self, book: StressBook, variant: Variant, hardest: np.ndarray) -> None:
        """The hardest-hit firms are in the blocks whose own hardest hits are the largest."""
        bars = np.array([self.totals.bar(step) for step in variant.steps])
        blocks = np.argsort(-hardest, axis=1, kind="stable")[:, :HARDEST]
        scenarios, place = np.nonzero(np.take_along_axis(hardest, blocks, 1) > bars[:, None])
        blocks = blocks[scenarios, place]
        pd, hits = block_pds(self.backend, variant.work, book.settings, scenarios, blocks)
        rows, hits = book.firm_rows(blocks), np.nan_to_num(hits)
        top = np.argsort(-hits, axis=1, kind="stable")[:, :HARDEST]
        pair, rank = np.nonzero(np.take_along_axis(hits, top, 1) > bars[scenarios, None])
        pd, rows, hits = (values[pair, top[pair, rank]].tolist() for values in (pd, rows, hits))
        names = self.source.columns.firm_names(book.batch, rows)
        first_row = self.totals.counts["rows"] + 1
        firms = (
            {
                "firm_id": name,
                "row": first_row + int(book.loans.firm[book.loans.starts[row]]),
                "sector": book.sectors.names[book.sectors.codes[row]],
                "exposure": float(book.exposure[row]),
                "pd_before": float(book.pd[row]),
                "pd_after": after,
                "loss_increase": hit,
            }
            for name, row, after, hit in zip(names, rows, pd, hits, strict=True)
        )
        by_step = zip(variant.steps[scenarios[pair]], firms, strict=True)
        for step, group in itertools.groupby(by_step, operator.itemgetter(0)):
            self.totals.rank(step, [firm for _, firm in group])
