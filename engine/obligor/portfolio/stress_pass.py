"""One pass over a book, which puts each batch through all scenarios."""

import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from obligor.portfolio.scenarios import Scenario
from obligor.portfolio.stress_book import StressBook, StressOptions, Variant, rater_for
from obligor.portfolio.stress_totals import HARDEST, Totals
from obligor.progress import Progress
from obligor.tables.batch import Batch, arrow_result
from obligor.tables.pieces import Piece
from obligor.tables.pipeline import run_overlapped
from obligor.tables.plausibility import Screen
from obligor.tables.source import BATCH_ROWS, Source
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.formulas import stress
from obligor_kernels.stress import BLOCKS_AT_ONCE, block_pds, stress_sums

STEPS_AT_ONCE = 256


def stress_source(
    scenarios: Sequence[Scenario],
    options: StressOptions,
    source: Source,
    backend: Backend,
    detail: Callable[[Any], None] | None = None,
    progress: Progress | None = None,
) -> Totals:
    """`detail` is given a table of PDs for each batch and step."""

    def attempt() -> Totals:
        return _Stresser(scenarios, options, source, backend, detail).run(progress)

    return attempt() if detail else source.persistently(attempt)  # detail cannot be taken back


def stress_piece(
    scenarios: Sequence[Scenario], options: StressOptions, piece: Piece, backend: Backend
) -> Totals:
    return stress_source(scenarios, options, piece.open(), backend)


class _Stresser:
    def __init__(
        self,
        scenarios: Sequence[Scenario],
        options: StressOptions,
        source: Source,
        backend: Backend,
        detail: Callable[[Any], None] | None,
    ) -> None:
        self.scenarios, self.options, self.source = scenarios, options, source
        self.backend, self.detail = backend, detail
        self.rater = rater_for(source, options.book, backend)
        self.screen = Screen(source.columns, backend)
        self.steps = [(scenario, step) for scenario in scenarios for step in scenario.steps]
        self.totals = Totals.empty(len(self.steps), len(options.scale.grades))

    def run(self, progress: Progress | None) -> Totals:
        def compute(whole: Batch) -> None:
            for batch in whole.slices(BATCH_ROWS):
                self._add_batch(batch)
                if progress:
                    progress(self.totals.counts["rows"], self.source.progress)

        run_overlapped(self.source.stream(self.backend), compute, lambda nothing: None)
        self.totals.notes = self.source.notes + self.screen.conclude()
        if self.rater:
            self.totals.notes += self.rater.conclude()
        return self.totals

    def _add_batch(self, batch: Batch) -> None:
        totals = self.totals
        book = StressBook(
            self.source, batch, self.rater, self.options, self.backend, totals.counts["rows"]
        )
        self.screen.check(batch)
        self._count(book)
        single = [k for k, (scenario, _) in enumerate(self.steps) if not scenario.years_per_period]
        for start in range(0, len(single), STEPS_AT_ONCE):
            self._add_steps(batch, book, single[start : start + STEPS_AT_ONCE], 0.0)
        for k, (scenario, step) in enumerate(self.steps):
            if scenario.years_per_period:
                if step is scenario.steps[0]:
                    book.survival[:] = 1.0
                self._add_steps(batch, book, [k], scenario.years_per_period)
        totals.counts.update(
            book.counts, rows=len(batch), incomplete=int(book.exposures.incomplete.sum())
        )

    def _count(self, book: StressBook) -> None:
        exposures, sectors, totals = book.exposures, book.sectors, self.totals
        scored = ~np.isnan(book.pd)
        weights = scored, exposures.ead * scored, ~scored, exposures.ead * ~scored

        def census(groups: np.ndarray, count: int) -> np.ndarray:
            return np.column_stack([np.bincount(groups, each, count) for each in weights])

        totals.grade_census += census(book.grade, len(totals.grade_census))
        for sector, counts in zip(
            sectors.names, census(sectors.codes, len(sectors.names)), strict=True
        ):
            totals.sector_census[sector] = totals.sector_census.get(sector, 0) + counts
            totals.by_sector.setdefault(sector, np.zeros((len(self.steps), stress.SUMS)))

    def _add_steps(self, batch: Batch, book: StressBook, steps: list[int], period: float) -> None:
        shocks = np.array([self.steps[k][1].table(book.sectors.names) for k in steps])
        for work, chosen in book.variants(shocks):
            variant = Variant(work, np.array(steps)[chosen])
            sums = stress_sums(self.backend, work, book.settings._replace(period=period))
            self.totals.by_grade[variant.steps] += sums.by_grade
            for position, sector in enumerate(book.sectors.names):
                self.totals.by_sector[sector][variant.steps] += sums.by_sector[:, position]
            self._add_hardest(batch, book, variant, sums.hardest)
            if self.detail:
                for position in range(len(variant.steps)):
                    self.detail(self._detail(batch, book, variant, position))

    def _add_hardest(
        self, batch: Batch, book: StressBook, variant: Variant, hardest: np.ndarray
    ) -> None:
        """The hardest-hit firms are in the blocks whose own hardest hits are the largest."""
        bars = np.array([self.totals.bar(step) for step in variant.steps])
        blocks = np.argsort(-hardest, axis=1, kind="stable")[:, :HARDEST]
        scenarios, place = np.nonzero(np.take_along_axis(hardest, blocks, 1) > bars[:, None])
        blocks = blocks[scenarios, place]
        pd = block_pds(self.backend, variant.work, book.settings, scenarios, blocks)
        rows = book.firm_rows(blocks)
        hits = np.nan_to_num((pd - book.pd[rows]) * book.exposures.loss_on_default[rows])
        top = np.argsort(-hits, axis=1, kind="stable")[:, :HARDEST]
        pair, rank = np.nonzero(np.take_along_axis(hits, top, 1) > bars[scenarios, None])
        pd, rows, hits = (values[pair, top[pair, rank]].tolist() for values in (pd, rows, hits))
        names = self.source.columns.firm_names(batch, rows)
        firms = (
            {
                "firm_id": name,
                "row": self.totals.counts["rows"] + row + 1,
                "sector": book.sectors.names[book.sectors.codes[row]],
                "exposure": float(book.exposures.ead[row]),
                "pd_before": float(book.pd[row]),
                "pd_after": after,
                "loss_increase": hit,
            }
            for name, row, after, hit in zip(names, rows, pd, hits, strict=True)
        )
        by_step = zip(variant.steps[scenarios[pair]], firms, strict=True)
        for step, group in itertools.groupby(by_step, operator.itemgetter(0)):
            self.totals.rank(step, [firm for _, firm in group])

    def _detail(self, batch: Batch, book: StressBook, variant: Variant, position: int) -> pa.Table:
        pd = np.full(len(batch), np.nan)
        for start in range(0, len(book.blocks), BLOCKS_AT_ONCE):
            blocks = np.arange(start, min(start + BLOCKS_AT_ONCE, len(book.blocks)))
            found = block_pds(
                self.backend, variant.work, book.settings, np.full(len(blocks), position), blocks
            )
            inside = ~np.isnan(found)
            pd[book.firm_rows(blocks)[inside]] = found[inside]
        scenario, step = self.steps[variant.steps[position]]
        columns, scale = self.source.columns, self.options.scale
        labels = {
            ours: columns.texts(batch, ours)
            for ours in ("firm_id", "date", "year", "sector")
            if columns.find(ours)
        }
        figures = {
            "row": self.totals.counts["rows"] + 1 + np.arange(len(batch)),
            "ead": book.exposures.ead,
            "base_pd": book.pd,
            "pd": pd,
            "base_rating": scale.ratings(HOST, book.pd),
            "rating": scale.ratings(HOST, pd),
            "expected_loss": np.where(
                book.exposures.incomplete, np.nan, pd * book.exposures.loss_on_default
            ),
        }
        when = {"scenario": scenario.name, "period": step.period}
        constants = {
            name: pa.repeat(pa.scalar(text, pa.string()), len(batch)) for name, text in when.items()
        }
        return pa.table(
            constants | labels | {name: arrow_result(values) for name, values in figures.items()}
        )
