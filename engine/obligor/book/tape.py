"""Loans in a table of their own, which are joined to the firms of a book."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from obligor.book.assumptions import Assumptions
from obligor.book.keys import Keys, loan_hashes, repeated_loan_notes
from obligor.book.loans import notes_on_absent_columns, read_loans
from obligor.book.terms import LoanTerms
from obligor.columns.columns import Columns, check_all_matched
from obligor.columns.options import ReadOptions
from obligor.columns.screen import Screen
from obligor.tables.opening import open_source

_OF_LOANS = ("ead", "lgd", "maturity", "maturity_date")
_OF_FIRMS = ("pd", "sector", "turnover", "large_financial")


class Tape:
    """A tape is held in memory."""

    def __init__(
        self, given: Any, reading: ReadOptions, terms: LoanTerms, kept: Sequence[str] | None = ()
    ) -> None:
        """`batch` has our columns and the `kept` ones; with None, all."""
        self.source = source = open_source(given, reading.for_side("exposures"))
        self.columns, self.assumptions = source.columns, Assumptions()
        self.columns.require("firm_id", "joining its loans to the firms")
        self.columns.require("ead", "a tape of loans")
        wanted = None if kept is None else self.columns.ours_and(kept)
        self.batch = source.whole(wanted)
        self.loans = read_loans(self.columns, self.batch, terms, self.assumptions)
        self.keys = Keys.of(self.columns, self.batch)
        self._doubts = Screen.whole(self.columns, self.batch) + notes_on_absent_columns(
            self.columns, terms
        )
        hashes = loan_hashes(self.columns, self.batch, self.keys)
        self._doubts += repeated_loan_notes(hashes, self.loans.exposure)

    def notes_beside(self, book: Columns) -> list[str]:
        book.require("firm_id", "joining the loans to it")
        check_all_matched([self.columns, book])
        notes = self._doubts + self.source.notes
        if unused := [ours for ours in _OF_LOANS if book.find(ours)]:
            notes.append(f"Beside a tape, the book's {', '.join(unused)} is not used.")
        if unused := [ours for ours in _OF_FIRMS if self.columns.find(ours)]:
            notes.append(f"The tape's {', '.join(unused)} is not used: give it with the firms.")
        if len(days := np.unique(self.keys.days)) > 1:
            notes.append(
                f"The tape has {len(days):,} dates. All its loans count, each with the row that "
                "its firm had then."
            )
        return notes
