"""One pass over a section of a book, which rates its rows and finds their borrowers."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypedDict, TypeVar

import numpy as np

from obligor.book.assumptions import Assumptions
from obligor.book.borrowers import Borrowers
from obligor.book.grouping import Holdings
from obligor.book.loans import notes_on_absent_columns, read_loans
from obligor.book.options import BookOptions
from obligor.book.overrides import OverrideUse
from obligor.book.portions import Origin, opened
from obligor.book.rater import BookRater, Evidence, Rating
from obligor.book.terms import LoanTerms
from obligor.book.traits import Traits
from obligor.columns.columns import Columns
from obligor.columns.judgement import BoundRule, Judgement
from obligor.columns.screen import Screen
from obligor.columns.source import Source
from obligor.columns.tallies import Overturned, Screening
from obligor.columns.total_rows import summed_columns
from obligor.market.outcomes import doubt_outcomes, outcome_columns, with_doubts
from obligor.models.history import History
from obligor.system.threads import for_one_stage, in_order, read_ahead
from obligor.tables.batch import Batch
from obligor.tables.passage import Passage
from obligor.tables.sinks import form_of
from obligor.tables.source import BATCH_ROWS
from obligor_kernels.backend import Array, Backend
from obligor_kernels.cpu.backend import HOST

Result = TypeVar("Result")


class StoredFindings(TypedDict):
    rows: int
    assumptions: dict[str, object]
    notes: list[str]
    screening: dict[str, object]
    overrides: dict[str, list[int]]


@dataclass
class Findings:
    """What a pass has learnt of its section. Those of several sections add up."""

    rows: int = 0
    assumptions: Assumptions = field(default_factory=Assumptions)
    notes: list[str] = field(default_factory=list)
    screening: Screening = field(default_factory=Screening)  # until the whole input is judged
    overrides: OverrideUse = field(default_factory=OverrideUse)

    @classmethod
    def from_dict(cls, stored: StoredFindings) -> "Findings":
        assumptions = Assumptions.from_dict(stored["assumptions"])
        screening = Screening.from_dict(stored["screening"])
        overrides = OverrideUse.from_dict(stored["overrides"])
        return cls(stored["rows"], assumptions, stored["notes"], screening, overrides)

    def to_dict(self) -> StoredFindings:
        return {
            "rows": self.rows,
            "assumptions": vars(self.assumptions),
            "notes": self.notes,
            "screening": self.screening.to_dict(),
            "overrides": self.overrides.to_dict(),
        }

    def judge(self, rules: Sequence[BoundRule], source: Source) -> None:
        """Turn the counts of a whole input into notes. Raise if the input cannot be right."""
        judgement = Judgement(rules, source.columns, self.screening)
        if judgement.overturned and source.can_be_read_again:
            raise Overturned(judgement.overturned)
        notes = judgement.refuse_if_overturned() + judgement.notes()
        self.notes, self.screening = list(dict.fromkeys(self.notes + notes)), Screening()

    def add(self, later: "Findings") -> "Findings":
        self.screening.add(later.screening)
        self.overrides.add(later.overrides)
        self.rows += later.rows
        self.assumptions.add(later.assumptions)
        self.notes = list(dict.fromkeys(self.notes + later.notes))
        return self


@dataclass(frozen=True)
class Section:
    """Some rows of a book, with all that a process needs to rate them as part of the whole."""

    origin: Origin
    scoring: BookOptions
    terms: LoanTerms | None = None  # None if the loans are of no concern
    history: History | None = None
    holdings: Holdings | None = None  # None if each row is a borrower with one loan
    has_tape: bool = False
    is_whole: bool = True  # False for one of several, which the book judges together
    verdicts: Mapping[str, int] = field(default_factory=dict)  # that the whole input has given
    with_borrowers: bool = True  # False for the passes that come before the borrowers are known

    def read(self, job: Callable[["Pass"], Result], backend: Backend) -> Result:
        """Run a job on a pass. The job starts again if a type changes or memory runs out."""
        source = opened(self.origin)
        return source.with_retries(lambda: self.read_once(job, backend, source))

    def read_once(
        self, job: Callable[["Pass"], Result], backend: Backend, source: Source | None = None
    ) -> Result:
        with contextlib.ExitStack() as readers:
            return job(Pass(self, source or opened(self.origin), backend, readers))


def columns_used(columns: Columns, scoring: BookOptions, terms: LoanTerms | None) -> list[str]:
    """Return the input's columns that the PDs and the loans may be read from."""
    model, terms = scoring.model, terms or LoanTerms()
    named: Sequence[str | None] = [*model.features.names, model.segment_column] if model else []
    return columns.ours_and([*named, *terms.traits])


def columns_to_decode(
    source: Source, rater: BookRater, scoring: BookOptions, terms: LoanTerms | None
) -> list[str]:
    """Return `columns_used`, less the statement items that nothing reads."""
    columns = source.columns
    used, traits = columns_used(columns, scoring, terms), terms.traits if terms else ()
    if source.is_typed_by_people:  # then every known column tells of the decimal mark
        return used
    needed = {used[0], *summed_columns(columns), *map(columns.find, traits)}
    unused = set(rater.unused_accounts) - needed
    return [name for name in used if name not in unused]


class Rated(NamedTuple):
    """A batch with today's PDs, and with its borrowers if the pass was asked for them."""

    batch: Batch
    evidence: Evidence
    pd: Array
    rating: Rating | None = None
    borrowers: Borrowers | None = None
    is_lead: np.ndarray | None = None  # whether each row speaks for a borrower; None if all do


class Pass:
    """One reading of a section. Call `rows`, `borrowers`, `outputs` or `whole`, then `conclude`."""

    def __init__(
        self, section: Section, source: Source, backend: Backend, readers: contextlib.ExitStack
    ) -> None:
        self.section, self.source, self.backend, self._readers = section, source, backend, readers
        self.columns, self.findings = source.columns, Findings()
        self.columns.verdicts.pin(section.verdicts)
        self.rater = BookRater(self.columns, section.scoring, backend, section.has_tape)
        if self.rater.model:
            self.rater.model.reader.history = section.history
        self._screen = Screen(self.columns, backend, self.rater.rules)
        self.outcomes = self.rater.outcomes + doubt_outcomes(self._screen)

    def rows(self) -> Iterator[Rated]:
        """Yield every row with its PD, and the borrowers if the section has terms."""
        for batch in self._batches():
            yield self._with_borrowers(self._rated(batch, self._held(batch)))
            self._screen.check(batch)  # which looks at all that has been read of the batch

    def borrowers(self) -> Iterator[Rated]:
        """Yield only the rows that speak for a borrower, with those borrowers."""
        if not self.section.holdings:
            yield from self.rows()
            return
        for batch in self._batches():  # all of its rows were screened when the loans were gathered
            held = self._held(batch)
            assert held
            rows = held.loans.firm[held.loans.starts]
            rated = self._rated(batch if len(rows) == len(batch) else batch.take(rows), None)
            yield rated._replace(borrowers=self._borrowers(rated, held, slice(None)))

    def passage(self, kept: Mapping[str, str], output: Path) -> Passage:
        """Return the way by which the `kept` columns reach an output."""
        self._spare_unused()
        return self.source.passage(kept, self._to_decode(), form_of(output))

    def outputs(self, passage: Passage) -> Iterator[Rated]:
        """Yield what `rows` does, with the `rating` of each row."""
        backend, source = self.backend, self.source
        batches = self._readers.enter_context(contextlib.closing(passage.stream(backend)))
        rated = in_order(self._for_output, batches, for_one_stage(backend.threads))
        for each in self._readers.enter_context(
            contextlib.closing(read_ahead(rated, source.interrupt))
        ):
            yield self._with_doubts(each)

    def whole(self, names: Sequence[str] | None = None) -> Rated:
        """Return all of `outputs` as one batch, which need not have other columns than `names`."""
        self._spare_unused()
        return self._with_doubts(self._for_output(self.source.whole(names)))

    def conclude(self) -> Findings:
        """Return the findings. Raise if the rows are implausible, or do not suit the model."""
        section, findings = self.section, self.findings
        findings.notes = self.source.notes + self.rater.conclude()
        findings.screening = self._screen.conclude()
        if section.is_whole:
            findings.judge(self._screen.rules, self.source)
        findings.overrides, overrides = self.rater.override_use, section.scoring.overrides
        if overrides is not None and not section.terms:  # or else `Book.conclude` tells of them
            findings.notes += overrides.notes(findings.overrides, self.columns)
        if section.terms and not section.has_tape:
            findings.notes += notes_on_absent_columns(self.columns, section.terms)
        return findings

    def _spare_unused(self) -> None:
        """Have the source hand on, as they are, the columns that cannot be read."""
        used = columns_used(self.columns, self.section.scoring, self.section.terms)
        first = self.columns.names[0]  # which is read in any case, since it may name a sum
        ours = {name for name in used if name != first or self.columns.terms[name]}
        self.source.spare(set(self.columns.names) - ours)

    def _to_decode(self) -> list[str]:
        return columns_to_decode(self.source, self.rater, self.section.scoring, self.section.terms)

    def _batches(self) -> Iterator[Batch]:
        stream = self.source.stream(self.backend, self._to_decode())
        ahead = read_ahead(stream, self.source.interrupt)
        for whole in self._readers.enter_context(contextlib.closing(ahead)):
            for batch in whole.slices(BATCH_ROWS):
                self.findings.rows += len(batch)
                yield batch

    def _held(self, batch: Batch) -> Holdings | None:
        holdings = self.section.holdings
        return holdings and holdings.of_rows(batch.first_row, batch.first_row + len(batch))

    def _defaults_on_tape(self, held: Holdings | None) -> np.ndarray | None:
        if not (held and self.section.has_tape):
            return None
        return np.bincount(held.loans.firm, held.loans.in_default, len(held.is_lead)) > 0

    def _rated(self, batch: Batch, held: Holdings | None) -> Rated:
        evidence = self.rater.evidence(batch, self._defaults_on_tape(held))
        return Rated(
            batch, evidence, self.backend.fused(self.rater.todays_pd, evidence.without_inputs)
        )

    def _for_output(self, batch: Batch) -> Rated:
        in_default = self._defaults_on_tape(self._held(batch) if self.section.has_tape else None)
        evidence = self.rater.evidence(batch, in_default, for_output=True)
        rating = self.rater.rating(evidence)
        return Rated(batch, evidence, rating.pd, rating)

    def _with_doubts(self, rated: Rated) -> Rated:
        """Do what depends on the batches before. A row's reason is about its PD, not its loan."""
        batch, rating = rated.batch, rated.rating
        assert rating
        self.findings.rows += len(batch)
        doubts = self._screen.check(batch, marks_rows=True)
        codes = with_doubts(rating.codes, self.rater.outcomes, doubts, self.backend)
        rating.results.update(outcome_columns(codes, self.outcomes))
        rated = rated._replace(rating=rating._replace(codes=codes))
        if self.section.terms:
            rated = self._with_borrowers(rated)
            self._screen.check(batch, backend=HOST)
        return rated

    def _with_borrowers(self, rated: Rated) -> Rated:
        batch, terms = rated.batch, self.section.terms
        if not (terms and self.section.with_borrowers):
            return rated
        if held := self._held(batch):
            borrowers = self._borrowers(rated, held, held.loans.firm[held.loans.starts])
            return rated._replace(borrowers=borrowers, is_lead=held.is_lead)
        loans = read_loans(self.columns, batch, terms, self.findings.assumptions)
        alone = Holdings(
            np.ones(len(batch), bool), loans, Traits.read(self.columns, batch, terms.traits)
        )
        return rated._replace(borrowers=self._borrowers(rated, alone, slice(None)))

    def _borrowers(self, rated: Rated, held: Holdings, rows: np.ndarray | slice) -> Borrowers:
        """Return the borrowers of `rows`.

        One loan in default puts its whole borrower in default.
        """
        in_default = held.loans.by_borrower(held.loans.in_default)
        if self.section.has_tape and rated.evidence.in_default is not None:
            in_default = in_default | self.backend.to_host(rated.evidence.in_default)[rows]
        pd = self.backend.to_host(rated.pd)[rows]
        pd = np.where(in_default, np.nan, pd) if in_default.any() else pd
        return Borrowers(held.loans, held.traits, pd, in_default)
