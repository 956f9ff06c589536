"""An index such as 101, 102, 103, which pandas stores in a file's metadata and not as a column."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa


class CountedIndex(NamedTuple):
    name: str
    numbers: range

    @classmethod
    def stored_in(cls, schema: pa.Schema) -> "CountedIndex | None":
        """Return the range index that the schema records, or None unless the index has a name."""
        match schema.pandas_metadata:
            case {
                "index_columns": [{"name": str(name), "start": start, "stop": stop, "step": step}]
            }:
                return None if name in schema.names else cls(name, range(start, stop, step))
        return None

    @classmethod
    def of(cls, schema: pa.Schema, rows: int) -> "CountedIndex | None":
        """Return the stored index, or None unless it still fits the number of rows.

        A slice of a table keeps the metadata of the whole table.
        """
        index = cls.stored_in(schema)
        return index if index and len(index.numbers) == rows else None

    @property
    def field(self) -> pa.Field:
        return pa.field(self.name, pa.int64())

    def added_to(self, table: pa.Table, first_row: int = 0) -> pa.Table:
        numbers = self.numbers[first_row : first_row + len(table)]
        column = np.arange(numbers.start, numbers.stop, numbers.step)
        return table.replace_schema_metadata().append_column(self.field, pa.array(column))
