"""Which rows are loans of one borrower, and whose the loans of a tape are.

The rows and the loans come in spools, and only a few whole numbers for each are held here.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.blocks import blocks, index_type, search_sorted, sort_with_rows
from obligor.book.keys import LAST_DAY, NO_DAY, Keys, firm_and_day
from obligor.book.loans import Loans
from obligor.book.name_index import NameIndex
from obligor.book.overrides import day_number
from obligor.book.repeats import count_repeated, several_dates_notes
from obligor.book.tape import Tape
from obligor.book.traits import Traits, extremes
from obligor.columns.columns import Columns
from obligor.errors import InputError
from obligor.system.scratch import Spool
from obligor.tables.values.names import SPELLINGS_SHOWN, UNKNOWN
from obligor.words import counted


@dataclass(frozen=True)
class Holdings:
    """The borrowers and loans of some rows of a book."""

    is_lead: np.ndarray  # for each row, whether it speaks for its borrower
    loans: Loans
    traits: Traits  # for each borrower that has a loan

    def of_section(self, start: int, stop: int) -> "Holdings":
        """Return the holdings of these rows, which are then counted from `start`."""
        if stop - start == len(self.is_lead):
            return self
        own = self.loans.places_of(start, stop)
        first, last = np.searchsorted(self.loans.starts, [own.start, own.stop])
        loans = self.loans.at(own, self.loans.firm[own] - start)
        return Holdings(self.is_lead[start:stop], loans, self.traits.at(slice(first, last)))

    def of_rows(self, start: int, stop: int) -> "Holdings":
        """Return `of_section` for a batch, whose row numbers have 64 bits whatever the book."""
        held = self.of_section(start, stop)
        firm, row = (each.astype(np.int64) for each in (held.loans.firm, held.loans.row))
        return replace(held, loans=replace(held.loans, firm=firm, row=row))


class Rows(NamedTuple):
    """What a batch of a book says of its borrowers."""

    keys: Keys
    pd: np.ndarray
    traits: Traits


class Matched(NamedTuple):
    holdings: Holdings
    unmatched: Loans  # of a tape, whose firms the book lacks; their `firm` only tells them apart
    notes: list[str]
    unmatched_names: pa.Array | None = None  # the firm of each unmatched loan


class _Speakers(NamedTuple):
    """The values that represent each group of rows."""

    leads: np.ndarray  # the row that speaks for it
    traits: Traits
    disagreeing: dict[str, np.ndarray]  # for each column, the groups whose rows differ in it


class Grouping:
    """The rows grouped by firm and day. The first row with the highest PD represents its group.

    Firms are numbered as they first come, and these groups of rows by firm and then by day.
    """

    def __init__(self, rows: Spool[Rows], count: int) -> None:
        """Group the rows of all batches, whose total number is `count`."""
        self._rows, self._index = rows, NameIndex(each.keys.names for each in rows)
        self._named_firms = self._index.distinct
        firms = _firms_of_rows(self._index, (each.keys for each in rows), count)
        self._group_of_row, self._firms, self._days = _in_groups(firms, rows)

    @property
    def repeated_rows(self) -> int:
        """Return the number of rows that have the firm and the day of an earlier row."""
        return len(self._group_of_row) - len(self._firms)

    @property
    def repeated_example(self) -> str | None:
        if not self.repeated_rows:
            return None
        sizes = np.zeros(len(self._firms), self._group_of_row.dtype)
        for block in blocks(len(self._group_of_row)):
            np.add.at(sizes, self._group_of_row[block], sizes.dtype.type(1))
        return self._name_of(sizes.argmax())

    @property
    def _has_one_day_each(self) -> bool:
        return not len(self._firms) or bool(self._firms[-1] == len(self._firms) - 1)

    def with_own(self, loans: Iterable[Loans]) -> Matched:
        """Match the loans of a book in which each row is a loan. A grouping matches only once."""
        del self._index
        speakers = self._speakers()
        notes = self._notes(speakers, self._firms)
        if self.repeated_rows:
            notes.insert(
                0,
                f"Rows with the same firm_id and date or year are loans of one borrower: there are "
                f"{len(self._group_of_row):,} of {counted(len(self._firms), 'borrower')}.",
            )
        own = Loans.by_firm(loans, speakers.leads[self._group_of_row])
        return Matched(self._holdings(speakers, own), own.at(slice(0), own.firm[:0]), notes)

    def with_tape(self, tape: Tape, as_of: str | None) -> Matched:
        """Match the loans of a tape. A grouping matches only once."""
        owners, their_names = self._groups_on(tape, as_of)
        del self._index  # the names go before the loans come, as each are large
        is_known, rows = owners != UNKNOWN, len(self._group_of_row)
        if not (known := int(is_known.sum())):
            first = [self._name_of(0)] if self._named_firms else []
            raise InputError(
                f"No firm_id of {tape.source.label} is in the book: the first are "
                f"{_first_name(their_names)} and {first}. Name the columns that "
                "match, with --column firm_id=NAME for each."
            )
        speakers, has_loan = self._speakers(), np.zeros(len(self._firms), bool)
        for block in blocks(len(owners)):
            has_loan[owners[block][is_known[block]]] = True
            owners[block] = speakers.leads[owners[block]]
        notes = self._notes(speakers, self._firms[has_loan]) + self._idle_notes(has_loan)
        notes += self._later_notes(as_of)
        # The firms that the book lacks are numbered on from its last row, and so come last.
        strangers = NameIndex(their_names)
        owners[~is_known] = _numbered_from(rows, strangers, owners.dtype)
        loans = Loans.by_firm((each.loans for each in tape.loans), owners)
        matched, unmatched = (loans.at(s, owners[s]) for s in (slice(known), slice(known, None)))
        if len(unmatched):
            notes.append(
                f"No firm in the book for {counted(len(unmatched), 'loan')} with an exposure of "
                f"{unmatched.exposure.sum():,.2f} (first {_first_name(their_names)[0]!r}, "
                f"in row {is_known.argmin() + 1:,} of the tape)."
            )
        names = strangers.names.take(np.flatnonzero(~is_known).searchsorted(unmatched.row))
        return Matched(self._holdings(speakers, matched), unmatched, notes, names)

    def _groups_on(self, tape: Tape, as_of: str | None) -> tuple[np.ndarray, Spool[pa.Array]]:
        """Return the group of each loan or `UNKNOWN`, and the firm's name for each unknown one.

        A loan takes its firm's latest row that is not after its own date, or else the first.
        A loan without a date has the date `as_of`.
        """
        count = tape.assumptions.loans
        groups = np.empty(count, index_type(len(self._group_of_row) + count))
        keys = None if self._has_one_day_each else firm_and_day(self._firms, self._days)
        their_names, start = Spool[pa.Array](), 0
        today = day_number(as_of) if as_of else LAST_DAY
        for names, lengths, days in tape.keys:
            found = _firms_named(names, self._index, tape.columns).repeat(lengths)
            is_known = found != UNKNOWN
            if keys is not None:
                firms, until = found[is_known], np.where(days == NO_DAY, today, days)[is_known]
                first = search_sorted(keys, firm_and_day(firms, NO_DAY))
                latest = search_sorted(keys, firm_and_day(firms, until) + 1) - 1
                found[is_known] = np.maximum(latest, first)
            groups[start : start + len(found)] = found
            start += len(found)
            if not is_known.all():
                their_names.append(names.take(np.arange(len(names)).repeat(lengths)[~is_known]))
        return groups, their_names

    def _grouped(self) -> Iterator[tuple[Rows, int, np.ndarray]]:
        """Yield each batch with its first row, and the groups of its rows."""
        start = 0
        for each in self._rows:
            yield each, start, self._group_of_row[start : start + len(each.pd)]
            start += len(each.pd)

    def _speakers(self) -> _Speakers:
        count, kind = len(self._firms), self._group_of_row.dtype
        traits, disagreeing = Traits.by_borrower(
            lambda: ((each.traits, groups) for each, _, groups in self._grouped()), count
        )
        lowest, highest = extremes(
            ((each.pd, groups) for each, _, groups in self._grouped()), count
        )
        leads, differs = np.full(count, len(self._group_of_row), kind), np.zeros(count, bool)
        for each, start, groups in self._grouped():
            top = highest[groups]
            rows = np.flatnonzero((each.pd == top) | np.isnan(top))
            np.minimum.at(leads, groups[rows], (start + rows).astype(kind))
            performs = top <= 1  # a row in default is marked by more
            differs[groups[performs & (top - lowest[groups] > 1e-9 * top)]] = True
        return _Speakers(leads, traits, disagreeing | {"PD": np.flatnonzero(differs)})

    def _holdings(self, speakers: _Speakers, loans: Loans) -> Holdings:
        is_lead = np.zeros(len(self._group_of_row), bool)
        is_lead[speakers.leads] = True
        traits = speakers.traits.at(self._group_of_row[loans.firm[loans.starts]])
        return Holdings(is_lead, loans, traits)

    def _name_of(self, group: int | np.intp) -> str:
        for each, _, groups in self._grouped():
            if len(rows := np.flatnonzero(groups == group)):
                run = np.searchsorted(each.keys.lengths.cumsum(), rows[0], "right")
                return str(each.keys.names[run].as_py())
        raise AssertionError("every group has a row")

    def _notes(self, speakers: _Speakers, firms: np.ndarray) -> list[str]:
        """Return notes on groups whose rows disagree. `firms` has each counted group's firm."""
        rules = {
            "PD": "the highest counts for all. If they are different years, give a year or date "
            "column",
            "sector": "the first by name counts for all",
        }
        notes = [
            f"The rows of {counted(len(groups), 'borrower')} differ in {column} (first "
            f"{self._name_of(groups[0])!r}), and {rules.get(column, 'the largest counts for all')}."
            for column, groups in speakers.disagreeing.items()
            if len(groups)
        ]
        return notes + several_dates_notes(count_repeated(firms))

    def _later_notes(self, as_of: str | None) -> list[str]:
        """Return a note if firms that have several dates have some of them after `as_of`."""
        if not as_of or self._has_one_day_each or not (self._days > day_number(as_of)).any():
            return []
        return [
            f"The book has several dates for a firm, and some of them are after {as_of}. A loan "
            "without a date takes its firm's latest row up to that day, or else the firm's first "
            "row. A night's ratings and watch list still use each firm's latest row, so give a "
            "night only the book of its own date."
        ]

    def _idle_notes(self, has_loan: np.ndarray) -> list[str]:
        is_idle = np.ones(self._firms[-1] + 1, bool)
        is_idle[self._firms[has_loan]] = False
        if not (idle := int(is_idle.sum())):
            return []
        first = ""
        if (firm := is_idle.argmax()) < self._named_firms:
            first = f" (first {self._name_of((self._firms == firm).argmax())!r})"
        return [f"No loan for {counted(idle, 'firm')}{first}, so no loss is counted there."]


def _first_name(parts: Iterable[pa.Array]) -> list[str | None]:
    """Return a list of the first name, which is empty if there is none."""
    return next((names[:1].to_pylist() for names in parts), [])


def _number_nameless(firms: np.ndarray, first: int) -> None:
    """Give each unknown firm a number of its own, from `first` on."""
    is_nameless = firms == UNKNOWN
    firms[is_nameless] = np.arange(first, first + is_nameless.sum(), dtype=firms.dtype)


def _numbered_from(first: int, index: NameIndex, kind: np.dtype) -> np.ndarray:
    firms = index.codes.astype(kind)
    _number_nameless(firms, index.distinct)
    return firms + first


def _firms_of_rows(index: NameIndex, keys: Iterable[Keys], count: int) -> np.ndarray:
    firms, row, run = np.empty(count, index_type(count)), 0, 0
    for names, lengths, days in keys:
        firms[row : row + len(days)] = index.codes[run : run + len(names)].repeat(lengths)
        row, run = row + len(days), run + len(names)
    _number_nameless(firms, index.distinct)
    return firms


def _firms_named(names: pa.Array, index: NameIndex, columns: Columns) -> np.ndarray:
    """Return the firm of each name, or `UNKNOWN`. A near match counts, and `columns` notes it."""
    found = index.find(names)
    if len(others := np.flatnonzero((found == UNKNOWN) & np.asarray(names.is_valid()))):
        found[others] = index.find_loosely(names.take(others))
        respelt = pc.unique(names.take(others[found[others] != UNKNOWN]))
        if len(respelt):
            shown = respelt.take(pc.bottom_k_unstable(respelt, SPELLINGS_SHOWN + 1))
            columns.positions(shown, "firm_id", index.names.take(index.find_loosely(shown)))
    is_known = found != UNKNOWN
    found[is_known] = index.codes[found[is_known]]
    return found


def _in_groups(firms: np.ndarray, rows: Iterable[Rows]) -> tuple[np.ndarray, ...]:
    """Return each row's group, and each group's firm and day. This overwrites `firms`."""
    days = np.unique(np.concatenate([each.keys.distinct_days for each in rows]))
    if len(days) <= 1:
        count = int(firms.max(initial=-1)) + 1
        return firms, np.arange(count, dtype=firms.dtype), np.broadcast_to(days, count)
    keys, start = np.multiply(firms, len(days), dtype=np.int64), 0
    for each in rows:
        keys[start : start + len(each.pd)] += np.searchsorted(days, each.keys.days)
        start += len(each.pd)
    order = sort_with_rows(keys)
    is_first, groups = np.r_[True, keys[1:] != keys[:-1]], firms
    groups[order] = is_first.cumsum(dtype=groups.dtype) - 1
    keys = keys[is_first]
    return groups, (keys // len(days)).astype(groups.dtype), days[keys % len(days)]
