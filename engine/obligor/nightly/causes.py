"""What moved the PDs of a night's largest moves.

Each firm is scored with every mix of its inputs from the two nights, and each group of inputs gets
its Shapley value. What is left with none of them changed is the model's, or a setting's.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from obligor.book.options import BookOptions
from obligor.book.rater import BookRater
from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.options import ReadOptions
from obligor.errors import InputError
from obligor.nightly.records import Move
from obligor.system.threads import in_order
from obligor.tables.source import FrameSource
from obligor_kernels.backend import usable_cores
from obligor_kernels.cpu.backend import HOST

GROUPS = {
    "share price": ("market_cap", "equity_return", "price", "shares"),
    "volatility": ("equity_vol", "beta"),
    "debt": ("default_point", "short_term_debt", "long_term_debt", "current_liabilities"),
    "rate": ("risk_free_rate", "drift", "horizon", "dividend_yield", "equity_dividend_yield"),
    "accounts": (),  # all else
}
MODEL, DEFAULT = "model", "default"
_OF_LOANS = ("ead", "lgd", "maturity", "maturity_date", "best_estimate", "discount_rate")
_UNREAD = (*_OF_LOANS, "firm_id", "sector", "currency", "pd", "default", "turnover")
_MIXES = np.array(list(itertools.product([False, True], repeat=len(GROUPS))))  # True: tonight's
UNEXPLAINED = (
    "Some of the largest moves have no cause, as the stored rows do not give their PDs again. That "
    "takes all of the model's inputs under keep, and no feature that is a change."
)


def with_causes(
    moves: Sequence[Move],
    tonight: Sequence[Path],
    before: Sequence[Path],
    options: BookOptions,
    reading: ReadOptions,
) -> list[Move]:
    """Give each move its main `cause`, and `causes` that add up to it, in place of its `places`."""
    shares: Iterable[dict[str, float] | None] = [None] * len(moves)
    if moves and options.row_by_row and options.pd_from != "column":
        try:
            shares = _shares(moves, tonight, before, options, replace(reading, one_of_several=True))
        except (InputError, pa.ArrowException):
            shares = [None] * len(moves)
    for move, found in zip(moves, shares, strict=True):
        del move["places"]
        move["cause"] = max(found, key=lambda name: abs(found[name])) if found else None
        move["causes"] = found
    return list(moves)


def _shares(
    moves: Sequence[Move],
    tonight: Sequence[Path],
    before: Sequence[Path],
    options: BookOptions,
    reading: ReadOptions,
) -> list[dict[str, float] | None]:
    # These few rows are mixed from two nights, and hold only the columns that bear on a PD.
    reading = replace(reading, is_part=True, skip_checks=[*reading.skip_checks, Check.SUMS])
    columns = Columns(pq.read_schema(tonight[0]).names, reading, "")
    model = options.model
    named = (
        {columns.find(n) for n in filter(None, [*model.features.names, model.segment_column])}
        if model
        else set()
    )
    names = [n for n, ours in columns.terms.items() if n in named or (ours and ours not in _UNREAD)]
    places = [
        (files[move["places"][night] >> 32], move["places"][night] & 0xFFFFFFFF)
        for night, files in enumerate([tonight, before])
        for move in moves
    ]
    rows = _rows_at(places, names)
    group_of = {ours: k for k, members in enumerate(GROUPS.values()) for ours in members}
    firm, mixed = np.arange(len(moves))[:, None], {}
    for name in rows.column_names:
        is_tonights = _MIXES[:, group_of.get(columns.terms[name] or "", -1)]
        mixed[name] = rows[name].take(np.where(is_tonights, firm, firm + len(moves)).ravel())
    source = FrameSource(pa.table(mixed), reading, keep_index=False)
    rater = BookRater(source.columns, options, HOST)
    evidence = rater.evidence(source.whole())
    pds, in_default = rater.todays_pd(evidence).reshape(len(moves), -1), evidence.in_default
    ends = (
        np.zeros((len(moves), 2), bool)
        if in_default is None
        else in_default.reshape(pds.shape)[:, [0, -1]]
    )
    return [
        {DEFAULT: move["pd"] - move["pd_before"]} if flags.any() else _shapley(move, mixes)
        for move, mixes, flags in zip(moves, pds, ends, strict=True)
    ]


def _shapley(move: Move, pds: np.ndarray) -> dict[str, float] | None:
    if not math.isclose(pds[-1], move["pd"], rel_tol=1e-6, abs_tol=1e-12):
        return None
    pds = np.where(np.isnan(pds), move["pd_before"], pds)  # a mix may lack what each night had
    count, sizes = len(GROUPS), _MIXES.sum(axis=1)
    found = {}
    for name, has_group in zip(GROUPS, _MIXES.T, strict=True):
        weights = [1 / (count * math.comb(count - 1, size)) for size in sizes[~has_group]]
        found[name] = float(np.dot(weights, pds[has_group] - pds[~has_group]))
    found[MODEL] = float(pds[0]) - move["pd_before"]
    least = 1e-6 * abs(move["pd"] - move["pd_before"])
    return {name: share for name, share in found.items() if abs(share) > least}


def _rows_at(places: Sequence[tuple[Path, int]], names: Sequence[str]) -> pa.Table:
    """Only the row groups that hold them are read."""
    wanted: dict[tuple[Path, int], list[tuple[int, int]]] = {}
    sizes = {file: _group_starts(file) for file in {file for file, _ in places}}
    for number, (file, row) in enumerate(places):
        group = int(np.searchsorted(sizes[file], row, "right")) - 1
        wanted.setdefault((file, group), []).append((number, row - sizes[file][group]))

    def read(key: tuple[Path, int]) -> pa.Table:
        with pq.ParquetFile(key[0]) as stored:
            present = [name for name in names if name in stored.schema_arrow.names]
            table = stored.read_row_group(key[1], present, use_threads=False)
        return table.take([row for _, row in wanted[key]])

    rows = pa.concat_tables(in_order(read, wanted, usable_cores()), promote_options="permissive")
    return rows.take(np.argsort([number for some in wanted.values() for number, _ in some]))


def _group_starts(file: Path) -> list[int]:
    metadata = pq.read_metadata(file)
    sizes = (metadata.row_group(k).num_rows for k in range(metadata.num_row_groups))
    return [0, *itertools.accumulate(sizes)]
