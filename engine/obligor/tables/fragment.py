"""One file of a Parquet data set, or some of its row groups."""

from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from obligor.system.paths import shown
from obligor.tables.counted_index import CountedIndex


@dataclass
class Fragment:
    path: Path
    schema: pa.Schema
    group_rows: list[int]  # of each row group
    groups: range  # the row groups to read
    counted_index: CountedIndex | None
    keys: dict[str, pa.Scalar] = field(default_factory=dict)  # the columns that its path gives

    @property
    def label(self) -> str:
        offset = f" (counted from its row {self.first_row + 1:,})" if self.first_row else ""
        return f"{shown(self.path)}{offset}"

    @property
    def first_row(self) -> int:
        return sum(self.group_rows[: self.groups.start])

    @property
    def rows(self) -> int:
        return sum(self.group_rows[self.groups.start : self.groups.stop])
