"""Finding each borrower's loans, wherever in the sections of a book they stand.

The loans are then held in memory. A book with one row for each borrower needs none of this.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from obligor.book.borrowers import Borrowers
from obligor.book.grouping import Grouping, Holdings
from obligor.book.keys import Keys, loan_hashes, repeated_loan_notes
from obligor.book.loans import Loans, read_loans
from obligor.book.passes import Findings, Pass, Section
from obligor.book.pieces import opened
from obligor.book.tape import Tape
from obligor.book.terms import LoanTerms
from obligor.book.traits import Traits
from obligor.system.workers import Workers

ABOVE_ANY_PD = 1 + 1e-12  # so that a row in default speaks for its borrower


@dataclass
class Gathered:
    """What is known of a book's loans beyond the holdings of its sections."""

    findings: Findings = field(default_factory=Findings)
    unmatched: Borrowers | None = None  # of a tape, whose firms the book lacks
    repeated_rows: int = 0  # that have the firm and the date of another row
    repeated_example: str | None = None


class _Survey(NamedTuple):
    keys: Keys
    pd: np.ndarray
    traits: Traits
    loans: Loans | None
    loan_hashes: np.ndarray  # empty if the loans have no identifiers
    findings: Findings


def gather_loans(
    sections: Sequence[Section],
    terms: LoanTerms,
    tape: Tape | None,
    workers: Workers,
    judge: Callable[[Findings], None],
) -> tuple[list[Holdings], Gathered]:
    """Read the book once, and return the holdings of each section. `judge` is the book's."""
    notes = tape.notes_beside(opened(sections[0].origin).columns) if tape else []
    survey = partial(_survey, terms, tape is None)
    bare = (replace(section, with_borrowers=False) for section in sections)
    jobs = [partial(section.read, survey) for section in bare]
    keys, pds, traits, own, hashes, findings = zip(
        *workers.results(jobs, overlap=True), strict=True
    )
    edges = [0, *itertools.accumulate(map(len, pds))]
    grouping = Grouping(Keys.joined(keys), np.concatenate(pds), Traits.joined(traits))
    del keys, pds, traits  # for a large book, each takes gigabytes
    judge(found := reduce(Findings.add, findings))
    if tape:
        holdings, unmatched, remarks = grouping.with_tape(tape)
        found.add(Findings(0, tape.assumptions, notes + tape.columns.notes))
    else:
        for loans, start in zip(own, edges, strict=False):
            loans.row[:] += start
        own = (Loans.joined(own),)
        found.notes += repeated_loan_notes(np.concatenate(hashes), own[0].exposure)
        holdings, unmatched, remarks = grouping.with_own(own[0])
    gathered = Gathered(
        Findings(0, found.assumptions, found.notes + remarks),
        Borrowers.unmatched(unmatched) if len(unmatched) else None,
        grouping.repeated_rows,
        grouping.repeated_example,
    )
    return [holdings.of_rows(*rows) for rows in itertools.pairwise(edges)], gathered


def _survey(terms: LoanTerms, with_loans: bool, reading: Pass) -> _Survey:
    columns, to_host = reading.columns, reading.backend.to_host
    keys, pds, traits, loans = list[Keys](), list[np.ndarray](), list[Traits](), list[Loans]()
    hashes = [np.empty(0, np.uint64)]
    for batch, evidence, pd, *_ in reading.rows():
        keys.append(Keys.of(columns, batch))
        in_default = False if evidence.in_default is None else to_host(evidence.in_default)
        pds.append(np.where(in_default, ABOVE_ANY_PD, to_host(pd)))
        traits.append(Traits.read(columns, batch, terms.traits))
        if with_loans:
            loans.append(read_loans(columns, batch, terms, reading.findings.assumptions))
            hashes.append(loan_hashes(columns, batch, keys[-1]))
    return _Survey(
        Keys.joined(keys),
        np.concatenate(pds),
        Traits.joined(traits),
        Loans.joined(loans) if with_loans else None,
        np.concatenate(hashes),
        reading.conclude(),
    )
