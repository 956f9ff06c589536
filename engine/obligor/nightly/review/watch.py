"""The watch list: the performing firms that someone should look at, each with its reasons."""

import datetime
import itertools
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from obligor.book.name_index import NameIndex
from obligor.models.scale import Scale
from obligor.nightly.store import Night
from obligor.nightly.watch_rules import WatchRules
from obligor.system.threads import in_order
from obligor.tables.batch import Coded, arrow_result
from obligor.tables.source import reading
from obligor.tables.values.names import UNKNOWN
from obligor_kernels.backend import usable_cores

# For each span, the ideal age in days of the night to compare with, and the greatest age allowed.
SPANS = {"month": (30, 35), "year": (365, 372)}
_SHOWN = ("firm_id", "sector", "group_id", "pd", "rating", "exposure", "expected_loss")


def nights_to_look_back_on(night: Night) -> dict[str, Night]:
    """Return, for each of `SPANS`, the earlier night that is nearest to it, if there is one."""
    today = np.datetime64(night.as_of)
    ages = {date: int((today - np.datetime64(date)).astype(int)) for date in night.dates()}
    found = {}
    for span, (best, most) in SPANS.items():
        ranked = sorted((abs(age - best), date) for date, age in ages.items() if 0 < age <= most)
        if earlier := next(filter(None, (night.of_date(date) for _, date in ranked)), None):
            found[span] = earlier
    return found


class WatchList(NamedTuple):
    entries: pa.Table  # sorted by expected loss, largest first
    entered: int
    left: int


class Watcher:
    """The builder of the watch list, which keeps the firms whose PD is high enough to be listed."""

    def __init__(self, rules: WatchRules) -> None:
        self._rules, self._candidates, self._peers = rules, list[pa.Table](), Counter[str | None]()

    def add(self, firms: pa.Table) -> None:
        pd = firms["pd"].to_numpy()
        if "sector" in firms.column_names:
            counts = firms["sector"].filter(pd < 1).value_counts()
            self._peers.update({each["values"]: each["counts"] for each in counts.to_pylist()})
        else:
            self._peers[None] += int((pd < 1).sum())
        shown = firms.select([name for name in _SHOWN if name in firms.column_names])
        self._candidates.append(shown.filter((pd >= self._rules.min_pd) & (pd < 1)))

    def conclude(
        self, as_of: str, scale: Scale, earlier: Mapping[str, Path], last_list: Path | None
    ) -> WatchList:
        """Return the watch list, with the numbers of firms that entered and left it.

        `earlier` has the file of firms for each of `SPANS` that has a night.
        """
        firms, self._candidates = pa.concat_tables(self._candidates), []
        index, pd = NameIndex(firms["firm_id"].chunks), firms["pd"].to_numpy()
        by_file = {file: _pds_in(file, index) for file in set(earlier.values())}
        pds = {s: by_file[earlier[s]] if s in earlier else np.full(len(pd), np.nan) for s in SPANS}
        reasons = self._rules.reasons(
            pd, self._peer_bars(firms, pd), pds["month"], pds["year"], scale
        )
        mix = np.ravel_multi_index(tuple(reasons.values()), [2] * len(reasons))
        mixes = itertools.product([False, True], repeat=len(reasons))
        words = ["; ".join(itertools.compress(reasons, each)) for each in mixes]
        today = np.datetime64(datetime.date.fromisoformat(as_of))
        since, was_listed = np.full(len(pd), today), 0
        if last_list:
            with reading(str(last_list)):
                last = pq.read_table(last_list, columns=["firm_id", "since"])
            found, was_listed = index.find(last["firm_id"].combine_chunks()), len(last)
            since[found[found != UNKNOWN]] = last["since"].to_numpy()[found != UNKNOWN]
        rows = np.flatnonzero(mix)
        entries = firms.take(rows).append_column("since", pa.array(since[rows]))
        entries = entries.append_column("reasons", arrow_result(Coded(mix[rows], words)))
        for span, values in pds.items():
            entries = entries.append_column(f"pd_{span}_ago", arrow_result(values[rows]))
        entered = int((since[rows] == today).sum())
        order = [("expected_loss", "descending"), ("pd", "descending"), ("firm_id", "ascending")]
        return WatchList(entries.sort_by(order), entered, was_listed - (len(rows) - entered))

    def _peer_bars(self, firms: pa.Table, pd: np.ndarray) -> np.ndarray:
        names = list(filter(None, self._peers))
        sector = np.full(len(pd), len(names))
        if names:
            sector = pc.index_in(firms["sector"], pa.array(names)).fill_null(len(names)).to_numpy()
        sizes = np.array([self._peers[name] for name in (*names, None)])
        return self._rules.peer_bars(pd, sector, sizes)


def _pds_in(firms: Path, index: NameIndex) -> np.ndarray:
    """Return the PD that an earlier night gave each of the indexed firms, or NaN."""
    pds = np.full(len(index.names), np.nan)

    def look_up(group: int) -> None:
        with pq.ParquetFile(firms, metadata=metadata) as stored:
            rows = stored.read_row_group(group, ["firm_id", "pd"], use_threads=False)
        found = index.find(rows["firm_id"].combine_chunks())
        pds[found[found != UNKNOWN]] = rows["pd"].to_numpy()[found != UNKNOWN]

    with reading(str(firms)):
        metadata = pq.read_metadata(firms)
        list(in_order(look_up, range(metadata.num_row_groups if len(pds) else 0), usable_cores()))
    return pds
