"""One pass over a book, which puts each batch through all scenarios."""

import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce

import numpy as np

from obligor.book.book import Book
from obligor.book.passes import Pass
from obligor.scenarios.scenario import WEIGHTED, Scenario, at_once
from obligor.stress_testing.detail import LoanView
from obligor.stress_testing.layout import StressBatch, Variant
from obligor.stress_testing.options import StressOptions
from obligor.stress_testing.totals import HARDEST, HardHit, Totals
from obligor.system.progress import Progress
from obligor_kernels.formulas import stress
from obligor_kernels.formulas.shocks import LGD
from obligor_kernels.stress import Stressed, block_pds

STEPS_AT_ONCE = 256
Observer = Callable[[LoanView], None]


def stress_book(
    book: Book,
    scenarios: Sequence[Scenario],
    options: StressOptions,
    observer: Observer | None = None,
    progress: Progress | None = None,
) -> Totals:
    """Stress the whole book, and return the sums of each step.

    `observer` sees each batch under each step. With an observer there is no retry, which would show
    it a batch twice.
    """
    job = partial(stress_pass, scenarios, options, observer=observer, progress=progress)
    return reduce(Totals.add, book.read(job, retries=observer is None))


def stress_pass(
    scenarios: Sequence[Scenario],
    options: StressOptions,
    reading: Pass,
    observer: Observer | None = None,
    progress: Progress | None = None,
) -> Totals:
    stresser = _Stresser(scenarios, options, reading, observer)
    for rated in reading.borrowers():
        stresser.add_batch(StressBatch(reading, rated, options))
        if progress:
            progress(reading.findings.rows, reading.source.progress)
    reading.conclude()
    return stresser.totals


class _Stresser:
    def __init__(
        self,
        scenarios: Sequence[Scenario],
        options: StressOptions,
        reading: Pass,
        observer: Observer | None,
    ) -> None:
        self.options, self.observer = options, observer
        self.columns, self.backend = reading.columns, reading.backend
        self.steps = [(scenario, k) for scenario in scenarios for k in range(len(scenario.steps))]
        self.totals = Totals.empty(len(self.steps), len(reading.section.scoring.grading.grades))
        self.totals.findings = reading.findings
        self._weighted: list[np.ndarray] = []  # each loan's lifetime loss, times each weight

    def add_batch(self, book: StressBatch) -> None:
        self.totals.count(book.borrowers, book.grade)
        self.totals.reach.add(book.reach)
        single = [k for k, (scenario, _) in enumerate(self.steps) if not scenario.years_per_period]
        follows_singles = self.observer or self.options.with_lifetime
        for start in range(0, len(single), STEPS_AT_ONCE):
            for variant in self._summed(book, single[start : start + STEPS_AT_ONCE]):
                for position, number in enumerate(variant.steps if follows_singles else ()):
                    self._follow_loans(book, number, {0: book.pds_of(variant, position)})
        for first, (scenario, step) in enumerate(self.steps):
            if scenario.years_per_period and not step:
                pds = {
                    number - first: book.pds_of(variant, position)
                    for variant in self._summed(book, range(first, first + len(scenario.steps)))
                    for position, number in enumerate(variant.steps.tolist())
                }
                self._follow_loans(book, first, pds)
        weighted, self._weighted = self._weighted, []
        if self.observer and weighted:
            unknown = np.full(len(book.borrowers), np.nan), np.full(len(book.loans), np.nan)
            self.observer(LoanView(book, at_once(WEIGHTED), 0, *unknown, np.sum(weighted, axis=0)))

    def _summed(self, book: StressBatch, steps: Sequence[int]) -> Iterator[Variant]:
        """Add the one-year figures of these steps, and yield each variant.

        A variant is valid only until the next one is yielded.
        """
        chosen = (self.steps[k] for k in steps)
        for variant in book.variants(book.shocks_of(scenario.steps[k] for scenario, k in chosen)):
            variant, sums = variant._replace(steps=np.array(steps)[variant.steps]), variant.sums
            self.totals.by_grade[variant.steps] += sums.by_grade
            for position, sector in enumerate(book.borrowers.traits.sector_names):
                self.totals.by_sector[sector][variant.steps] += sums.by_sector[:, position]
            self._add_hardest(book, variant, sums.hardest)
            yield variant

    def _follow_loans(self, book: StressBatch, first: int, pds: Mapping[int, Stressed]) -> None:
        """Add the losses over time of the scenario that starts at step `first`.

        `pds` has the stressed PDs of each of the scenario's steps.
        """
        scenario, with_lifetime = self.steps[first][0], self.options.with_lifetime
        course, last, lifetime = book.course_of(scenario, pds), len(pds) - 1, None
        if periods := scenario.step_ends if scenario.years_per_period else ():
            losses = book.lifetimes.losses(course, periods, whole_life=with_lifetime)
            for step, of_period in enumerate(losses.by_slot):
                self._add_losses(book, first + step, stress.SUM_PERIOD_LOSS, of_period)
        if with_lifetime:
            lifetime = (losses if periods else book.lifetimes.losses(course)).lifetime
            self._add_losses(book, first + last, stress.SUM_LIFETIME_LOSS, lifetime)
            if self.observer and scenario.weight is not None:
                self._weighted.append(scenario.weight * lifetime)
        if not self.observer:
            return
        sectors = book.borrowers.traits.sector[book.loans.borrower]
        for step, shifts in enumerate(book.shocks_of(scenario.steps)[..., LGD]):
            pd = np.full(len(book.borrowers), np.nan)
            pd[book.rows] = self.backend.to_host(pds[step].pd)
            so_far = (
                lifetime if lifetime is None or step == last else np.full(len(lifetime), np.nan)
            )
            lgd = book.lgds(pd, shifts[sectors] if np.ptp(shifts) else shifts[:1])
            self.observer(LoanView(book, scenario, step, pd, lgd, so_far, course))

    def _add_losses(self, book: StressBatch, step: int, column: int, of_loans: np.ndarray) -> None:
        totals, losses, traits = (
            self.totals,
            book.loans.by_borrower(of_loans),
            book.borrowers.traits,
        )
        by_grade = np.bincount(book.grade, losses, len(totals.grade_census))
        totals.by_grade[step, :, column] += by_grade[:-1]
        by_sector = np.bincount(traits.sector, losses, len(traits.sector_names))
        for name, loss in zip(traits.sector_names, by_sector, strict=True):
            totals.by_sector[name][step, column] += loss

    def _add_hardest(self, book: StressBatch, variant: Variant, hardest: np.ndarray) -> None:
        """Add the batch's hardest-hit firms to each step's ranking.

        `hardest` has the largest rise in loss within each block, so only the top blocks need to be
        searched.
        """
        bars = np.array([self.totals.bar(step) for step in variant.steps])
        blocks = np.argsort(-hardest, axis=1, kind="stable")[:, :HARDEST]
        scenarios, place = np.nonzero(np.take_along_axis(hardest, blocks, 1) > bars[:, None])
        blocks = blocks[scenarios, place]
        pd, hits = block_pds(self.backend, variant.work, book.settings, scenarios, blocks)
        rows, hits = book.firm_rows(blocks), np.nan_to_num(hits)
        top = np.argsort(-hits, axis=1, kind="stable")[:, :HARDEST]
        pair, rank = np.nonzero(np.take_along_axis(hits, top, 1) > bars[scenarios, None])
        pd, rows, hits = (values[pair, top[pair, rank]].tolist() for values in (pd, rows, hits))
        names = self.columns.firm_names(book.batch, rows)
        traits = book.borrowers.traits
        firms = (
            HardHit(
                firm_id=name,
                row=int(book.batch.row_number(row)),
                sector=traits.sector_names[traits.sector[row]],
                exposure=float(book.exposure[row]),
                pd_before=float(book.borrowers.pd[row]),
                pd_after=after,
                loss_increase=hit,
            )
            for name, row, after, hit in zip(names, rows, pd, hits, strict=True)
        )
        by_step = zip(variant.steps[scenarios[pair]], firms, strict=True)
        for step, group in itertools.groupby(by_step, operator.itemgetter(0)):
            self.totals.rank(step, [firm for _, firm in group])
