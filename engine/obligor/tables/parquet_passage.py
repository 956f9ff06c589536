"""From Parquet to Parquet: the input's column chunks are copied, and the results get new ones."""

import functools
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from obligor.tables.batch import Batch, CodedTable, Results, coded_table, downloaded
from obligor.tables.fragment import Fragment
from obligor.tables.passage import Passage
from obligor.tables.source import Reread, Source
from obligor.tables.writing.chunks import StoredChunk
from obligor.tables.writing.footer import MAGIC, Chunk, File, Footer, Group, has_checksum
from obligor.tables.writing.parquet import Copied, ExtendedGroup
from obligor.tables.writing.thrift import items_of
from obligor_kernels.backend import Backend

# A row group's results are held until the group is whole, and each group costs Python some time.
MOST_GROUP_ROWS, FEWEST_GROUP_ROWS, FEW_GROUPS = 1 << 22, 1 << 12, 64
_ALIKE = (File.SCHEMA, File.CREATED_BY, File.COLUMN_ORDERS)  # in all files of an input


def can_be_copied(fragments: Sequence[Fragment]) -> bool:
    sizes = [each.group_rows[k] for each in fragments for k in each.groups]
    are_tiny = len(sizes) > FEW_GROUPS and sum(sizes) < FEWEST_GROUP_ROWS * len(sizes)
    if are_tiny or not 0 < max(sizes, default=0) <= MOST_GROUP_ROWS:
        return False
    first = _footer_of(fragments[0].path).fields
    for fragment in fragments:
        footer = _footer_of(fragment.path)
        if File.ENCRYPTION in footer.fields or any(
            footer.fields.get(k) != first.get(k) for k in _ALIKE
        ):
            return False
    return True


class ChunkPassage(Passage):
    def __init__(
        self,
        source: Source[Any],
        kept: Mapping[str, str],
        used: Collection[str],
        fragments: Sequence[Fragment],
        fields: Mapping[str, pa.Field],
    ) -> None:
        """Set up the passage.

        `fields` has the input's columns by our names, the stored ones first.
        """
        super().__init__(source, kept)
        columns = _footer_of(fragments[0].path).columns
        stored = dict(zip(fields, columns, strict=False))
        self._source, self._footer = source, _footer_of(fragments[0].path)
        self._copied = {
            new: Copied(fields[old].with_name(new), stored[old].named(new))
            for old, new in kept.items()
            if old in stored
        }
        # A folder's key and a counted index are columns that no file stores.
        self._added = {old: new for old, new in kept.items() if old not in stored}
        self._read = [*used, *self._added]
        self._groups = deque(
            (each.path, k, each.group_rows[k])
            for each in fragments
            for k in each.groups
            if each.group_rows[k]
        )
        self._waiting: list[pa.Table] = []

    def stream(self, backend: Backend) -> Generator[Batch, None, None]:
        return self.source.stream(backend, self._read)

    def frames(self, batch: Batch, results: Results, backend: Backend) -> Iterator[Any]:
        if self._source.has_left_out_rows:
            raise Reread
        added = {new: batch.column(old) for old, new in self._added.items()}
        rows = coded_table(added, downloaded(results, backend))
        self._waiting.append(rows.table)
        names = [*self.kept.values(), *results]
        while self._groups and sum(map(len, self._waiting)) >= self._groups[0][2]:
            path, number, count = self._groups.popleft()
            table = pa.concat_tables(self._waiting)
            self._waiting = [table[count:]]
            own = CodedTable(table[:count], rows.coded)
            yield ExtendedGroup(own, names, self._copied, self._footer, self._chunks(path, number))

    def _chunks(
        self, path: Path, number: int
    ) -> Callable[[], tuple[list[StoredChunk], dict[str, bool]]]:
        def read() -> tuple[list[StoredChunk], dict[str, bool]]:
            chunks = items_of(_footer_of(path).group(number), Group.CHUNKS)
            with path.open("rb") as file:
                has_checksums = has_checksum(file.read(64)[len(MAGIC) :])
            # Some readers want a page index for all columns or for none.
            settings = {
                "write_page_index": any(Chunk.OFFSET_INDEX in chunk for chunk in chunks),
                "write_page_checksum": has_checksums,
            }
            return [StoredChunk(path, chunk) for chunk in chunks], settings

        return read


def _footer_of(path: Path) -> Footer:
    stat = path.stat()
    return _read_footer(path, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)


@functools.lru_cache(4)  # each part of a night asks for its file's
def _read_footer(path: Path, *stamp: int) -> Footer:
    with path.open("rb") as file:
        return Footer.of(file)
