"""Finding each borrower's loans, wherever in the sections of a book they stand.

The rows wait in spools while they are grouped, and the loans are then held in memory. A book with
one row for each borrower needs none of this.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from obligor.book.borrowers import Borrowers
from obligor.book.grouping import Grouping, Holdings, Rows
from obligor.book.keys import Keys, loan_hashes
from obligor.book.loans import read_loans
from obligor.book.passes import Findings, Pass, Section
from obligor.book.portions import opened
from obligor.book.repeats import LoanBatch, repeated_loan_notes
from obligor.book.tape import Tape
from obligor.book.terms import LoanTerms
from obligor.book.traits import Traits
from obligor.system.scratch import Spool
from obligor.system.workers import Workers

ABOVE_ANY_PD = 1 + 1e-12  # so that a row in default speaks for its borrower


@dataclass
class Gathered:
    """What is known of a book's loans beyond the holdings of its sections."""

    findings: Findings = field(default_factory=Findings)
    unmatched: Borrowers | None = None  # of a tape, whose firms the book lacks
    repeated_rows: int = 0  # that have the firm and the date of another row
    repeated_example: str | None = None
    unmatched_names: pa.Array | None = None  # the firm of each unmatched loan


class _Survey(NamedTuple):
    rows: Spool[Rows]
    loans: Spool[LoanBatch]  # empty beside a tape
    findings: Findings


def gather_loans(
    sections: Sequence[Section],
    terms: LoanTerms,
    tape: Tape | None,
    workers: Workers,
    judge: Callable[[Findings], None],
) -> tuple[list[Holdings], Gathered]:
    """Read the book once, and return the holdings of each section. `judge` is the book's."""
    columns = opened(sections[0].origin).columns
    notes = tape.notes_beside(columns) if tape else []
    survey = partial(_survey, terms, tape is None)
    bare = (replace(section, with_borrowers=False) for section in sections)
    jobs = [partial(section.read, survey) for section in bare]
    surveys = workers.results(jobs, overlap=True)
    rows, own, found = next(surveys)
    edges = [0, found.rows]
    for later in surveys:
        rows.extend(later.rows)
        own.extend(later.loans)
        edges.append(found.add(later.findings).rows)
    judge(found)
    grouping = Grouping(rows, found.rows)
    if tape:
        # A bare year stands for its last day, but its row may be in use all through that year.
        as_of = terms.as_of if columns.find("date") else None
        holdings, unmatched, remarks, names = grouping.with_tape(tape, as_of)
        found.add(Findings(0, tape.assumptions, notes + tape.columns.notes))
    else:
        found.notes += repeated_loan_notes(own)
        holdings, unmatched, remarks, names = grouping.with_own(each.loans for each in own)
    gathered = Gathered(
        Findings(0, found.assumptions, found.notes + remarks, overrides=found.overrides),
        Borrowers.unmatched(unmatched) if len(unmatched) else None,
        grouping.repeated_rows,
        grouping.repeated_example,
        names,
    )
    return [holdings.of_section(*ends) for ends in itertools.pairwise(edges)], gathered


def _survey(terms: LoanTerms, with_loans: bool, reading: Pass) -> _Survey:
    columns, to_host = reading.columns, reading.backend.to_host
    rows, own = Spool[Rows](), Spool[LoanBatch]()
    for batch, evidence, pd, *_ in reading.rows():
        keys = Keys.of(columns, batch)
        if evidence.override is not None:  # which is the same for all rows of a borrower
            pd = reading.backend.fused(reading.rater.model_pd, evidence.without_inputs)
        in_default = False if evidence.in_default is None else to_host(evidence.in_default)
        pd = np.where(in_default, ABOVE_ANY_PD, to_host(pd))
        rows.append(Rows(keys, pd, Traits.read(columns, batch, terms.traits)))
        if with_loans:
            loans = read_loans(columns, batch, terms, reading.findings.assumptions)
            own.append(LoanBatch(loans.unplaced(), loan_hashes(columns, batch, keys)))
    return _Survey(rows, own, reading.conclude())
