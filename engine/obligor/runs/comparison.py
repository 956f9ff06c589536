"""A night against the one before, in bounded memory.

Both nights are dealt into buckets on disk by firm, and then joined one bucket at a time.
"""

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.portfolio.exposures import read_stakes
from obligor.portfolio.scale import Scale
from obligor.runs.config import Config
from obligor.tables.batch import Batch, Coded, arrow_result
from obligor.tables.columns import Columns
from obligor.tables.opening import open_source
from obligor.tables.sinks import open_sink
from obligor.validation.stability import psi
from obligor_kernels.cpu.backend import CpuBackend

BUCKET_ROWS, MOST_BUCKETS = 1 << 20, 900  # the second keeps under the usual limit on open files
LARGEST_MOVES = 20
CHANGES = ("new", "gone", "downgraded", "upgraded", "lost its PD", "gained a PD")
_SLIM = pa.schema(
    {"firm_id": pa.string(), "period": pa.float64(), "pd": pa.float64(), "loss": pa.float64()}
)
_CPU = CpuBackend()


class Book(NamedTuple):
    """A night's data, and the configuration that says how to read its columns."""

    folder: Path
    config: Config
    rows: int


def compare_nights(
    tonight: Book, before: Book | None, scale: Scale, scratch: Path, changes: Path
) -> dict[str, Any]:
    """Writes each firm that is new, gone or regraded to `changes`."""
    buckets = int(
        np.clip(-(-max(tonight.rows, before.rows if before else 0) // BUCKET_ROWS), 1, MOST_BUCKETS)
    )
    now = _deal(tonight, scale, [scratch / f"now-{k}" for k in range(buckets)])
    then = _deal(before, scale, [scratch / f"then-{k}" for k in range(buckets)]) if before else None
    result: dict[str, Any] = {"tonight": now, "repeated_firms": None}
    if then:
        result |= {
            "before": then,
            "psi": psi(then["ratings"][:-1], now["ratings"][:-1]),
            "expected_loss_change": now["expected_loss"] - then["expected_loss"],
        }
    if not now["has_firms"]:
        return result
    join = _Join(scale)
    with open_sink(changes) if then and then["has_firms"] else contextlib.nullcontext() as write:
        for k in range(buckets):
            changed = join.add(scratch / f"now-{k}", scratch / f"then-{k}" if write else None)
            if write:
                write(changed)
    return (
        result
        | {"repeated_firms": join.repeated, "repeated_example": join.example}
        | (join.figures() if write else {})
    )


def _deal(book: Book, scale: Scale, buckets: list[Path]) -> dict[str, Any]:
    source = open_source(book.folder, replace(book.config.reading, one_of_several=True))
    columns, has_firms = source.columns, bool(source.columns.find("firm_id"))
    ratings, sums, rows = np.zeros(len(scale.grades) + 1, np.int64), Counter[str](), 0
    with contextlib.ExitStack() as stack:
        writers = [stack.enter_context(pa.ipc.new_stream(str(path), _SLIM)) for path in buckets]
        for batch in source.batches():
            pd, stakes = batch.numbers("pd"), read_stakes(columns, batch, book.config["lgd"], rows)
            loss, scored, rows = np.nan_to_num(pd * stakes.at_risk), pd == pd, rows + len(batch)
            ratings += np.bincount(scale.codes(_CPU, pd), minlength=len(ratings))
            sums.update({"expected_loss": loss.sum(), "exposure": stakes.ead[scored].sum()})
            sums.update(
                {
                    "exposure_without_pd": stakes.ead[~scored].sum(),
                    "rows_without_ead_or_lgd": int(stakes.incomplete.sum()),
                }
            )
            if has_firms:
                slim = pa.record_batch(
                    [columns.texts(batch, "firm_id"), _periods(columns, batch), pd, loss],
                    schema=_SLIM,
                )
                for bucket, part in _by_bucket(
                    slim.filter(slim["firm_id"].is_valid()), len(buckets)
                ):
                    writers[bucket].write_batch(part)
    return {"rows": rows, "ratings": ratings.tolist(), "has_firms": has_firms} | {
        k: float(v) for k, v in sums.items()
    }


def _periods(columns: Columns, batch: Batch) -> np.ndarray:
    if columns.find("date"):
        return columns.dates(batch, "date").astype(float)
    return np.nan_to_num(columns.years(batch))


def _by_bucket(rows: pa.RecordBatch, count: int) -> Iterator[tuple[int, pa.RecordBatch]]:
    if count == 1 or not len(rows):
        yield 0, rows
        return
    _, offsets, content = rows["firm_id"].buffers()
    ends = np.frombuffer(offsets, np.int32)[: len(rows) + 1]
    text = np.frombuffer(content or b"", np.uint8)[: ends[-1]]
    places = np.arange(len(text), dtype=np.uint32) - ends[:-1].repeat(np.diff(ends)).astype(
        np.uint32
    )
    mixed = (text + (places << 8) + np.uint32(1)) * np.uint32(2654435761)
    mixed = (mixed ^ (mixed >> 15)) * np.uint32(2246822519)
    hashes = np.diff(
        np.append(np.uint32(0), np.cumsum(mixed ^ (mixed >> 13), dtype=np.uint32))[ends]
    )
    bucket = (hashes % count).astype(np.uint16)
    rows, stops = rows.take(np.argsort(bucket, kind="stable")), np.cumsum(np.bincount(bucket))
    yield from (
        (k, rows[start:stop])
        for k, (start, stop) in enumerate(zip(np.r_[0, stops], stops, strict=False))
    )


class _Side(NamedTuple):
    """One night's figures for each firm of a bucket."""

    present: np.ndarray
    pd: np.ndarray  # of its latest row
    loss: np.ndarray  # over all its rows


@dataclass
class _Join:
    scale: Scale
    repeated: int = 0
    example: str | None = None

    def __post_init__(self) -> None:
        self._migration = np.zeros((len(self.scale.grades) + 1,) * 2, np.int64)
        self._counts, self._losses = np.zeros(len(CHANGES), np.int64), np.zeros(3)
        self._moves: list[dict[str, Any]] = []

    def add(self, tonight: Path, before: Path | None) -> pa.Table | None:
        tables = [
            pa.ipc.open_stream(pa.OSFile(str(path))).read_all()
            for path in (tonight, before)
            if path
        ]
        encoded = pc.dictionary_encode(pa.concat_tables(tables)["firm_id"].combine_chunks())
        firms, codes = encoded.dictionary, np.split(np.asarray(encoded.indices), [len(tables[0])])
        now, repeats = _side(tables[0], codes[0], len(firms))
        self.repeated += len(repeats)
        self.example = self.example or (firms[repeats[0]].as_py() if len(repeats) else None)
        return (
            self._changes(firms, now, _side(tables[1], codes[1], len(firms))[0]) if before else None
        )

    def figures(self) -> dict[str, Any]:
        return {
            "changes": dict(zip(CHANGES, self._counts.tolist(), strict=True)),
            "migration": self._migration.tolist(),  # the last row and column are for no PD
            "expected_loss_change_from": dict(
                zip(("new", "gone", "staying"), self._losses.tolist(), strict=True)
            ),
            "largest_moves": self._moves,
        }

    def _changes(self, firms: pa.Array, now: _Side, then: _Side) -> pa.Table:
        after, before = (self.scale.codes(_CPU, side.pd).astype(np.int64) for side in (now, then))
        both, none = now.present & then.present, len(self.scale.grades)
        self._migration += np.bincount(
            (before * (none + 1) + after)[both], minlength=(none + 1) ** 2
        ).reshape(self._migration.shape)
        rated = (after < none) & (before < none)
        cases = [
            ~then.present,
            ~now.present,
            rated & (after > before),
            rated & (after < before),
            (after > before),
            (after < before),
        ]
        change, loss_change = (
            np.select(cases, range(len(CHANGES)), len(CHANGES)),
            now.loss - then.loss,
        )
        self._counts += np.bincount(change, minlength=len(CHANGES) + 1)[:-1]
        self._losses += [loss_change[part].sum() for part in (~then.present, ~now.present, both)]

        def table(rows: np.ndarray) -> pa.Table:
            grades = [*self.scale.grades, None]
            columns = {
                "change": Coded(change[rows], [*CHANGES, None]),
                "pd_before": then.pd[rows],
                "pd": now.pd[rows],
                "rating_before": Coded(before[rows], grades),
                "rating": Coded(after[rows], grades),
                "expected_loss_change": loss_change[rows],
            }
            return pa.table(
                {"firm_id": firms.take(rows)} | {n: arrow_result(c) for n, c in columns.items()}
            )

        size = np.nan_to_num(abs(now.pd - then.pd))
        moved = np.flatnonzero(size)
        moves = self._moves + table(moved[np.argsort(-size[moved])[:LARGEST_MOVES]]).to_pylist()
        self._moves = sorted(moves, key=lambda m: (-abs(m["pd"] - m["pd_before"]), m["firm_id"]))[
            :LARGEST_MOVES
        ]
        return table(np.flatnonzero(change < len(CHANGES)))


def _side(rows: pa.Table, firm: np.ndarray, firms: int) -> tuple[_Side, np.ndarray]:
    """And the firm of each row that repeats an earlier one's firm and period."""
    period, pd, loss = (rows[name].to_numpy() for name in ("period", "pd", "loss"))
    order = np.lexsort((period, firm))
    same_firm = np.diff(firm[order], append=-1) == 0
    latest, side = (
        order[~same_firm],
        _Side(np.zeros(firms, bool), np.full(firms, np.nan), np.bincount(firm, loss, firms)),
    )
    side.present[firm], side.pd[firm[latest]] = True, pd[latest]
    return side, firm[order[same_firm & (np.diff(period[order], append=0) == 0)]]
