"""Finding each borrower's loans before a book is streamed, wherever in its pieces they stand.

A prescan at the firms' names shows whether any borrower has several rows. Only then, or for a tape,
is the book read in full, and are its loans held in memory.
"""

import contextlib
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from obligor.book.basel_inputs import read_relief
from obligor.book.borrowers import Borrowers, Keys, Tape, count_repeated, several_dates_note
from obligor.book.exposures import bounded
from obligor.book.loans import Loans, read_loans
from obligor.book.rater import BookRater
from obligor.columns.columns import Columns
from obligor.columns.plausibility import Screen
from obligor.columns.source import Source
from obligor.stress_testing.options import StressOptions, rater_for
from obligor.system.threads import run_overlapped
from obligor.system.workers import Workers
from obligor.tables.batch import Batch
from obligor.tables.values.cells import cells_of
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.text.hashing import text_hashes

Opener = Callable[[], Source]
_ODD = np.uint64(0xD6E8FEB86659FD93)  # which spreads a day over all bits of a hash


class Gathered(NamedTuple):
    loans: Sequence[Loans | None]  # for each piece; None if each of its rows is a borrower
    rows: Sequence[int] = ()  # of each piece, if there are loans
    strays: Loans | None = None
    tape: Columns | None = None
    counts: Mapping[str, int] = MappingProxyType({})
    notes: Sequence[str] = ()


class _Piece(NamedTuple):
    keys: Keys
    pd: np.ndarray
    loans: Loans | None
    counts: Counter[str]
    notes: list[str]


def gather_loans(
    pieces: Sequence[Opener], tape: Tape | None, options: StressOptions, workers: Workers
) -> Gathered:
    if not tape and (notes := _notes_if_each_alone(pieces, workers)) is not None:
        return Gathered([None] * len(pieces), notes=notes)
    notes = tape.notes_beside(pieces[0]().columns) if tape else []
    jobs = [partial(_read_piece, piece, options, tape is None) for piece in pieces]
    borrowers, own, rows, counts, doubts = _joined(workers.results(jobs, overlap=True))
    ends = [0, *itertools.accumulate(rows)]
    if tape:
        loans, strays, found = borrowers.with_tape(tape)
        notes += tape.columns.notes
        counts += tape.counts
    else:
        assert own is not None
        loans, strays, found = borrowers.with_own(own)
    return Gathered(
        [loans.of_firms(start, stop) for start, stop in itertools.pairwise(ends)],
        rows,
        strays,
        tape.columns if tape else None,
        counts,
        [*doubts, *notes, *found],
    )


def _joined(
    pieces: Iterable[_Piece],
) -> tuple[Borrowers, Loans | None, list[int], Counter[str], list[str]]:
    """With the rows of each piece. All else of the pieces is let go."""
    keys, pds, own, counts, doubts = zip(*pieces, strict=True)
    rows, loans = list(map(len, pds)), None
    if own[0] is not None:
        for piece, start in zip(own[1:], itertools.accumulate(rows), strict=False):
            piece.row[:] += start
        loans, own = Loans.joined(own), ()
    borrowers = Borrowers(Keys.joined(keys), np.concatenate(pds) if len(pds) > 1 else pds[0])
    return borrowers, loans, rows, sum(counts, Counter()), [*itertools.chain(*doubts)]


def _notes_if_each_alone(pieces: Sequence[Opener], workers: Workers) -> list[str] | None:
    found = list(workers.hosts.results([partial(_hashes, piece) for piece in pieces], overlap=True))
    if not all(found):
        return None
    borrowers, firms = (np.concatenate(arrays) for arrays in zip(*filter(None, found), strict=True))
    if count_repeated(borrowers):
        return None
    return [several_dates_note(count)] if (count := count_repeated(firms)) else []


def _hashes(piece: Opener, _: Backend) -> tuple[np.ndarray, np.ndarray] | None:
    """Of each row's borrower, and of its firm; None as soon as two rows share the first."""
    source = piece()
    names = list(filter(None, map(source.columns.find, ("firm_id", "date", "year"))))

    def attempt() -> tuple[np.ndarray, np.ndarray] | None:
        borrowers, firms = [np.empty(0, np.uint64)], [np.empty(0, np.uint64)]
        with contextlib.closing(source.prescan(names)) as batches:
            for batch in batches if source.columns.find("firm_id") else ():
                keys = Keys.of(source.columns, batch)
                is_named = np.asarray(keys.names.is_valid())
                hashes = text_hashes(HOST, cells_of(keys.names))
                rows = hashes.repeat(keys.lengths) + keys.days.astype(np.uint64) * _ODD
                borrowers.append(rows[is_named.repeat(keys.lengths)])
                firms.append(hashes.repeat(np.minimum(keys.lengths, 2) * is_named))
                if len(borrowers) == 2 and count_repeated(borrowers[-1]):
                    return None
        return np.concatenate(borrowers), np.concatenate(firms)

    return source.with_retries(attempt)


def _read_piece(
    piece: Opener, options: StressOptions, with_loans: bool, backend: Backend
) -> _Piece:
    source = piece()
    columns, rater = source.columns, rater_for(source, options.book, backend)

    def attempt() -> _Piece:
        screen, counts = Screen(columns, backend), Counter[str]()
        keys, pds, loans = list[Keys](), list[np.ndarray](), list[Loans]()

        def read(batch: Batch) -> None:
            before = sum(map(len, pds))
            keys.append(Keys.of(columns, batch))
            pds.append(_todays_pds(columns, batch, rater, options, before))
            if with_loans:
                loans.append(read_loans(columns, batch, options.terms, before, counts))
            read_relief(columns, batch, before, Counter())  # for an error with the right row
            screen.check(batch)

        run_overlapped(source.stream(backend), read)
        own = Loans.joined(loans) if with_loans else None
        return _Piece(Keys.joined(keys), np.concatenate(pds), own, counts, screen.conclude())

    return source.with_retries(attempt)


def _todays_pds(
    columns: Columns, batch: Batch, rater: BookRater | None, options: StressOptions, before: int
) -> np.ndarray:
    pd = np.full(len(batch), np.nan)
    if rater:
        pd = rater.backend.to_host(rater.rate(batch).results["pd"])
    if options.takes_pd_column and columns.find("pd"):
        pd = np.where(np.isnan(pd), bounded(columns, batch, "pd", np.nan, 1, before), pd)
    return (
        np.where(columns.flags(batch, "in_default"), 1.0, pd) if columns.find("in_default") else pd
    )
