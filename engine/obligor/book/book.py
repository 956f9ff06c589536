"""An input, opened with its model and its loans. Every command gets its PDs from a `Book`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, TypeVar

from obligor.book.anchoring import odds_factor_for, pd_histogram
from obligor.book.borrowers import Census
from obligor.book.fx import report_currency, unit_in_words
from obligor.book.fx_rates import notes_on
from obligor.book.gathering import Gathered, gather_loans
from obligor.book.options import BookOptions
from obligor.book.passes import Findings, Pass, Section, columns_to_decode
from obligor.book.portions import Openable, Origin, opened
from obligor.book.rater import BookRater
from obligor.book.repeats import notes_if_each_alone
from obligor.book.tape import Tape
from obligor.book.terms import LoanTerms
from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.judgement import MARKS, BoundRule, bound_rules
from obligor.columns.source import Source
from obligor.columns.tallies import Overturned
from obligor.errors import InputError
from obligor.models.history import History
from obligor.system.workers import Workers
from obligor.tables.copies import SpooledSource
from obligor.words import counted
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import HOST

Result = TypeVar("Result")

MOST_READINGS = 2  # of an input whose loans count, and one more for a base rate


class Conclusion(NamedTuple):
    unit: str | None  # of the amounts
    notes: list[str]


@dataclass
class Book:
    source: Source  # whose columns and name stand for the whole book
    sections: list[Section]
    workers: Workers
    rater: BookRater  # which describes the PDs, while each pass has its own to make them
    loan_columns: Columns  # those of the tape, or else the book's own
    tape: Tape | None
    notes_if_alone: list[str] | None  # None if the loans have to be gathered, or do not count
    gathered: Gathered = field(default_factory=Gathered)

    @classmethod
    def open(
        cls,
        source: Source,
        scoring: BookOptions,
        workers: Workers,
        *,
        terms: LoanTerms | None = None,
        tape: Tape | None = None,
        portions: Sequence[Origin] = (),
        keeps_copy: bool = False,
    ) -> "Book":
        """Bind the model, read last year's ratios, meet the base rate and gather the loans.

        Without `terms` the loans are left alone. `portions` are the whole input, cut so that the
        workers can share it. `keeps_copy` is for a caller that will take several passes.
        """
        rater = BookRater(source.columns, scoring, HOST)
        sections = [
            Section(each, scoring, terms, has_tape=bool(tape), is_whole=not portions)
            for each in portions or [source]
        ]
        needs_history = bool(rater.model and rater.model.reader.needs_history)
        has_keys = any(map(source.columns.find, ("firm_id", "loan_id")))
        is_prescanned = bool(terms and not tape and has_keys)
        notes = notes_if_each_alone(portions or [source], workers) if terms and not tape else None
        loan_columns = tape.columns if tape else source.columns
        book = cls(source, sections, workers, rater, loan_columns, tape, notes)
        needs_gathering = terms is not None and notes is None
        readings = is_prescanned + needs_history + needs_gathering + 1
        if not source.can_be_read_again and (readings > 1 or scoring.base_rate):
            book._read_from(SpooledSource(source), at_once=True)
        elif (readings > MOST_READINGS or keeps_copy) and not (portions or source.is_frame):
            names = columns_to_decode(source, rater, scoring, terms)
            book._read_from(SpooledSource(source, names, rater.unused_accounts), at_once=keeps_copy)
        book._prepare()
        return book

    def settled(self, work: Callable[[], Result]) -> Result:
        """Do a command's work, and all of it again if the whole input overturns a verdict."""
        while True:
            try:
                return work()
            except Overturned as overturned:
                self._change(verdicts={**self.verdicts, **overturned.verdicts})
                if not all(key.startswith(MARKS) for key in overturned.verdicts):
                    self._prepare()

    def with_retries(self, work: Callable[[], Result]) -> Result:
        """Do work that reads the book without retries, and all of it again if memory runs out."""
        return opened(self.sections[0].origin).with_retries(work)

    @property
    def verdicts(self) -> Mapping[str, int]:
        return self.sections[0].verdicts

    def judge(self, findings: Findings) -> None:
        """Judge the added findings of all sections. A book of one section has judged itself."""
        rules: list[BoundRule] = []
        for section in self.sections if findings.screening.tallies else ():
            # Sections need not all have the same columns.
            columns = opened(section.origin).columns
            rules += bound_rules(columns, BookRater(columns, section.scoring, HOST).rules)
            wanted = {key for key in findings.screening.tallies if key.split()[0] in list(Check)}
            if wanted <= {rule.key for rule in rules}:
                break
        findings.judge(rules, self.source)

    @property
    def scoring(self) -> BookOptions:
        """Return the options, with the odds factor that meets the base rate."""
        return self.sections[0].scoring

    def read(self, job: Callable[[Pass], Result], *, retries: bool = True) -> Iterator[Result]:
        """Run a job on a pass over each section, and yield the results in order."""
        read = Section.read if retries else Section.read_once
        yield from self.workers.results([partial(read, each, job) for each in self.sections])
        if isinstance(self.sections[0].origin, Openable):  # a source checks itself as it ends
            self.source.stamps.check()

    def read_whole(self, job: Callable[[Pass], Result]) -> Result:
        """Run a job that holds the only section as one batch, so that no retry could help it."""
        [result] = self.settled(lambda: list(self.read(job, retries=False)))
        return result

    def conclude(self, findings: Findings, census: Census) -> Conclusion:
        """Return what a reader should know of the sums of a pass, unmatched loans included."""
        terms, label = self.sections[0].terms, self.loan_columns.label
        assert terms, "only a book with loans has sums"
        self.judge(findings)
        findings.add(self.gathered.findings)
        currency = report_currency(findings.assumptions.currencies, terms.fx, label)
        notes = findings.notes + findings.assumptions.notes() + notes_on(terms.fx)
        if (overrides := self.scoring.overrides) is not None:
            notes += overrides.notes(findings.overrides, self.source.columns)
        if census.firms_without_pd:
            notes.append(
                f"No PD for {counted(int(census.firms_without_pd), 'firm')} with an exposure of "
                f"{census.exposure_without_pd:,.2f}, which the totals leave out."
            )
        return Conclusion(unit_in_words(self.loan_columns, currency), notes)

    def check_some_loss(self, findings: Findings, census: Census) -> None:
        """Refuse a book whose losses can only be zero, once it has been concluded."""
        label, assumed = self.source.label, findings.assumptions
        if not findings.rows:
            raise InputError(f"{label} has no rows. Give a table with a row for each loan.")
        if not census.firms + census.firms_in_default:
            raise InputError(
                f"No row of {label} has a PD. obligor score says why, or gives it one."
            )
        if assumed.incomplete == assumed.loans:
            raise InputError(
                f"No row of {label} has both ead and lgd. Fill them in, or give one LGD with --lgd."
            )

    def _change(self, **changes: object) -> None:
        self.sections = [replace(section, **changes) for section in self.sections]  # type: ignore[arg-type]

    def _prepare(self) -> None:
        """Take the passes that come before any row's result."""
        terms, base_rate = self.sections[0].terms, self.scoring.base_rate
        self._change(holdings=None)
        if self.rater.model and self.rater.model.reader.needs_history:
            self._read_histories()
        if base_rate:
            self._change(scoring=replace(self.scoring, odds_factor=1.0))
            self._anchor(base_rate)
        if terms and self.notes_if_alone is None:
            try:
                self._gather(terms)
            except Overturned as overturned:
                self._change(verdicts={**self.verdicts, **overturned.verdicts})
                self._prepare()
        else:
            self.gathered = Gathered(Findings(notes=list(self.notes_if_alone or [])))

    def _read_from(self, copy: SpooledSource[Columns], *, at_once: bool) -> None:
        if at_once:
            copy.fill()
        self._change(origin=copy)

    def _read_histories(self) -> None:
        found = self.workers.results([partial(_history_of, each) for each in self.sections])
        self.sections = [
            replace(section, history=history)
            for section, history in zip(self.sections, found, strict=True)
        ]

    def _anchor(self, base_rate: float) -> None:
        one_year = replace(self.scoring, horizons=(1,), overrides=None, buffer=None)
        bare = (replace(each, scoring=one_year, with_borrowers=False) for each in self.sections)
        histograms = self.workers.results([partial(each.read, pd_histogram) for each in bare])
        factor = odds_factor_for(base_rate, histograms)
        self._change(scoring=replace(self.scoring, odds_factor=factor))

    def _gather(self, terms: LoanTerms) -> None:
        holdings, self.gathered = gather_loans(
            self.sections, terms, self.tape, self.workers, self.judge
        )
        self.sections = [
            replace(section, holdings=own)
            for section, own in zip(self.sections, holdings, strict=True)
        ]


def _history_of(section: Section, backend: Backend) -> History | None:
    source = opened(section.origin)
    source.columns.verdicts.pin(section.verdicts)
    model = BookRater(source.columns, section.scoring, backend).model
    return model.reader.read_history(source) if model else None
