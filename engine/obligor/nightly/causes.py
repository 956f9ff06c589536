"""What moved the PDs of some firms between two nights.

Each firm is scored with every mix of its inputs from the two nights, and each group of inputs gets
its Shapley value. What is left with none of them changed is the model's, or a setting's.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from obligor.book.keys import KEY_COLUMNS
from obligor.book.options import BookOptions
from obligor.book.overrides import OVERRIDE_RESULTS
from obligor.book.rater import BookRater
from obligor.columns.checks import Check
from obligor.columns.columns import Columns
from obligor.columns.conventions import IN_DEFAULT, SIGNS_OF_DEFAULT
from obligor.columns.options import ReadOptions
from obligor.columns.vocabulary import LATER_PDS
from obligor.errors import InputError
from obligor.nightly.entries import PART_SHIFT
from obligor.nightly.walk import MODEL
from obligor.system.threads import in_order
from obligor.tables.source import FrameSource
from obligor_kernels.backend import Backend, usable_cores

GROUPS = {
    "share price": ("market_cap", "equity_return", "price", "shares"),
    "volatility": ("equity_vol", "beta"),
    "debt": ("default_point", "short_term_debt", "long_term_debt", "current_liabilities"),
    "rate": ("risk_free_rate", "drift", "horizon", "dividend_yield", "equity_dividend_yield"),
    "accounts": (),  # all else
}
CAUSES = (*GROUPS, MODEL)
MIXED_ROWS = 1 << 17  # the most rows that are scored at once
_OF_LOANS = ("ead", "lgd", "maturity", "maturity_date", "best_estimate", "discount_rate", "loan_id")
_OF_SCHEDULES = ("drawn", "undrawn", "ccf", "interest_rate", "payments_per_year", "repayment")
_OF_STAGES = ("prepayment_rate", "origination_pd", "forborne", "correlation")
_OF_FIRMS = (*KEY_COLUMNS, "sector", "group_id", "currency", "turnover", "default", IN_DEFAULT)
_UNREAD = {
    *_OF_LOANS,
    *_OF_SCHEDULES,
    *_OF_STAGES,
    *_OF_FIRMS,
    *SIGNS_OF_DEFAULT,
    *OVERRIDE_RESULTS,
    "pd",
    *LATER_PDS,
}


@dataclass(frozen=True)
class Tracer:
    tonight: Sequence[Path]  # the parts of each night
    before: Sequence[Path]
    options: BookOptions
    reading: ReadOptions
    backend: Backend

    def causes(self, movers: pa.Table) -> np.ndarray:
        """Return a row for each firm, which splits its move in PD among the `CAUSES`.

        A row is NaN if the stored inputs do not give the firm's PD again.
        """
        unknown = np.full((len(movers), len(CAUSES)), np.nan)
        if not (len(movers) and self.options.row_by_row and self.options.pd_from != "column"):
            return unknown
        try:
            return self._shapley_values(movers)
        except (InputError, pa.ArrowException):
            return unknown

    def _shapley_values(self, movers: pa.Table) -> np.ndarray:
        # These rows are mixed from two nights, and hold only the columns that bear on a PD.
        skipped = [*self.reading.skip_checks, Check.SUMS]
        reading = replace(self.reading, is_part=True, one_of_several=True, skip_checks=skipped)
        groups = self._groups(Columns(pq.read_schema(self.tonight[0]).names, reading, ""))
        count, files = len(movers), [*self.tonight, *self.before]
        earlier = movers["place_before"].to_numpy() + (len(self.tonight) << PART_SHIFT)
        rows = _rows_at(files, np.concatenate([movers["place"].to_numpy(), earlier]), list(groups))
        changed = sorted(
            {groups[n] for n in rows.column_names if not rows[n][:count].equals(rows[n][count:])}
        )
        mixes = np.zeros((2 ** len(changed), len(GROUPS)), bool)  # True takes tonight's inputs
        mixes[:, changed] = list(itertools.product([False, True], repeat=len(changed)))

        def scored(firms: np.ndarray) -> np.ndarray:
            taken = [
                np.where(mix, firms[:, None], firms[:, None] + count).ravel() for mix in mixes.T
            ]
            mixed = pa.table(
                {name: rows[name].take(taken[groups[name]]) for name in rows.column_names}
            )
            source = FrameSource(mixed, reading, keep_index=False)
            rater = BookRater(
                source.columns, replace(self.options, overrides=None, buffer=None), self.backend
            )
            pd = self.backend.fused(rater.todays_pd, rater.evidence(source.whole()).without_inputs)
            return self.backend.to_host(pd).reshape(len(firms), -1)

        batches = np.array_split(np.arange(count), -(-count * len(mixes) // MIXED_ROWS))
        pds = np.concatenate([scored(firms) for firms in batches])
        return _shared_out(
            pds, mixes, changed, *(movers[n].to_numpy() for n in ("pd_before", "pd"))
        )

    def _groups(self, columns: Columns) -> dict[str, int]:
        """Return the position in `GROUPS` of each column that may bear on a PD."""
        model = self.options.model
        features = filter(None, [*model.features.names, model.segment_column] if model else [])
        named = set(map(columns.find, features))
        group_of = {ours: k for k, members in enumerate(GROUPS.values()) for ours in members}
        return {
            name: group_of.get(ours or "", len(GROUPS) - 1)
            for name, ours in columns.terms.items()
            if name in named or (ours and ours not in _UNREAD)
        }


def _shared_out(
    pds: np.ndarray, mixes: np.ndarray, changed: list[int], before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Return the Shapley value of each of `CAUSES` for each firm.

    `pds` has a row for each firm, and a column for each of the `mixes`. A firm's row is NaN if the
    mix of all tonight's inputs does not reproduce its PD `after`.
    """
    is_known = np.isclose(pds[:, -1], after, rtol=1e-6, atol=1e-12)
    # A mix can lack inputs for a PD although each night had them.
    pds = np.where(np.isnan(pds), before[:, None], pds)
    found, count, sizes = np.zeros((len(pds), len(CAUSES))), len(changed), mixes.sum(axis=1)
    for group in changed:
        has_group = mixes[:, group]
        weights = [1 / (count * math.comb(count - 1, size)) for size in sizes[~has_group]]
        found[:, group] = (pds[:, has_group] - pds[:, ~has_group]) @ weights
    is_same_model = np.isclose(pds[:, 0], before, rtol=1e-9, atol=0)  # devices round differently
    found[:, -1] = np.where(is_same_model, 0.0, pds[:, 0] - before)
    return np.where(is_known[:, None], found, np.nan)


def _rows_at(files: Sequence[Path], places: np.ndarray, names: Sequence[str]) -> pa.Table:
    """Return the rows at these places. Only the row groups that hold them are read."""
    order = np.argsort(places)
    places, wanted = places[order], []
    for part in np.unique(places >> PART_SHIFT).tolist():
        metadata = pq.read_metadata(files[part])
        sizes = (metadata.row_group(k).num_rows for k in range(metadata.num_row_groups))
        starts = [*itertools.accumulate(sizes, initial=part << PART_SHIFT)]
        for group, (first, last) in enumerate(itertools.pairwise(places.searchsorted(starts))):
            if first < last:
                wanted.append((files[part], group, places[first:last] - starts[group]))

    def read(job: tuple[Path, int, np.ndarray]) -> pa.Table:
        file, group, rows = job
        with pq.ParquetFile(file) as stored:
            present = [name for name in names if name in stored.schema_arrow.names]
            return stored.read_row_group(group, present, use_threads=False).take(rows)

    found = pa.concat_tables(in_order(read, wanted, usable_cores()), promote_options="permissive")
    return found.take(np.argsort(order)).combine_chunks()
