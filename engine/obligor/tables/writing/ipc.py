"""Writing Arrow's own file format."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from obligor.tables.batch import as_one_array, decoded
from obligor.tables.writing.writer import Writer, as_arrow


class IpcWriter(Writer):
    """A writer of Arrow files, which stores unordered categories as plain values.

    The format allows one dictionary for a column, but each batch brings its own. Only an ordered
    category stays a category, since its order would be lost in plain text.
    """

    def __init__(self, path: Path, first: Any) -> None:
        self._file = pa.OSFile(str(path), "wb")
        self._categories: dict[int, pa.Array] = {}
        growing = pa.ipc.IpcWriteOptions(emit_dictionary_deltas=True)
        schema = self._recoded(self.encoded(first)).schema
        self._writer = pa.ipc.new_file(self._file, schema, options=growing)

    def encoded(self, frame: Any) -> pa.Table:
        table = as_arrow(frame)
        columns = [c if _is_ordered(c) else decoded(c) for c in map(as_one_array, table.columns)]
        return pa.table(columns, table.column_names)

    def append(self, encoded: pa.Table) -> None:
        self._writer.write_table(self._recoded(encoded))

    def _recoded(self, table: pa.Table) -> pa.Table:
        """Return the table with its categories numbered as in the earlier batches."""
        for position, column in enumerate(map(as_one_array, table.columns)):
            if _is_ordered(column):
                earlier = self._categories.get(position, column.dictionary)
                known = pc.unique(pa.concat_arrays([earlier, column.dictionary]))
                codes = pc.index_in(column.dictionary, known).take(column.indices)
                recoded = pa.DictionaryArray.from_arrays(codes, known, ordered=True)
                table = table.set_column(position, table.column_names[position], recoded)
                self._categories[position] = known
        return table

    def close(self) -> None:
        with self._file:
            self._writer.close()


def _is_ordered(column: pa.Array) -> bool:
    return bool(pa.types.is_dictionary(column.type) and column.type.ordered)
