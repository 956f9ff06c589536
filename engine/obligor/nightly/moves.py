"""How firms moved between two nights. The rows of some firms are joined in memory."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.models.scale import Scale
from obligor.tables.batch import Coded, arrow_result
from obligor_kernels.cpu.backend import HOST

LARGEST_MOVES = 20
CHANGES = ("new", "gone", "downgraded", "upgraded", "lost_pd", "gained_pd")
LOSS_SOURCES = ("new", "gone", "staying")


@dataclass(frozen=True)
class Moves:
    """Figures that add up over sets of firms."""

    migration: np.ndarray  # the last row and column are for no PD
    changes: np.ndarray  # firms, by `CHANGES`
    loss_changes: np.ndarray  # by `LOSS_SOURCES`
    largest: list[dict[str, Any]]
    repeated: int  # tonight's rows that have the firm and date of another
    repeated_example: str | None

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
            self.repeated + other.repeated,
            self.repeated_example or other.repeated_example,
        )

    def figures(self) -> dict[str, Any]:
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

    present: np.ndarray
    pd: np.ndarray  # of its latest row
    grade: np.ndarray
    loss: np.ndarray  # over all its rows


def join_nights(tonight: pa.Table, before: pa.Table, scale: Scale) -> tuple[Moves, pa.Table]:
    """The moves, and a row for each firm that is new, gone or regraded. See `buckets.SCHEMA`."""
    encoded = pc.dictionary_encode(pa.concat_tables([tonight, before])["firm_id"].combine_chunks())
    firms, codes = encoded.dictionary, np.asarray(encoded.indices)
    now = _side(tonight, codes[: len(tonight)], len(firms), scale)
    then = _side(before, codes[len(tonight) :], len(firms), scale)

    new, gone, staying = ~then.present, ~now.present, now.present & then.present
    worse, better, no_pd = now.grade > then.grade, now.grade < then.grade, len(scale.grades)
    rated = (now.grade < no_pd) & (then.grade < no_pd)
    cases = [new, gone, rated & worse, rated & better, worse, better]
    change = np.select(cases, range(len(CHANGES)), len(CHANGES))
    loss_change, repeats = now.loss - then.loss, _repeats(tonight, codes[: len(tonight)])

    def table(rows: np.ndarray) -> pa.Table:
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
        return pa.table({"firm_id": firms.take(rows)} | results)

    cells = then.grade[staying].astype(np.int64) * (no_pd + 1) + now.grade[staying]
    moves = Moves(
        np.bincount(cells, minlength=(no_pd + 1) ** 2).reshape(no_pd + 1, -1),
        np.bincount(change, minlength=len(CHANGES) + 1)[:-1],
        np.array([loss_change[part].sum() for part in (new, gone, staying)]),
        table(_largest(abs(now.pd - then.pd), firms)).to_pylist(),
        len(repeats),
        firms[repeats[0]].as_py() if len(repeats) else None,
    )
    return moves, table(np.flatnonzero(change < len(CHANGES)))


def _side(runs: pa.Table, firm: np.ndarray, firms: int, scale: Scale) -> _Side:
    day, pd, loss = (runs[name].to_numpy() for name in ("day", "pd", "loss"))
    order = np.argsort(_keys(firm, day), kind="stable")  # quick on a book nearly in this order
    latest = order[np.diff(firm[order], append=-1) != 0]
    present, latest_pd = np.zeros(firms, bool), np.full(firms, np.nan)
    present[firm[latest]], latest_pd[firm[latest]] = True, pd[latest]
    return _Side(present, latest_pd, scale.codes(HOST, latest_pd), np.bincount(firm, loss, firms))


def _repeats(runs: pa.Table, firm: np.ndarray) -> np.ndarray:
    """The firm of each row that has the firm and date of another."""
    days = runs["days"].combine_chunks()
    firm = firm.repeat(np.diff(days.offsets))
    keys = np.sort(_keys(firm, days.flatten().to_numpy()), kind="stable")
    return keys[1:][np.diff(keys) == 0] >> 32


def _keys(firm: np.ndarray, day: np.ndarray) -> np.ndarray:
    return (firm.astype(np.int64) << 32) + (1 << 31) + day


def _largest(sizes: np.ndarray, firms: pa.Array) -> np.ndarray:
    """The positions of the largest moves. Ties go by name, so that buckets make no difference."""
    moved = np.flatnonzero(sizes > 0)
    if len(moved) > LARGEST_MOVES:
        moved = moved[sizes[moved] >= np.partition(sizes[moved], -LARGEST_MOVES)[-LARGEST_MOVES]]
    keys = pa.table({"size": sizes[moved], "firm": firms.take(moved)})
    order = pc.sort_indices(keys, [("size", "descending"), ("firm", "ascending")])
    return moved[order.to_numpy()[:LARGEST_MOVES]]
