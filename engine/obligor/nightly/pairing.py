"""The stage that compares tonight with the last night, and reviews tonight's firms."""

from collections.abc import Sequence
from pathlib import Path

from obligor.book.book import Book
from obligor.book.overrides import OverrideUse
from obligor.columns.options import ReadOptions
from obligor.metrics.stability import psi
from obligor.nightly.attribution import MOST_ROWS_TRACED, TRACED_FIRMS, firm_by_firm
from obligor.nightly.causes import Tracer
from obligor.nightly.comparison import Compared, Comparer
from obligor.nightly.kept import KeptPartitions
from obligor.nightly.ledger import join_ledgers, whole_loss, write_unmatched
from obligor.nightly.past import Past
from obligor.nightly.plan import Plan
from obligor.nightly.records import Comparison, Totals
from obligor.nightly.review.review import LookBack, Review
from obligor.nightly.store import LOAN_LEDGER
from obligor.nightly.stored import StoredNight
from obligor_kernels.cpu.backend import HOST


class Pairing:
    """The comparison of tonight with the last night.

    After `compare`, the attributes `grades`, `review` and `partitions` hold its other results.
    """

    def __init__(self, book: Book, plan: Plan, past: Past, reports: Path) -> None:
        self._book, self._plan, self._past, self._reports = book, plan, past, reports
        self.review = Review(reports, plan.watch, book.scoring.overrides)

    def compare(
        self,
        tonight: StoredNight,
        totals: Totals,
        ledgers: Sequence[Path],
        use: OverrideUse,
        reading: ReadOptions,
    ) -> Comparison:
        book, past = self._book, self._past
        before = StoredNight.of(past.previous) if past.previous else None
        compared = self._joined(tonight, totals, self._with_tape(ledgers), before)
        self.grades = list(compared.scale.grades)
        if totals["has_firms"]:
            back = past.look_back() if self._plan.watch.lists_any else LookBack({}, {}, None)
            self.review.conclude(past.night.as_of, book.scoring.grading, back, use)
        comparison: Comparison = {
            "tonight": compared.tonight,
            "unit": None,
            "repeated_firms": book.gathered.repeated_rows if totals["has_firms"] else None,
            "repeated_example": book.gathered.repeated_example,
        }
        if before and (then := compared.before):
            comparison["before"] = then
            comparison["psi"] = psi(then["ratings"][:-1], compared.tonight["ratings"][:-1])
            comparison["expected_loss_change"] = whole_loss(totals) - whole_loss(then)
            # The client of a cluster may lack a GPU.
            backend = HOST if book.workers.client else book.workers.backend
            tracer = Tracer(tonight.files, before.files, book.scoring, reading, backend)
            comparison.update(firm_by_firm(compared, tracer))  # type: ignore[typeddict-item]
        return comparison

    def _with_tape(self, ledgers: Sequence[Path]) -> Sequence[Path]:
        """Add the loans whose firms the book lacks, and keep the ledger of a night with a tape."""
        gathered = self._book.gathered
        if gathered.unmatched:
            ledgers = [*ledgers, self._past.night.fresh("unmatched") / LOAN_LEDGER]
            write_unmatched(ledgers[-1], gathered.unmatched, gathered.unmatched_names)
        if self._book.tape:
            join_ledgers(ledgers, self._reports / LOAN_LEDGER)
        return ledgers

    def _joined(
        self,
        tonight: StoredNight,
        totals: Totals,
        ledgers: Sequence[Path],
        before: StoredNight | None,
    ) -> Compared:
        night, book, traced = self._past.night, self._book, self._past.config["traced_firms"]
        if traced is None:
            traced = TRACED_FIRMS if tonight.rows <= MOST_ROWS_TRACED else 0
        count, kept = Comparer.count_for(tonight, before), KeptPartitions(night.kept_partitions)
        comparer = Comparer(
            scale=book.scoring.grading, count=count, workers=book.workers, fresh=night.fresh
        )
        now = comparer.partitioned(totals, ledgers, "now")
        then = before and comparer.reopened(before, "then", kept)
        kept.keep(comparer.key_of(tonight), now, beside=[comparer.key_of(before)] if before else [])
        self.partitions = comparer, now
        with self.review.taking_firms() as take_firms:
            return comparer.compare(
                now,
                then,
                rates=(tonight.fx, before.fx if before else None),
                traced=traced,
                take_firms=take_firms,
                changes=self._reports / "changes.parquet",
            )
