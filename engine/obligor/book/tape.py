"""Loans in a table of their own, which are joined to the firms of a book."""

import contextlib
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from obligor.book.assumptions import Assumptions
from obligor.book.keys import Keys, loan_hashes
from obligor.book.loans import notes_on_absent_columns, read_loans
from obligor.book.repeats import LoanBatch, repeated_loan_notes
from obligor.book.terms import LoanTerms
from obligor.columns.columns import Columns, check_all_matched
from obligor.columns.judgement import Judgement
from obligor.columns.options import ReadOptions
from obligor.columns.screen import Screen
from obligor.system.scratch import Spool
from obligor.system.threads import read_ahead
from obligor.tables.batch import Batch
from obligor.tables.opening import open_source
from obligor.tables.source import BATCH_ROWS
from obligor_kernels.cpu.backend import HOST

_OF_LOANS = ("ead", "drawn", "lgd", "maturity", "maturity_date")
_OF_FIRMS = ("pd", "sector", "turnover", "large_financial", "group_id", "correlation")


class Tape:
    """A loan tape, read and checked at once. Its `keys` and `loans` wait in spools, by batch."""

    def __init__(
        self, given: Any, reading: ReadOptions, terms: LoanTerms, kept: Sequence[str] | None = ()
    ) -> None:
        """Read the tape.

        `batch` will have our columns and the `kept` ones, or all if that is None.
        """
        self.source = source = open_source(given, reading.for_side("exposures"))
        self.columns = source.columns
        self.columns.require("firm_id", "joining its loans to the firms")
        self.columns.require(self.columns.exposure, "a tape of loans")
        self._wanted = None if kept is None else self.columns.ours_and(kept)
        # One batch cannot contradict itself, so a pipe is never needed twice.
        if kept is None or kept or not source.can_be_read_again:
            judgement = self._read([self.batch], terms)
            judgement.refuse_if_overturned()
        else:
            while (judgement := source.with_retries(lambda: self._stream(terms))).overturned:
                self.columns.verdicts.pin(judgement.overturned)
        self._doubts = judgement.notes() + notes_on_absent_columns(self.columns, terms)
        self._doubts += repeated_loan_notes(self.loans)

    @functools.cached_property
    def batch(self) -> Batch:
        """Return all rows as one batch in memory."""
        return self.source.whole(self._wanted)

    def notes_beside(self, book: Columns) -> list[str]:
        book.require("firm_id", "joining the loans to it")
        check_all_matched([self.columns, book])
        notes = self._doubts + self.source.notes
        if unused := [ours for ours in _OF_LOANS if book.find(ours)]:
            names = ", ".join(unused)
            notes.append(
                f"The tape gives the loans, so these columns of the book are not used: {names}."
            )
        if unused := [ours for ours in _OF_FIRMS if self.columns.find(ours)]:
            notes.append(f"The tape's {', '.join(unused)} is not used: give it with the firms.")
        if len(days := np.unique(np.concatenate([keys.distinct_days for keys in self.keys]))) > 1:
            notes.append(
                f"The tape has {len(days):,} dates. All its loans count, each with the row that "
                "its firm had then."
            )
        return notes

    def _stream(self, terms: LoanTerms) -> Judgement:
        ahead = read_ahead(self.source.stream(HOST, self._wanted), self.source.interrupt)
        with contextlib.closing(ahead):
            return self._read((part for whole in ahead for part in whole.slices(BATCH_ROWS)), terms)

    def _read(self, batches: Iterable[Batch], terms: LoanTerms) -> Judgement:
        columns, screen = self.columns, Screen(self.columns)
        self.assumptions, self.keys, self.loans = Assumptions(), Spool[Keys](), Spool[LoanBatch]()
        for batch in batches:
            loans = read_loans(columns, batch, terms, self.assumptions)
            self.keys.append(keys := Keys.of(columns, batch))
            screen.check(batch)
            self.loans.append(LoanBatch(loans.unplaced(), loan_hashes(columns, batch, keys)))
        return Judgement(screen.rules, columns, screen.conclude())
