"""Writing Arrow's own file format."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from obligor.tables.batch import decoded, in_one_piece
from obligor.tables.writing.writer import Writer, as_arrow


class IpcWriter(Writer):
    def __init__(self, path: Path, first: Any) -> None:
        self._file = pa.OSFile(str(path), "wb")
        self._writer = pa.ipc.new_file(self._file, self.encoded(first).schema)

    def encoded(self, frame: Any) -> pa.Table:
        """The format allows one dictionary a column, but each batch brings its own."""
        table = as_arrow(frame)
        return pa.table([decoded(in_one_piece(c)) for c in table.columns], table.column_names)

    def append(self, encoded: pa.Table) -> None:
        self._writer.write_table(encoded)

    def close(self) -> None:
        with self._file:
            self._writer.close()
