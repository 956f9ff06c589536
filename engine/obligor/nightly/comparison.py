"""A night against the one before, in bounded memory.

Both nights are dealt into buckets on disk by firm, a job for each part, and then joined, a job for
each bucket.
"""

import contextlib
import operator
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from obligor.book.borrowers import days_of
from obligor.book.exposures import LoanTerms, assumption_notes, read_ead_and_lgd
from obligor.book.fx import Rates, ead_unit, report_currency, unit_in_words
from obligor.columns.columns import Columns
from obligor.columns.plausibility import Screen
from obligor.columns.source import Source
from obligor.errors import InputError
from obligor.metrics.stability import psi
from obligor.models.scale import ALMOST_SURE, Scale
from obligor.nightly.config import Config
from obligor.nightly.kept import DealtNight, KeptBuckets
from obligor.nightly.moves import Moves, join_nights
from obligor.nightly.partitions import SCHEMA, read_bucket, runs, write_buckets
from obligor.nightly.parts import COMPARED, digest
from obligor.nightly.store import Night
from obligor.system.workers import Workers
from obligor.tables.opening import open_source
from obligor.tables.sinks import open_sink
from obligor.tables.values.units import Unit
from obligor.versions import __version__
from obligor_kernels.backend import Backend
from obligor_kernels.cpu.backend import HOST

BUCKET_ROWS, MOST_BUCKETS = 1 << 19, 1 << 12


class StoredPart(NamedTuple):
    file: Path
    label: str  # what an error should call it
    lacks: Sequence[str]  # columns that its input did not have


class _Dealt(NamedTuple):
    """What a part adds to its night."""

    ratings: np.ndarray
    sums: Mapping[str, Any]
    has_firms: bool
    notes: list[str]
    ead_unit: Unit | None
    currencies: Counter[str]
    multiple: str | None


class Book(NamedTuple):
    """A night's data, and the configuration that says how to read its columns."""

    parts: Sequence[StoredPart]
    config: Config
    rows: int
    fx: Rates | None

    @property
    def terms(self) -> LoanTerms:
        return LoanTerms() if self.config["exposures"] else LoanTerms(self.config["lgd"], self.fx)

    def columns_of(self, part: StoredPart) -> tuple[Source, Columns]:
        """A tape's sums are in our names and units, whatever the configuration says of the tape."""
        reading, hidden = replace(self.config.reading, one_of_several=True), set(part.lacks)
        if self.config["exposures"]:
            named = {k: v for k, v in reading.columns.items() if k in ("firm_id", "date", "year")}
            reading = replace(reading, columns=named, units={}, percent=(), fraction=())
        source = open_source(part.file, reading)
        if self.config["exposures"]:
            hidden |= {name for name, ours in source.columns.terms.items() if ours == "currency"}
        own = [name for name in source.columns.names if name not in hidden]
        return source, Columns(own, reading, part.label)


def compare_nights(
    tonight: Book, before: Book | None, scale: Scale, workers: Workers, night: Night, changes: Path
) -> tuple[dict[str, Any], list[str]]:
    """The figures, and what they assume. New, gone and regraded firms go to `changes`."""
    most_rows = max(tonight.rows, before.rows if before else 0)
    count = int(np.clip(-(-most_rows // BUCKET_ROWS), 1, MOST_BUCKETS))
    kept = KeptBuckets(night.kept_buckets)
    (now, now_files), dealt = _deal(tonight, scale, count, workers, night.fresh("now"))
    notes = [n for part in dealt for n in part.notes]
    currencies = sum((part.currencies for part in dealt), Counter[str]())
    currency = report_currency(currencies, tonight.terms.fx, "The input")
    unit = " ".join(filter(None, [currency, dealt[0].multiple])) or None
    result: dict[str, Any] = {"tonight": now, "repeated_firms": None, "unit": unit}
    then_files: Sequence[Path] = []
    last_key = [_key(before, scale, count)] if before else []
    if before:
        then, then_files = (
            kept.recall(last_key[0], night.fresh("then"))
            or _deal(before, scale, count, workers, night.fresh("then"))[0]
        )
        result |= {
            "before": then,
            "psi": psi(then["ratings"][:-1], now["ratings"][:-1]),
            "expected_loss_change": now["expected_loss"] - then["expected_loss"],
        }
    kept.keep(_key(tonight, scale, count), DealtNight(now, now_files), beside=last_key)
    if not now_files:
        return result, notes

    jobs = [partial(_join, now_files, then_files, k, count, scale) for k in range(count)]
    found = []
    with open_sink(changes) if then_files else contextlib.nullcontext() as write:
        for some, changed in workers.results(jobs, overlap=True):
            found.append(some)
            if write:
                write(changed)
    moves = reduce(operator.add, found)
    result |= {"repeated_firms": moves.repeated, "repeated_example": moves.repeated_example}
    return result | (moves.figures() if then_files else {}), notes


def _key(book: Book, scale: Scale, count: int) -> str:
    """Of all that a night's buckets depend on."""
    files = [(part.file.name, part.file.stat(), part.lacks) for part in book.parts]
    stamps = [(name, status.st_size, status.st_mtime_ns, lacks) for name, status, lacks in files]
    return digest(
        __version__,
        stamps,
        book.rows,
        book.config.values,
        book.fx,
        scale.ceilings.tolist(),
        count,
        SCHEMA.names,
    )


def _deal(
    book: Book, scale: Scale, count: int, workers: Workers, folder: Path
) -> tuple[DealtNight, list[_Dealt]]:
    targets = [folder / f"{number}.arrow" for number in range(len(book.parts))]
    jobs = [
        partial(_deal_part, book, number, scale, count, target)
        for number, target in enumerate(targets)
    ]
    parts = list(workers.results(jobs, overlap=True))
    units, sums = [part.ead_unit for part in parts], [part.sums for part in parts]
    has_firms = all(part.has_firms for part in parts)
    if len({(unit.size, not book.fx and unit.currency) for unit in units if unit}) > 1:
        raise InputError(
            "The inputs have ead in "
            f"{' and '.join(sorted({unit.text for unit in units if unit}))}. Give one unit for "
            "the night, as in --unit money=millions, or the currencies' rates with --fx."
        )
    by_grade = np.sum([part.ratings for part in parts], axis=0).tolist()
    if sum(by_grade) != book.rows:
        raise InputError(
            f"{book.parts[0].file.parent} has {sum(by_grade):,} rows, and its manifest records "
            f"{book.rows:,}. Restore that night, make it again with --redo, or move it away."
        )
    totals = {"rows": book.rows, "ratings": by_grade, "has_firms": has_firms}
    totals |= {name: np.sum([part[name] for part in sums]).item() for name in sums[0]}
    return DealtNight(totals, targets if has_firms else []), parts


def _deal_part(
    book: Book, number: int, scale: Scale, count: int, target: Path, backend: Backend
) -> _Dealt:
    (source, columns), terms = book.columns_of(book.parts[number]), book.terms
    source.threads = 1  # parts run side by side
    has_firms, screen = bool(columns.find("firm_id")), Screen(columns)
    ratings = np.zeros(len(scale.grades) + 1, np.int64)
    sums = Counter[str]()
    currencies = Counter[str]()

    def tallied() -> Iterator[pa.RecordBatch]:
        for batch in source.batches_of(["pd", *filter(None, map(columns.find, COMPARED))], backend):
            pd = batch.numbers("pd")
            before = int(ratings.sum())
            in_default = np.zeros(len(batch), bool)
            ead, lgd = read_ead_and_lgd(columns, batch, terms, before, currencies)
            screen.check(batch)
            if columns.find("in_default"):  # a night of an older release may have the column alone
                in_default = columns.flags(batch, "in_default") & (pd == 1)
            if scale.has_default_grade:
                pd = np.where(in_default, 1.0, np.minimum(pd, ALMOST_SURE))
            at_stake, exposure, unscored = ead * lgd, np.fmax(ead, 0.0), np.isnan(pd)
            loss = np.fmax(pd * at_stake, 0.0)
            loss[in_default] = 0
            ratings[:] += np.bincount(scale.codes(HOST, pd), minlength=len(ratings))
            sums.update(
                expected_loss=loss.sum(),
                exposure=exposure.sum(where=~(unscored | in_default)),
                exposure_without_pd=exposure[unscored].sum(),
                exposure_in_default=exposure[in_default].sum(),
                rows_without_ead_or_lgd=int(np.count_nonzero(np.isnan(at_stake))),
            )
            if has_firms:
                starts, firms = columns.runs(batch, "firm_id")
                lengths = np.diff(starts, append=len(batch))
                sums.update(rows_without_firm=lengths[np.asarray(firms.is_null())].sum())
                yield runs(
                    starts, firms, days_of(columns, batch), pd, loss, (number << 32) + before
                )

    write_buckets(tallied(), count, target, backend)
    unit = ead_unit(columns)
    notes = screen.conclude() + columns.notes + assumption_notes(columns, terms.lgd)
    return _Dealt(ratings, sums, has_firms, notes, unit, currencies, unit_in_words(columns, None))


def _join(
    tonight: Sequence[Path],
    before: Sequence[Path],
    bucket: int,
    count: int,
    scale: Scale,
    backend: Backend,
) -> tuple[Moves, pa.Table]:
    now, then = (read_bucket(files, bucket, count) for files in (tonight, before))
    return join_nights(now, then, scale, backend)
