"""Finding the borrowers and the loans that come more than once, by their hashes.

A pre-scan of the names shows whether any borrower has several rows. Where two hashes are equal,
`grouping` compares the names.
"""

import contextlib
import threading
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from obligor.book.blocks import search_sorted
from obligor.book.keys import KEY_COLUMNS, Keys, loan_hashes
from obligor.book.loans import Loans
from obligor.book.portions import Origin, opened
from obligor.system.scratch import ScratchFile
from obligor.system.workers import Workers
from obligor.words import counted
from obligor_kernels.backend import Backend

MOST_HELD, RANGES = 1 << 22, 256
_Hashes = tuple[np.ndarray, np.ndarray]  # of the borrowers, and of the firms


class LoanBatch(NamedTuple):
    loans: Loans
    hashes: np.ndarray  # from `loan_hashes`


def _repeated(values: np.ndarray) -> np.ndarray:
    """Return the values that occur more than once, in order. This sorts `values` in place."""
    values.sort()
    is_repeat = values[1:] == values[:-1]
    is_repeat[1:] &= ~is_repeat[:-1]
    return values[1:][is_repeat]


def count_repeated(values: np.ndarray) -> int:
    """Return how many values occur more than once. This sorts them in place."""
    return len(_repeated(values))


def several_dates_notes(firms: int) -> list[str]:
    subject = "1 firm is" if firms == 1 else f"{firms:,} firms are"
    note = (
        f"{subject} in the book at more than one date or year, and each of those counts as a "
        "borrower of its own. For the book of one day, keep the rows of that day."
    )
    return [note] if firms else []


class RepeatCounter:
    """A counter of the hashes that occur more than once. Beyond `MOST_HELD`, they go to a file."""

    def __init__(self) -> None:
        self._held: list[np.ndarray] = []
        self._edges: list[np.ndarray] = []  # for each sorted run in the file, where its ranges lie
        self._lock, self._file = threading.Lock(), ScratchFile()

    def add(self, hashes: np.ndarray) -> None:
        with self._lock:
            self._held.append(hashes)
            if sum(map(len, self._held)) > MOST_HELD:
                self._spill()

    def count(self) -> int:
        return sum(map(len, self.repeated()))

    def repeated(self) -> Iterator[np.ndarray]:
        """Yield the hashes that occur more than once, in order and a range at a time."""
        if not self._edges:
            yield _repeated(self._taken())
            return
        self._spill()
        yield from (_repeated(self._in_range(k)) for k in range(RANGES))

    def _taken(self) -> np.ndarray:
        held, self._held = self._held, []
        return np.concatenate([np.empty(0, np.uint64), *held])

    def _spill(self) -> None:
        (run := self._taken()).sort()
        lowest = np.arange(RANGES, dtype=np.uint64) * np.uint64(2**64 // RANGES)
        start = self._file.append(run)
        self._edges.append(start + 8 * np.append(run.searchsorted(lowest), len(run)))

    def _in_range(self, number: int) -> np.ndarray:
        found = bytearray()
        for edges in self._edges:
            found += self._file.read(edges[number], edges[number + 1] - edges[number])
        return np.frombuffer(found, np.uint64)


def repeated_loan_notes(batches: Iterable[LoanBatch]) -> list[str]:
    """Return a note on the rows that have the loan_id, the borrower and the date of another.

    This goes through the batches twice.
    """
    counter = RepeatCounter()
    for loans, hashes in batches:
        if len(hashes) != len(loans):
            return []
        counter.add(hashes[hashes != 0])
    if not len(repeated := np.concatenate(list(counter.repeated()))):
        return []
    was_seen = np.zeros(len(repeated), bool)
    start, count, first, exposure = 0, 0, 0, 0.0
    for loans, hashes in batches:
        found = np.minimum(search_sorted(repeated, hashes), len(repeated) - 1)
        rows = np.flatnonzero(repeated[found] == hashes)
        distinct, firsts = np.unique(found[rows], return_index=True)
        again = np.delete(rows, firsts[~was_seen[distinct]])
        was_seen[distinct] = True
        if len(again) and not count:
            first = start + again[0]
        start, count = start + len(loans), count + len(again)
        exposure += loans.exposure[again].sum()
    return [
        f"A loan_id of the same borrower comes again in {counted(count, 'row')} "
        f"(first row {first + 1:,}), with an exposure of {exposure:,.2f}. Each counts as a loan. "
        "If they are repeats, delete them; if they are not, --skip-check keys ends this note."
    ]


def notes_if_each_alone(origins: Sequence[Origin], workers: Workers) -> list[str] | None:
    """Return the notes on a book with one row for each borrower, or None for any other book."""
    counters = RepeatCounter(), RepeatCounter()
    jobs = [partial(_scan, each, None if workers.client else counters) for each in origins]
    for found in workers.hosts.results(jobs, overlap=True):
        if found is None:
            return None
        for hashes in found:
            _add(counters, hashes)
    borrowers, firms = counters
    return None if borrowers.count() else several_dates_notes(firms.count())


def _add(counters: Sequence[RepeatCounter], hashes: _Hashes) -> None:
    for counter, values in zip(counters, hashes, strict=True):
        counter.add(values)


def _scan(
    origin: Origin, counters: Sequence[RepeatCounter] | None, _: Backend
) -> list[_Hashes] | None:
    """Give the hashes to `counters`, or else return them. None means that a repeat was seen."""
    source, done = opened(origin), 0
    columns, found = source.columns, list[_Hashes]()
    has_firms = bool(columns.find("firm_id"))
    keys_read = KEY_COLUMNS if has_firms else (*KEY_COLUMNS, "loan_id")
    names = list(filter(None, map(columns.find, keys_read)))

    def hashes_by_batch() -> Iterator[_Hashes]:
        with contextlib.closing(source.prescan(names)) as batches:
            for batch in batches:
                keys = Keys.of(columns, batch)
                if not has_firms:  # then a loan that comes twice is the only repeat
                    of_loans = loan_hashes(columns, batch, keys)
                    yield of_loans[of_loans != 0], of_loans[:0]
                    continue
                of_rows, of_names = keys.hashes()
                copies = np.minimum(keys.lengths, 2) * np.asarray(keys.names.is_valid())
                # Without dates, a firm repeats only where a borrower does.
                yield of_rows[keys.is_named], of_names.repeat(copies if len(names) > 1 else 0)

    def attempt() -> list[_Hashes] | None:
        nonlocal done
        for number, hashes in enumerate(hashes_by_batch()):
            if not number and count_repeated(hashes[0]):
                return None
            if number == done:  # a second attempt must not count a batch again
                done += 1
                if counters:
                    _add(counters, hashes)
                else:
                    found.append(hashes)
        return found

    return source.with_retries(attempt) if has_firms or columns.find("loan_id") else []
