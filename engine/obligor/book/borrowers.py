"""Which rows are loans of one borrower, and whose the loans of a tape are."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.exposures import LoanTerms
from obligor.book.loans import Loans, read_loans
from obligor.columns.columns import Columns, check_all_matched
from obligor.columns.options import ReadOptions
from obligor.columns.plausibility import Screen
from obligor.errors import InputError
from obligor.tables.batch import Batch, in_one_piece
from obligor.tables.opening import open_source
from obligor.tables.values.cells import cells_of
from obligor.words import counted
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.text.hashing import text_hashes

NO_DAY, LAST_DAY = np.iinfo(np.int32).min, np.iinfo(np.int32).max
SEVERAL_DATES = (
    "{} in the book at more than one date or year, and each of those counts as a borrower of its "
    "own. For the book of one day, keep the rows of that day."
)
_OF_LOANS = ("ead", "lgd", "maturity", "maturity_date")
_OF_FIRMS = ("pd", "sector", "turnover", "large_financial")


class Keys(NamedTuple):
    """Whose each row is. Adjacent rows of one firm share a name."""

    names: pa.Array
    lengths: np.ndarray
    days: np.ndarray

    @classmethod
    def of(cls, columns: Columns, batch: Batch) -> "Keys":
        if not columns.find("firm_id"):
            return cls(
                pa.nulls(1, pa.string()), np.array([len(batch)]), np.zeros(len(batch), np.int32)
            )
        starts, names = columns.runs(batch, "firm_id")
        try:
            days = days_of(columns, batch)
        except InputError:  # they are no dates, but can still be told apart
            written = columns.texts(batch, "date" if columns.find("date") else "year").fill_null("")
            days = (text_hashes(HOST, cells_of(written)) >> 33).astype(np.int32)
        return cls(names, np.diff(starts, append=len(batch)).astype(np.int32), days)

    @classmethod
    def joined(cls, parts: Sequence["Keys"]) -> "Keys":
        if len(parts) == 1:
            return parts[0]
        names, *others = zip(*parts, strict=True)
        return cls(in_one_piece(pa.chunked_array(names)), *map(np.concatenate, others))


def days_of(columns: Columns, batch: Batch) -> np.ndarray:
    """Of the date, or else the year, from 1970."""
    time = next(filter(columns.find, ("date", "year")), None)
    if time is None:
        return np.full(len(batch), NO_DAY, np.int32)
    return np.maximum(columns.dates(batch, time).view(np.int64), NO_DAY).astype(np.int32)


def firm_and_day(firm: Any, day: Any) -> Any:
    """One number that sorts by both."""
    return (firm.astype(np.int64) << 32) + (1 << 31) + day


class Tape:
    """Loans in a table of their own, held in memory."""

    def __init__(
        self, given: Any, reading: ReadOptions, terms: LoanTerms, kept: Sequence[str] | None = ()
    ) -> None:
        """`batch` has our columns and the `kept` ones; with None, all."""
        self.source = source = open_source(given, replace(reading, names=(), sheet=None))
        self.columns, self.counts = source.columns, Counter[str]()
        self.columns.require("firm_id", "joining its loans to the firms")
        self.columns.require("ead", "a tape of loans")
        wanted = None if kept is None or terms.with_names else self.columns.ours_and(kept)
        self.batch = source.whole(wanted)
        self.loans = read_loans(self.columns, self.batch, terms, 0, self.counts)
        self.keys = Keys.of(self.columns, self.batch)
        self._doubts = Screen.whole(self.columns, self.batch)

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


class Matched(NamedTuple):
    loans: Loans
    strays: Loans  # of a tape, whose firms the book lacks; their `firm` only tells them apart
    notes: list[str]


class Borrowers:
    """The rows of one firm and day. The first with the highest PD speaks for them."""

    def __init__(self, keys: Keys, pd: np.ndarray) -> None:
        self._names, order, starts, self._keys = _in_groups(keys)
        self._order, self._sizes, pd = order, np.diff(starts, append=len(pd)), pd[order]
        highest, lowest = (f.reduceat(pd, starts) for f in (np.fmax, np.fmin))
        is_highest = ~(pd < highest.repeat(self._sizes))
        is_highest &= ~np.isnan(pd) | np.isnan(highest).repeat(self._sizes)
        self._leads = np.minimum.reduceat(np.where(is_highest, order, len(pd)), starts)
        self._disagreeing = self._keys[highest - lowest > 1e-9 * highest] >> 32

    def with_own(self, loans: Loans) -> Matched:
        """Each row of the book is a loan."""
        leads = self._leads.repeat(self._sizes)
        leads, order = _sorted_with(leads, self._order)
        notes = self._notes(self._keys)
        if len(self._keys) < len(loans):
            notes.insert(
                0,
                f"Rows with the same firm_id and date or year are loans of one borrower: there are "
                f"{len(loans):,} of {counted(len(self._keys), 'borrower')}.",
            )
        return Matched(loans.at(order, leads), loans.at(order[:0], order[:0]), notes)

    def with_tape(self, tape: Tape) -> Matched:
        """A loan takes its firm's latest row that is not after its own date, or else the first."""
        names, lengths, days = tape.keys
        firms = tape.columns.positions(names, "firm_id", self._names).repeat(lengths)
        known, strays = np.flatnonzero(firms >= 0), np.flatnonzero(firms < 0)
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

        stray_names = names.take(np.arange(len(names)).repeat(lengths)[strays])
        codes = np.asarray(pc.dictionary_encode(stray_names).indices.fill_null(-1))
        codes = np.where(codes < 0, len(tape.loans) + strays, codes)
        apart = np.argsort(codes, kind="stable")
        if len(strays):
            notes.append(
                f"No firm in the book for {counted(len(strays), 'loan')} with an exposure of "
                f"{tape.loans.exposure[strays].sum():,.2f} (first {stray_names[0].as_py()!r}, in "
                f"row {strays[0] + 1:,} of the tape)."
            )
        loans = tape.loans
        return Matched(loans.at(order, leads), loans.at(strays[apart], codes[apart]), notes)

    def _notes(self, keys: np.ndarray) -> list[str]:
        notes, firms = [], keys >> 32
        if len(self._disagreeing):
            notes.append(
                f"The rows of {counted(len(self._disagreeing), 'borrower')} differ in PD (first "
                f"{self._names[self._disagreeing[0]].as_py()!r}), and the highest counts for all. "
                "If they are different years, give a year or date column."
            )
        if repeated := count_repeated(firms):
            notes.append(several_dates_note(repeated))
        return notes

    def _idle_notes(self, has_loan: np.ndarray) -> list[str]:
        firms = self._keys >> 32
        if not len(idle := np.setdiff1d(firms[~has_loan], firms[has_loan])):
            return []
        first = f" (first {self._names[idle[0]].as_py()!r})" if idle[0] < len(self._names) else ""
        return [f"No loan for {counted(len(idle), 'firm')}{first}, so no loss is counted there."]


def _in_groups(keys: Keys) -> tuple[pa.Array, np.ndarray, np.ndarray, np.ndarray]:
    """The firms' names; the rows by firm and day; and each group's start and `firm_and_day`."""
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
    """Both, by key and then by row. It spoils `keys`."""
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


def count_repeated(values: np.ndarray) -> int:
    """How many values occur more than once. It sorts them."""
    values.sort()
    is_repeat = values[1:] == values[:-1]
    return int(is_repeat[:1].sum() + (is_repeat[1:] & ~is_repeat[:-1]).sum())


def several_dates_note(firms: int) -> str:
    return SEVERAL_DATES.format("1 firm is" if firms == 1 else f"{firms:,} firms are")
