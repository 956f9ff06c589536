"""How firms moved between two nights. The rows of some firms are joined in memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.keys import firm_and_day
from obligor.models.scale import Scale
from obligor.nightly.records import FirmByFirm, Move
from obligor.tables.batch import Coded, arrow_result
from obligor_kernels.backend import Array, Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.tally import Question, take_census

LARGEST_MOVES = 20
CHANGES = ("new", "gone", "downgraded", "upgraded", "lost_pd", "gained_pd")
LOSS_SOURCES = ("new", "gone", "staying")


@dataclass(frozen=True)
class Moves:
    """Figures that add up over sets of firms."""

    migration: np.ndarray  # the last row and column are for no PD
    changes: np.ndarray  # firms, by `CHANGES`
    loss_changes: np.ndarray  # by `LOSS_SOURCES`
    largest: list[Move]

    def __add__(self, other: "Moves") -> "Moves":
        largest = sorted(
            self.largest + other.largest,
            key=lambda move: (-abs(move["pd"] - move["pd_before"]), move["firm_id"]),
        )
        return Moves(
            self.migration + other.migration,
            self.changes + other.changes,
            self.loss_changes + other.loss_changes,
            largest[:LARGEST_MOVES],
        )

    def figures(self) -> FirmByFirm:
        return {
            "changes": dict(zip(CHANGES, self.changes.tolist(), strict=True)),
            "migration": self.migration.tolist(),
            "expected_loss_change_from": dict(
                zip(LOSS_SOURCES, self.loss_changes.tolist(), strict=True)
            ),
            "largest_moves": self.largest,
        }


class _Side(NamedTuple):
    """One night's figures for each firm."""

    present: Array
    pd: Array  # of its latest row
    run: Array  # that has it
    grade: Array
    loss: Array  # over all its rows


def join_nights(
    tonight: pa.Table, before: pa.Table, scale: Scale, backend: Backend
) -> tuple[Moves, pa.Table]:
    """Return the moves, and a row for each firm that is new, gone or regraded, from two ledgers."""
    backend = backend if len(tonight) else HOST
    xp, no_pd = backend.xp, len(scale.grades)
    firms, codes = _numbered(
        pa.concat_tables([tonight, before])["firm_id"].combine_chunks(), backend
    )
    now = _side(tonight, codes[: len(tonight)], len(firms), scale, backend)
    then = _side(before, codes[len(tonight) :], len(firms), scale, backend)
    change, cell, size, loss_change = backend.fused(_compared, now, then, no_pd)

    def table(rows: Array) -> pa.Table:
        grades = [*scale.grades, None]
        columns = {
            "change": Coded(change[rows], [*CHANGES, None]),
            "pd_before": then.pd[rows],
            "pd": now.pd[rows],
            "rating_before": Coded(then.grade[rows], grades),
            "rating": Coded(now.grade[rows], grades),
            "expected_loss_change": loss_change[rows],
        }
        results = {name: arrow_result(column) for name, column in columns.items()}
        return pa.table({"firm_id": firms.take(backend.to_host(rows))} | results)

    question = Question([len(CHANGES) + 1, (no_pd + 1) ** 2 + 1], [0.0], LARGEST_MOVES, 0.0)
    (changes, cells), *_, sizes = take_census(backend, [change, cell], [size], question)
    largest = table(moved := xp.flatnonzero(size >= sizes.min(initial=np.inf)))
    nights = (tonight, now), (before, then)
    places = [
        runs["place"].take(backend.to_host(side.run[moved])).to_numpy() for runs, side in nights
    ]
    pairs = pa.FixedSizeListArray.from_arrays(np.column_stack(places).ravel(), len(nights))
    largest = largest.append_column("places", pairs)
    loss_sources = ~then.present, ~now.present, now.present & then.present
    moves = Moves(
        cells[:-1].reshape(no_pd + 1, -1),
        changes[:-1],
        np.array([float(loss_change[part].sum()) for part in loss_sources]),
        _first_by_size(largest).to_pylist(),
    )
    return moves, table(xp.flatnonzero(change < len(CHANGES)))


def _numbered(names: pa.Array, backend: Backend) -> tuple[pa.Array, Array]:
    """Return the distinct names as they first appear, and each row's position among them."""
    if not backend.table_memory():
        encoded = pc.dictionary_encode(names)
        return encoded.dictionary, backend.asarray(encoded.indices, np.int32)
    from obligor.tables.resident import codes_of

    xp, codes = backend.xp, codes_of(names, backend)
    _, first_rows = xp.unique(codes, return_index=True)
    order = xp.argsort(first_rows)
    return names.take(backend.to_host(first_rows[order])), xp.argsort(order)[codes]


def _compared(now: _Side, then: _Side, no_pd: int) -> tuple[Array, Array, Array, Array]:
    """Return each firm's change and cell of the migration (or one past the last), and 2 amounts."""
    worse, better = now.grade > then.grade, now.grade < then.grade
    rated = (now.grade < no_pd) & (then.grade < no_pd)
    cases = [~then.present, ~now.present, rated & worse, rated & better, worse, better]
    change = np.full_like(rated, len(CHANGES), np.uint8)
    for code, firms in reversed(list(enumerate(cases))):
        change[firms] = code
    cell = then.grade.astype(np.int32) * (no_pd + 1) + now.grade
    cell[~(now.present & then.present)] = (no_pd + 1) ** 2
    return change, cell, abs(now.pd - then.pd), now.loss - then.loss


def _side(runs: pa.Table, firm: Array, firms: int, scale: Scale, backend: Backend) -> _Side:
    xp = backend.xp
    present, latest_pd, losses = xp.zeros(firms, bool), xp.full(firms, np.nan), xp.zeros(firms)
    run = xp.zeros(firms, np.int64)
    if len(runs):
        pd, loss = (backend.asarray(runs[name].to_numpy()) for name in ("pd", "loss"))
        # The sort is quick on a book that is nearly in this order.
        order = xp.argsort(_keys(firm, runs["day"], backend), kind="stable")
        latest = order[xp.diff(firm[order], append=-1) != 0]
        present[at := firm[latest]], latest_pd[at], run[at] = True, pd[latest], latest
        losses = xp.bincount(firm, loss, firms)
    return _Side(present, latest_pd, run, scale.codes(backend, latest_pd), losses)


def _keys(firm: Array, days: pa.Array, backend: Backend) -> Array:
    return firm_and_day(firm, backend.asarray(days.to_numpy(), np.int32))


def _first_by_size(moves: pa.Table) -> pa.Table:
    """Ties go by name, so that partitions make no difference."""
    size = pc.abs(pc.subtract(moves["pd"], moves["pd_before"]))
    keys = pa.table({"size": size, "firm": moves["firm_id"]})
    order = pc.sort_indices(keys, [("size", "descending"), ("firm", "ascending")])
    return moves.take(order[:LARGEST_MOVES])
