"""Which rows are loans of one borrower, and whose the loans of a tape are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.keys import LAST_DAY, NO_DAY, Keys, firm_and_day
from obligor.book.loans import Loans
from obligor.book.repeats import count_repeated, several_dates_notes
from obligor.book.tape import Tape
from obligor.book.traits import Traits
from obligor.errors import InputError
from obligor.words import counted


@dataclass(frozen=True)
class Holdings:
    """The borrowers and loans of some rows of a book."""

    is_lead: np.ndarray  # for each row, whether it speaks for its borrower
    loans: Loans
    traits: Traits  # for each borrower that has a loan

    def of_rows(self, start: int, stop: int) -> "Holdings":
        """Return the holdings of these rows, which are then counted from `start`."""
        first, last = np.searchsorted(
            self.loans.starts, np.searchsorted(self.loans.firm, [start, stop])
        )
        loans = self.loans.of_firms(start, stop)
        return Holdings(self.is_lead[start:stop], loans, self.traits.at(slice(first, last)))


class Matched(NamedTuple):
    holdings: Holdings
    unmatched: Loans  # of a tape, whose firms the book lacks; their `firm` only tells them apart
    notes: list[str]


class Grouping:
    """The rows of each firm and day. The first row with the highest PD speaks for them."""

    def __init__(self, keys: Keys, pd: np.ndarray, traits: Traits) -> None:
        self._names, order, starts, self._keys = _in_groups(keys)
        self._order, self._sizes, pd = order, np.diff(starts, append=len(pd)), pd[order]
        highest, lowest = (f.reduceat(pd, starts) for f in (np.fmax, np.fmin))
        is_highest = ~(pd < highest.repeat(self._sizes))
        is_highest &= ~np.isnan(pd) | np.isnan(highest).repeat(self._sizes)
        self._leads = np.minimum.reduceat(np.where(is_highest, order, len(pd)), starts)
        self._traits, self._disagreeing = traits.by_borrower(order, starts)
        performs = highest <= 1  # a row in default is marked by more
        self._disagreeing["PD"] = np.flatnonzero(performs & (highest - lowest > 1e-9 * highest))

    @property
    def repeated_rows(self) -> int:
        """How many rows have the firm and the day of an earlier row."""
        return len(self._order) - len(self._keys)

    @property
    def repeated_example(self) -> str | None:
        return self._name_of(self._sizes.argmax()) if self.repeated_rows else None

    def with_own(self, loans: Loans) -> Matched:
        """Match the loans of a book in which each row is a loan."""
        leads, order = _sorted_with(self._leads.repeat(self._sizes), self._order)
        notes = self._notes(self._keys)
        if self.repeated_rows:
            notes.insert(
                0,
                f"Rows with the same firm_id and date or year are loans of one borrower: there are "
                f"{len(loans):,} of {counted(len(self._keys), 'borrower')}.",
            )
        return Matched(
            self._holdings(loans.at(order, leads)), loans.at(order[:0], order[:0]), notes
        )

    def with_tape(self, tape: Tape) -> Matched:
        """A loan takes its firm's latest row that is not after its own date, or else the first."""
        names, lengths, days = tape.keys
        firms = tape.columns.positions(names, "firm_id", self._names).repeat(lengths)
        known, unmatched = np.flatnonzero(firms >= 0), np.flatnonzero(firms < 0)
        if not len(known):
            raise InputError(
                f"No firm_id of {tape.source.label} is in the book: the first are "
                f"{names[:1].to_pylist()} and {self._names[:1].to_pylist()}. Name the columns that "
                "match, with --column firm_id=NAME for each."
            )
        wanted = firm_and_day(firms[known], np.where(days == NO_DAY, LAST_DAY, days)[known])
        first = np.searchsorted(self._keys, firm_and_day(firms[known], NO_DAY))
        found = np.maximum(np.searchsorted(self._keys, wanted, "right") - 1, first)
        leads, order = _sorted_with(self._leads[found], known)
        has_loan = np.bincount(found, minlength=len(self._keys)) > 0
        notes = self._notes(self._keys[has_loan]) + self._idle_notes(has_loan)

        their_names = names.take(np.arange(len(names)).repeat(lengths)[unmatched])
        codes = np.asarray(pc.dictionary_encode(their_names).indices.fill_null(-1))
        codes = np.where(codes < 0, len(tape.loans) + unmatched, codes)
        apart = np.argsort(codes, kind="stable")
        if len(unmatched):
            notes.append(
                f"No firm in the book for {counted(len(unmatched), 'loan')} with an exposure of "
                f"{tape.loans.exposure[unmatched].sum():,.2f} (first {their_names[0].as_py()!r}, "
                f"in row {unmatched[0] + 1:,} of the tape)."
            )
        loans = tape.loans
        return Matched(
            self._holdings(loans.at(order, leads)), loans.at(unmatched[apart], codes[apart]), notes
        )

    def _holdings(self, loans: Loans) -> Holdings:
        group_of_row = np.full(len(self._order), -1)
        group_of_row[self._leads] = np.arange(len(self._leads))
        traits = self._traits.at(group_of_row[loans.firm[loans.starts]])
        return Holdings(group_of_row >= 0, loans, traits)

    def _name_of(self, group: np.intp) -> str:
        return str(self._names[self._keys[group] >> 32].as_py())

    def _notes(self, keys: np.ndarray) -> list[str]:
        rules = {
            "PD": "the highest counts for all. If they are different years, give a year or date "
            "column",
            "sector": "the first by name counts for all",
        }
        notes = [
            f"The rows of {counted(len(groups), 'borrower')} differ in {column} (first "
            f"{self._name_of(groups[0])!r}), and {rules.get(column, 'the largest counts for all')}."
            for column, groups in self._disagreeing.items()
            if len(groups)
        ]
        return notes + several_dates_notes(count_repeated(keys >> 32))

    def _idle_notes(self, has_loan: np.ndarray) -> list[str]:
        firms = self._keys >> 32
        if not len(idle := np.setdiff1d(firms[~has_loan], firms[has_loan])):
            return []
        first = f" (first {self._names[idle[0]].as_py()!r})" if idle[0] < len(self._names) else ""
        return [f"No loan for {counted(len(idle), 'firm')}{first}, so no loss is counted there."]


def _in_groups(keys: Keys) -> tuple[pa.Array, np.ndarray, np.ndarray, np.ndarray]:
    """Return the firms' names, the rows by firm and day, and each group's start and key."""
    encoded, days = pc.dictionary_encode(keys.names), np.unique(keys.days)
    firms = np.asarray(encoded.indices.fill_null(-1), np.int64).repeat(keys.lengths)
    nameless = np.flatnonzero(firms < 0)  # each stands alone
    firms[nameless] = len(encoded.dictionary) + np.arange(len(nameless))
    firms *= len(days)
    firms += np.searchsorted(days, keys.days)
    groups, order = _sorted_with(firms, np.arange(len(firms)))
    starts = np.flatnonzero(np.r_[True, groups[1:] != groups[:-1]][: len(groups)])
    firm, day = np.divmod(groups[starts], max(len(days), 1))
    return encoded.dictionary, order, starts, firm_and_day(firm, days[day])


def _sorted_with(keys: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return both arrays, sorted by key and then by row. This overwrites `keys`."""
    bits = int(rows.max(initial=0)).bit_length()
    if int(keys.max(initial=0)) >> (63 - bits):
        order = np.lexsort((rows, keys))
        return keys[order], rows[order]
    keys <<= bits  # sorting one number is ten times as quick as finding an order
    keys |= rows
    keys.sort()
    rows = keys & ((1 << bits) - 1)
    keys >>= bits
    return keys, rows
