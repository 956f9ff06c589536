"""Each firm's ratios of the year before, wherever in the input they stand."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.models.ratios import RATIOS
from obligor.tables.batch import Batch
from obligor.tables.source import Source
from obligor_kernels.backend import Array, Backend

_YEARS = 10_000  # a key is the firm's number times this, plus the year


class History:
    """Takes a pass over the input of its own, and keeps the ratios of every row in memory."""

    def __init__(self, source: Source, ratios: Sequence[str], backend: Backend) -> None:
        self._columns, self._backend = source.columns, backend
        self._columns.require("firm_id", "a ratio's change")
        self._columns.time_column("a ratio's change")
        parts = source.persistently(lambda: [self._read(b, ratios) for b in source.stream(backend)])
        firms, years, values = zip(*parts, strict=True)
        self._firms = pc.unique(pa.chunked_array(firms)).drop_null()
        keys = self._keys(pa.chunked_array(firms), np.concatenate(years))
        order = np.argsort(keys, kind="stable")
        self._sorted_keys = keys[order]
        self._values = dict(zip(ratios, np.hstack(values)[:, order], strict=True))

    def last_year(self, batch: Batch) -> dict[str, Array]:
        wanted = self._keys(self._columns.texts(batch, "firm_id"), self._columns.years(batch) - 1)
        at = np.searchsorted(self._sorted_keys, wanted, side="right") - 1  # the year's last row
        found = self._sorted_keys[at] == wanted
        return {
            name: self._backend.asarray(np.where(found, values[at], np.nan))
            for name, values in self._values.items()
        }

    def _read(self, batch: Batch, names: Sequence[str]) -> tuple[pa.Array, np.ndarray, np.ndarray]:
        backend, columns = self._backend, self._columns
        items = {
            i: columns.numbers(batch, i, backend) for name in names for i in RATIOS[name].items
        }
        ratios = backend.xp.stack([RATIOS[name].compute(backend.xp, items) for name in names])
        return columns.texts(batch, "firm_id"), columns.years(batch), backend.to_host(ratios)

    def _keys(self, firms: pa.Array, years: np.ndarray) -> np.ndarray:
        """NaN, which matches nothing, where the firm or the year is unknown."""
        return np.asarray(pc.index_in(firms, self._firms).cast(pa.float64())) * _YEARS + years
