"""A night's table of firms, which has each firm's PD, rating, exposure and expected loss."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from obligor.models.scale import Scale
from obligor.nightly.comparison import Comparer
from obligor.nightly.store import FIRMS, Night
from obligor.nightly.stored import StoredNight
from obligor.system.workers import Workers

_OF_FEW_VALUES = ["rating", "sector", "override_reason", "override_author"]


@contextlib.contextmanager
def writing_firms(file: Path) -> Iterator[Callable[[pa.Table], None]]:
    """Yield a function that appends firms to `file`. If it is never called, no file is made."""
    with contextlib.ExitStack() as stack:
        writers: list[pq.ParquetWriter] = []

        def write(firms: pa.Table) -> None:
            if not writers:
                how = {"use_dictionary": _OF_FEW_VALUES, "write_statistics": False}
                how["compression"] = {
                    name: "lz4" if kind == pa.string() else "none"
                    for name, kind in zip(firms.schema.names, firms.schema.types, strict=True)
                }
                writers.append(stack.enter_context(pq.ParquetWriter(file, firms.schema, **how)))
            writers[0].write_table(firms)

        yield write


def firms_of(night: Night, scale: Scale, workers: Workers, folder: Path) -> Path | None:
    """Return a published night's table of firms as a local file, or None if it has no firm_id.

    A night of format 1 has no such table, so one is made in `folder`, with grades on `scale`.
    """
    if file := night.local(night.reports / FIRMS, folder):
        return file
    if not night.manifest()["comparison"]["tonight"]["has_firms"]:
        return None

    def fresh(name: str) -> Path:
        return Path(tempfile.mkdtemp(prefix=name, dir=folder))

    stored, file = StoredNight.of(night.on_disk(fresh("copy"))), fresh("firms") / FIRMS
    comparer = Comparer(scale=scale, count=Comparer.count_for(stored), workers=workers, fresh=fresh)
    with writing_firms(file) as write:
        comparer.compare(comparer.reopened(stored, "partitions", None), None, take_firms=write)
    return file
