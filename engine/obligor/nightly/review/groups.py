"""Exposure and loss by group of connected firms, and the book's largest concentrations."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from obligor.nightly.records import GroupsRecord

LARGEST = 20
_SUMS = {"firms": "sum", "exposure": "sum", "expected_loss": "sum", "highest_pd": "max"}


class Groups:
    """The sums by `group_id` of a night's firms. Call `add` with all firms, some at a time."""

    def __init__(self) -> None:
        self._groups: list[pa.Table] = []
        self._singles: list[pa.Table] = []  # the largest firms that are in no group
        self._exposure = 0.0

    def add(self, firms: pa.Table) -> None:
        if "group_id" not in firms.column_names:
            return
        self._exposure += pc.sum(firms["exposure"], min_count=0).as_py()
        rows = firms.select(["firm_id", "group_id", "exposure", "expected_loss"])
        rows = rows.append_column("firms", pa.repeat(1, len(rows)))
        rows, in_group = rows.append_column("highest_pd", firms["pd"]), firms["group_id"].is_valid()
        self._groups.append(_by_group(rows.filter(in_group)))
        self._singles.append(_largest(rows.filter(pc.invert(in_group)), "firm_id"))

    def conclude(self) -> tuple[pa.Table, GroupsRecord] | None:
        """Return a row for each group, and the figures for the manifest."""
        if not self._groups:
            return None
        groups = _by_group(pa.concat_tables(self._groups))
        groups = groups.sort_by([("exposure", "descending"), ("group_id", "ascending")])
        singles = _largest(pa.concat_tables(self._singles), "firm_id")
        largest = self._rows(groups[:LARGEST], "group_id")
        both = [{"name": row["group_id"], "kind": "group"} | row for row in largest]
        both += [
            {"name": row["firm_id"], "kind": "firm"} | row for row in self._rows(singles, "firm_id")
        ]
        both = sorted(both, key=lambda row: -row["exposure"])[:LARGEST]
        return groups, {
            "groups": len(groups),
            "exposure": self._exposure,
            "largest": largest,
            "concentrations": [
                {k: v for k, v in row.items() if not k.endswith("_id")} for row in both
            ],
        }

    def _rows(self, table: pa.Table, key: str) -> list[dict[str, Any]]:
        rows = table.select([key, *_SUMS]).to_pylist()
        return [row | {"exposure_share": row["exposure"] / (self._exposure or 1)} for row in rows]


def _by_group(rows: pa.Table) -> pa.Table:
    sums = rows.group_by("group_id", use_threads=False).aggregate(list(_SUMS.items()))
    columns = {name: sums[f"{name}_{how}"] for name, how in _SUMS.items()}
    return pa.table({"group_id": sums["group_id"]} | columns)


def _largest(rows: pa.Table, key: str) -> pa.Table:
    order = [("exposure", "descending"), (key, "ascending")]
    return rows.take(pc.select_k_unstable(rows, LARGEST, order)) if len(rows) else rows
