"""How firms moved between two nights. The entries of some firms are joined in memory."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.book.keys import firm_and_day
from obligor.book.name_index import NameIndex
from obligor.book.overrides import AUTHOR, MODEL_PD, NO_OVERRIDE, REASON
from obligor.models.scale import Scale
from obligor.nightly.entries import NO_PLACE, column_of
from obligor.nightly.ledger import LABELS
from obligor.nightly.walk import STEPS, UNTRACED, Standing, sums_by, walk
from obligor.tables.batch import Coded, arrow_result
from obligor_kernels.backend import Array, Backend
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.tally import Question, take_census

LARGEST_MOVES = 20
CHANGES = ("new", "gone", "downgraded", "upgraded", "lost_pd", "gained_pd")
LOSS_SOURCES = ("new", "gone", "staying")
_UNGRADED = 255  # an entry whose grade follows from its PD


class JoinOptions(NamedTuple):
    scale: Scale
    revaluation: np.ndarray = np.ones(1)  # see `walk.revaluation`
    traced: int = 0  # how many firms' moves in PD are to be traced to their causes


@dataclass(frozen=True)
class Moves:
    """Figures that add up over sets of firms."""

    migration: np.ndarray  # the last row and column are for no PD
    changes: np.ndarray  # firms, by `CHANGES`
    loss_changes: np.ndarray  # by `LOSS_SOURCES`
    steps: np.ndarray  # by `STEPS`
    movers: pa.Table  # the firms that are to be listed or traced, each with its steps
    traced: int

    def __add__(self, other: "Moves") -> "Moves":
        return Moves(
            self.migration + other.migration,
            self.changes + other.changes,
            self.loss_changes + other.loss_changes,
            self.steps + other.steps,
            _chosen(pa.concat_tables([self.movers, other.movers]), self.traced),
            self.traced,
        )


class Joined(NamedTuple):
    firms: pa.Table  # a row for each firm of tonight
    moves: Moves | None = None
    changes: pa.Table | None = None  # a row for each firm that is new, gone or regraded


class _Side(NamedTuple):
    """One night's figures for each firm. All but the loss come from the firm's latest entry."""

    present: Array  # in the book, and not only on the tape
    entry: Array
    place: Array
    standing: Standing
    grade: Array
    loss: Array


def join_nights(
    tonight: pa.Table, before: pa.Table | None, options: JoinOptions, backend: Backend
) -> Joined:
    """Return tonight's firms and, if there is a night `before`, their moves, from the ledgers."""
    backend = backend if len(tonight) else HOST
    ledgers = [tonight] if before is None else [tonight, before]
    chunks = [chunk for ledger in ledgers for chunk in ledger["firm_id"].chunks]
    names, codes = _numbered(pa.chunked_array(chunks, pa.string()).combine_chunks(), backend)
    firms = codes[: len(tonight)], codes[len(tonight) :]
    now = _side(tonight, firms[0], len(names), options.scale, backend)
    of_tonight = _firm_table(tonight, names, firms[0], now, options.scale, backend)
    if before is None:
        return Joined(of_tonight)
    then = _side(before, firms[1], len(names), options.scale, backend)
    walked = walk(
        (tonight, before), firms, (now.standing, then.standing), options.revaluation, backend
    )
    xp, no_pd = backend.xp, len(options.scale.grades)
    change, cell, pd_move, loss_change = backend.fused(_compared, now, then, no_pd)

    def table(rows: Array, more: dict[str, Array]) -> pa.Table:
        grades = [*options.scale.grades, None]
        columns = {
            "change": Coded(change[rows], [*CHANGES, None]),
            "pd_before": then.standing.pd[rows],
            "pd": now.standing.pd[rows],
            "rating_before": Coded(then.grade[rows], grades),
            "rating": Coded(now.grade[rows], grades),
            "expected_loss_change": loss_change[rows],
        } | {name: values[rows] for name, values in more.items()}
        results = {name: arrow_result(column) for name, column in columns.items()}
        return pa.table({"firm_id": names.take(backend.to_host(rows))} | results)

    question = Question([len(CHANGES) + 1, (no_pd + 1) ** 2 + 1], [0.0], LARGEST_MOVES, 0.0)
    (changes, cells), *_, sizes = take_census(backend, [change, cell], [pd_move], question)
    is_mover = pd_move >= sizes.min(initial=np.inf)
    is_mover |= _among_largest(abs(loss_change), LARGEST_MOVES, backend)
    is_mover |= _among_largest(abs(walked.steps[STEPS.index(UNTRACED)]), options.traced, backend)
    of_movers = dict(zip(STEPS, walked.steps, strict=True)) | {
        "pd_move": pd_move,
        "place": now.place,
        "place_before": then.place,
        "at_stake": walked.at_stake,
        "is_overridden": now.standing.is_overridden | then.standing.is_overridden,
    }
    loss_sources = change == 0, change == 1, change > 1
    moves = Moves(
        cells[:-1].reshape(no_pd + 1, -1),
        changes[:-1],
        np.array([float(loss_change[part].sum()) for part in loss_sources]),
        np.array([float(step.sum()) for step in walked.steps]),
        _chosen(table(xp.flatnonzero(is_mover), of_movers), options.traced),
        options.traced,
    )
    return Joined(of_tonight, moves, table(xp.flatnonzero(change < len(CHANGES)), {}))


def largest(movers: pa.Table, column: str, count: int = LARGEST_MOVES) -> np.ndarray:
    """Return the rows that moved most. Ties go by name, so that partitions make no difference."""
    sizes = abs(movers[column].to_numpy())
    rows = np.flatnonzero(sizes >= 0 if column == "pd_move" else sizes > 0)
    keys = pa.table({"size": sizes[rows], "firm": movers["firm_id"].take(rows)})
    order = pc.sort_indices(keys, [("size", "descending"), ("firm", "ascending")])
    return rows[order.to_numpy()[:count]]


def _chosen(movers: pa.Table, traced: int) -> pa.Table:
    lists = largest(movers, "pd_move"), largest(movers, "expected_loss_change")
    return movers.take(np.unique(np.concatenate([*lists, largest(movers, UNTRACED, traced)])))


def _among_largest(sizes: Array, count: int, backend: Backend) -> Array:
    """Return which sizes are above zero, and at least as large as the `count`-th largest."""
    positive = sizes[sizes > 0]
    if len(positive) <= count:
        return sizes > 0
    return sizes >= (backend.xp.sort(positive)[-count] if count else np.inf)


def _numbered(names: pa.Array, backend: Backend) -> tuple[pa.Array, Array]:
    """Return the distinct names as they first appear, and each row's position among them."""
    if not backend.table_memory():
        codes = NameIndex([names]).codes.astype(np.int64)
        is_first = np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
        return names.filter(is_first), backend.asarray(codes, np.int64)
    from obligor.tables.libcudf import Libcudf

    xp, codes = backend.xp, Libcudf(backend).codes(names)
    _, first_rows = xp.unique(codes, return_index=True)
    order = xp.argsort(first_rows)
    return names.take(backend.to_host(first_rows[order])), xp.argsort(order)[codes]


def _compared(now: _Side, then: _Side, no_pd: int) -> tuple[Array, Array, Array, Array]:
    """Return each firm's change and cell of the migration (or one past the last), and 2 amounts."""
    stays = now.present & then.present
    worse, better = stays & (now.grade > then.grade), stays & (now.grade < then.grade)
    rated = (now.grade < no_pd) & (then.grade < no_pd)
    cases = [
        now.present & ~stays,
        then.present & ~stays,
        rated & worse,
        rated & better,
        worse,
        better,
    ]
    change = np.full_like(rated, len(CHANGES), np.uint8)
    for code, firms in reversed(list(enumerate(cases))):
        change[firms] = code
    cell = then.grade.astype(np.int32) * (no_pd + 1) + now.grade
    cell[~stays] = (no_pd + 1) ** 2
    pd_move = np.where(stays, abs(now.standing.pd - then.standing.pd), np.nan)
    return change, cell, pd_move, now.loss - then.loss


def _side(ledger: pa.Table, firm: Array, count: int, scale: Scale, backend: Backend) -> _Side:
    xp, latest = backend.xp, firm
    if len(ledger):
        # The sort is quick on a book that is nearly in this order.
        order = xp.argsort(firm_and_day(firm, column_of(ledger, "day", backend, 0)), kind="stable")
        latest = order[xp.diff(firm[order], append=-1) != 0]
    entry = xp.full(count, len(ledger))  # one past the last, for a firm of the other night
    entry[firm[latest]] = latest

    def of_firms(name: str, if_absent: Any) -> Array:
        if name not in ledger.column_names:
            return xp.full(count, if_absent)
        values = column_of(ledger, name, backend, if_absent)
        return xp.concatenate([values, xp.full(1, if_absent, values.dtype)])[entry]

    pd, place = of_firms("pd", np.nan), of_firms("place", NO_PLACE)
    grade = scale.codes(backend, pd)
    if "grade" in ledger.column_names:
        kept = of_firms("grade", _UNGRADED)
        grade = xp.where((kept == _UNGRADED) | ~(pd < 1), grade, kept)
    is_overridden = of_firms("override", NO_OVERRIDE) != NO_OVERRIDE
    if REASON in ledger.column_names:
        has_reason = np.append(ledger[REASON].is_valid().to_numpy(), False)
        is_overridden = backend.asarray(has_reason, bool)[entry]
    loss = sums_by(firm, column_of(ledger, "loss", backend), count, backend)
    return _Side(place >= 0, entry, place, Standing(pd, is_overridden), grade, loss)


def _firm_table(
    ledger: pa.Table, names: pa.Array, firm: Array, side: _Side, scale: Scale, backend: Backend
) -> pa.Table:
    count = int(firm.max()) + 1 if len(firm) else 0  # tonight's firms have the first numbers

    def summed(name: str) -> Array:
        return sums_by(firm, column_of(ledger, name, backend), count, backend)

    results = {
        "pd": side.standing.pd[:count],
        "rating": Coded(side.grade[:count], [*scale.grades, None]),
        "exposure": summed("exposure"),
        "expected_loss": side.loss[:count],
    }
    columns = {"firm_id": names[:count]} | {n: arrow_result(each) for n, each in results.items()}
    entry, present = backend.to_host(side.entry[:count]), ledger.column_names
    taken = (name for name in (*LABELS, "override", REASON, AUTHOR) if name in present)
    columns |= {name: ledger[name].take(entry) for name in taken}
    if MODEL_PD in present:
        columns[MODEL_PD] = arrow_result(ledger[MODEL_PD].take(entry).to_numpy())
    if "override" in present:
        columns["override_effect"] = arrow_result(summed("override_effect"))
    return pa.table(columns)
