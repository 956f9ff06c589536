"""Each firm's ratios of the year before, wherever in the input they stand."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obligor.columns.columns import Columns
from obligor.columns.source import Source
from obligor.models.ratios import RATIOS
from obligor.tables.batch import Batch
from obligor_kernels.backend import Array, Backend

# A key combines the firm, the year and the day within the year, in that order of significance. The
# range of days is wide, because a fiscal year can reach beyond its calendar year.
_YEARS, _DAYS = 10_000, 2048


class History:
    """The ratios of every row, by firm and date, for looking up the previous year's values.

    Building it takes a separate pass over the input, and it keeps all the ratios in memory.
    """

    def __init__(self, source: Source, ratios: Sequence[str], backend: Backend) -> None:
        columns = source.columns
        columns.require("firm_id", "a ratio's change")
        columns.time_column("a ratio's change")

        def read() -> list[tuple[pa.Array, np.ndarray, np.ndarray]]:
            batches = source.stream(backend, columns.ours_and(()))
            return [_read(columns, batch, ratios, backend) for batch in batches]

        parts = source.with_retries(read)
        firms, times, values = zip(*parts, strict=True)
        self._firms = pc.unique(pa.chunked_array(firms)).drop_null()
        keys = self._keys(pa.chunked_array(firms), np.concatenate(times))
        order = np.argsort(keys)[: np.count_nonzero(~np.isnan(keys))]
        keys, table = np.r_[-np.inf, keys[order]], np.hstack(values)[:, order]
        starts = np.flatnonzero(np.diff(keys))
        # Rows of one date that disagree give no value, as their order must not decide.
        least, most = (f.reduceat(table, starts, axis=1) for f in (np.minimum, np.maximum))
        self._sorted_keys = np.r_[-np.inf, keys[1:][starts], np.inf]
        agreed = np.pad(np.where(least == most, least, np.nan), [(0, 0), (1, 1)])
        self._values = dict(zip(ratios, agreed, strict=True))

    def last_year(self, columns: Columns, batch: Batch, backend: Backend) -> dict[str, Array]:
        """Return each row's ratios of the previous year, or NaN where there are none.

        If the firm has several rows in that year, the row nearest to a year ago is used.
        """
        wanted = self._keys(columns.texts(batch, "firm_id"), _times(columns, batch)) - _DAYS
        keys = self._sorted_keys
        after = np.searchsorted(keys, wanted).clip(1, len(keys) - 1)
        with np.errstate(invalid="ignore"):
            gaps = [
                np.where(keys[at] // _DAYS == wanted // _DAYS, abs(keys[at] - wanted), np.inf)
                for at in (after - 1, after)
            ]
        at = np.where(gaps[0] < gaps[1], after - 1, after)
        found = np.minimum(*gaps) < np.inf
        return {
            name: backend.asarray(np.where(found, values[at], np.nan))
            for name, values in self._values.items()
        }

    def _keys(self, firms: pa.Array, times: np.ndarray) -> np.ndarray:
        """Return each row's key. An unknown firm or year gives NaN, which matches nothing."""
        number = np.asarray(pc.index_in(firms, self._firms).cast(pa.float64()))
        return number * _YEARS * _DAYS + times


def _read(
    columns: Columns, batch: Batch, names: Sequence[str], backend: Backend
) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    items = {i: columns.numbers(batch, i, backend) for name in names for i in RATIOS[name].items}
    ratios = backend.xp.stack([backend.fused(RATIOS[name].compute, items) for name in names])
    return columns.texts(batch, "firm_id"), _times(columns, batch), backend.to_host(ratios)


def _times(columns: Columns, batch: Batch) -> np.ndarray:
    years = columns.years(batch)
    if not columns.find("date"):
        return years * _DAYS
    dates = columns.dates(batch, "date")
    days = np.where(np.isnat(dates), np.nan, dates.astype(np.int64)) - (years - 1970) * 365.2425
    return years * _DAYS + np.nan_to_num(np.round(days) + _DAYS // 2).clip(0, _DAYS - 1)
