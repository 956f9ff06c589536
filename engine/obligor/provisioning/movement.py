"""How the provision has moved since an earlier result, with the transfers between stages."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from obligor.book.keys import ODD
from obligor.columns.columns import Columns
from obligor.columns.options import ReadOptions
from obligor.errors import InputError
from obligor.tables.batch import ArrowBatch, Batch
from obligor.tables.opening import open_source
from obligor.tables.values.cells import cells_of
from obligor_kernels.cpu.backend import HOST
from obligor_kernels.text.hashing import text_hashes

STAGES = (1, 2, 3)
# These steps move provisions between stages, and leave the total as it is.
TRANSFER_STEPS = {stage: f"transfers to stage {stage}" for stage in STAGES}
_KEYS, _FIGURES = ("firm_id", "loan_id"), ("stage", "ead", "ecl")
_BASIS = ("standard", "currency")
Rows = list[dict[str, Any]]


class Positions(NamedTuple):
    """Each loan's stage, exposure and provision in a result. With no provision, `ecl` is NaN."""

    key: np.ndarray
    stage: np.ndarray
    exposure: np.ndarray
    ecl: np.ndarray
    keyed_by: tuple[str, ...]
    basis: dict[str, str]  # the standard and the currency, where the result names them

    @classmethod
    def of_table(cls, loans: pa.Table) -> "Positions":
        return cls._of(Columns(loans.column_names, ReadOptions(), "The result"), ArrowBatch(loans))

    @classmethod
    def read(cls, given: Any, options: ReadOptions) -> "Positions":
        """Read the positions from the output of an earlier run."""
        source = open_source(given, options)
        columns = source.columns
        if lacking := [name for name in _FIGURES if not columns.find(name)]:
            raise InputError(
                f"{source.label} has no column {lacking[0]}. --previous takes the output of an "
                "earlier obligor provision, with a row for each loan."
            )
        names = list(filter(None, map(columns.find, (*_KEYS, *_FIGURES, *_BASIS))))
        return source.with_retries(
            lambda: cls.joined(cls._of(columns, batch) for batch in source.stream(HOST, names))
        )

    @classmethod
    def joined(cls, parts: Iterable["Positions"]) -> "Positions":
        *arrays, keyed_by, bases = zip(*parts, strict=True)
        key, stage, exposure, ecl = map(np.concatenate, arrays)
        return cls(key, stage, exposure, ecl, keyed_by[0], max(bases, key=len))

    @classmethod
    def _of(cls, columns: Columns, batch: Batch) -> "Positions":
        key, keyed_by = np.zeros(len(batch), np.uint64), tuple(filter(columns.find, _KEYS))
        for ours in keyed_by:
            key = key * ODD + text_hashes(HOST, cells_of(columns.texts(batch, ours).fill_null("")))
        stage, exposure, ecl = (batch.numbers(columns.require(n), instead=np.nan) for n in _FIGURES)
        if len(wrong := np.flatnonzero(~np.isin(stage, STAGES))):
            raise InputError(
                f"The stage in row {batch.row_number(wrong[0]):,} of {columns.label} is not 1, 2 "
                "or 3. Give the earlier result as it was written."
            )
        first = batch.head(1)
        basis = {
            ours: cell
            for ours in filter(columns.find, _BASIS)
            for cell in columns.texts(first, ours).drop_null().to_pylist()
        }
        return cls(key, stage.astype(np.int8), np.nan_to_num(exposure), ecl, keyed_by, basis)

    def unique_keys(self) -> np.ndarray:
        """Return the keys, with the loans that share one told apart by their order."""
        order = np.argsort(self.key, kind="stable")
        ranked, places = self.key[order], np.arange(len(order))
        firsts = np.maximum.accumulate(
            np.where(np.diff(ranked, prepend=ranked[:1]) != 0, places, 0)
        )
        keys = np.empty_like(ranked)
        keys[order] = ranked + (places - firsts).astype(np.uint64) * ODD
        return keys


class Movement(NamedTuple):
    steps: Rows
    transfers: Rows
    notes: list[str]


def movement(before: Positions, now: Positions) -> Movement:
    """Return the steps from the earlier provision of each stage to today's, which add up.

    A transfer moves the loan's earlier provision, and the rest of its change is a remeasurement.
    """
    if before.keyed_by != now.keyed_by or not now.keyed_by:
        had, has = (" and ".join(each.keyed_by) or "neither" for each in (before, now))
        raise InputError(
            f"--previous matches loans by firm_id and loan_id. The earlier result has {had}, and "
            f"this one has {has}. Give both the same ones."
        )
    _, old, new = np.intersect1d(before.unique_keys(), now.unique_keys(), True, return_indices=True)
    notes = _notes_on_basis(before.basis, now.basis)
    has_both = ~np.isnan(before.ecl[old] + now.ecl[new])
    before, now = (each._replace(ecl=np.nan_to_num(each.ecl)) for each in (before, now))
    was, stage, old_ecl, ecl = before.stage[old], now.stage[new], before.ecl[old], now.ecl[new]

    def by_stage(stages: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(stages, amounts, 4)[1:].astype(float)

    steps = {"earlier provision": by_stage(before.stage, before.ecl)}
    for target in STAGES:
        moved = old_ecl * ((stage == target) & (was != target))
        steps[TRANSFER_STEPS[target]] = by_stage(stage, moved) - by_stage(was, moved)
    change = ecl - old_ecl
    steps["remeasured after a transfer"] = by_stage(stage, change * has_both * (stage != was))
    steps["remeasured in the same stage"] = by_stage(stage, change * has_both * (stage == was))
    if (change * ~has_both).any():
        steps["data missing then or now"] = by_stage(stage, change * ~has_both)
    steps["new loans"] = by_stage(np.delete(now.stage, new), np.delete(now.ecl, new))
    steps["repaid or written off"] = 0 - by_stage(
        np.delete(before.stage, old), np.delete(before.ecl, old)
    )
    steps["provision now"] = by_stage(now.stage, now.ecl)
    rows = [
        {"step": step}
        | {f"stage_{k}": float(each[k - 1]) for k in STAGES}
        | {"total": 0.0 if step in TRANSFER_STEPS.values() else float(each.sum())}
        for step, each in steps.items()
    ]
    transfers = [
        {
            "from_stage": first,
            "to_stage": second,
            "loans": int(moves.sum()),
            "exposure": float(now.exposure[new][moves].sum()),
            "ecl_before": float(old_ecl[moves].sum()),
            "ecl": float(ecl[moves].sum()),
        }
        for first, second in itertools.permutations(STAGES, 2)
        if (moves := (was == first) & (stage == second)).any()
    ]
    if not len(new):
        notes.append("No loan of the earlier result is in this one. Check their loan_id.")
    if "loan_id" not in now.keyed_by:
        notes.append(
            "With no loan_id, a firm's loans are matched to its earlier ones by their order."
        )
    return Movement(rows, transfers, notes)


def _notes_on_basis(before: dict[str, str], now: dict[str, str]) -> list[str]:
    """Return a note if the results' standards differ. Different currencies are an error."""
    changed = {ours for ours in before.keys() & now.keys() if before[ours] != now[ours]}
    if "currency" in changed:
        raise InputError(
            f"The earlier result is in {before['currency']}, and this one is in {now['currency']}. "
            f"Give --fx with {before['currency']}=1, or leave out --previous."
        )
    return [
        f"The earlier result is under {before[ours]}, and this one is under {now[ours]}, so the "
        "remeasurement includes the change of standard."
        for ours in changed
    ]
