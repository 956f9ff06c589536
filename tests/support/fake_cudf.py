"""A stand-in for cuDF on Arrow tables, which logs each call.

It is as strict as cuDF about nulls, and like cuDF it works on the default stream alone.
"""

import importlib.machinery
import types

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from obligor_kernels.backend import is_device_array
from tests.support.calls import logged, passing_for
from tests.support.library_work import on_stream


@passing_for("cudf.Series")
class Series:
    def __init__(self, data, nan_as_null=True):
        if is_device_array(data):
            with on_stream(None):
                data = pa.array(data.get(), from_pandas=nan_as_null)
        self._data = data.combine_chunks() if isinstance(data, pa.ChunkedArray) else data

    @property
    def dtype(self):
        if pa.types.is_dictionary(self._data.type):
            return pd.CategoricalDtype()
        return np.dtype(self._data.type.to_pandas_dtype())

    def astype(self, dtype):
        return Series(self._data.cast(dtype, safe=False))

    def to_cupy(self, na_value=None):
        if self._data.null_count and na_value is None:
            raise ValueError("Column must have no nulls.")
        filled = self._data.fill_null(na_value) if self._data.null_count else self._data
        with on_stream(None) as xp:
            return xp.asarray(filled.to_numpy(zero_copy_only=False))

    def to_arrow(self):
        return self._data

    def to_pandas(self):
        return self._data.to_pandas()

    def take(self, indices):
        return Series(self._data.take(indices._data if isinstance(indices, Series) else indices))

    def reset_index(self, drop=False):
        assert drop
        return self


@passing_for("cudf.DataFrame")
class DataFrame:
    def __init__(self, data, index=None):
        if isinstance(data, dict):
            data = pa.table({name: series._data for name, series in data.items()})
        self._table = data
        self.index = pd.RangeIndex(len(data)) if index is None else index

    def __len__(self):
        return len(self.index)

    def __getitem__(self, key):
        if isinstance(key, list):
            return DataFrame(self._table.select(key), self.index)
        return Series(self._table[key])

    @property
    def columns(self):
        return pd.Index(self._table.column_names)

    @columns.setter
    def columns(self, names):
        self._table = self._table.rename_columns(names)

    def rename(self, columns):
        return DataFrame(self._table.rename_columns(columns), self.index)

    def reset_index(self, level=None, drop=False):
        levels = [] if drop else level or self.index.names
        front = {name or "index": self.index.get_level_values(name) for name in levels}
        return DataFrame(pa.table(front | dict(zip(self.columns, self._table, strict=True))))

    def astype(self, dtype):
        return DataFrame({name: self[name].astype(dtype) for name in self.columns}, self.index)

    def to_pandas(self):
        return self._table.to_pandas()

    def to_arrow(self, preserve_index=None):
        assert preserve_index is False
        return self._table

    def to_cupy(self, dtype=None, na_value=None):
        columns = [self[name].to_cupy(na_value=na_value).get() for name in self.columns]
        with on_stream(None) as xp:
            return xp.asarray(np.array(columns, dtype)).T


@passing_for("cudf.io.parquet.ParquetWriter")
class ParquetWriter:
    def __init__(self, filepath_or_buffer, index=None):
        self._path, self._tables = filepath_or_buffer, []

    def write_table(self, table):
        written = table._table
        for position, (field, column) in enumerate(zip(written.schema, written, strict=True)):
            if pa.types.is_dictionary(field.type):
                raise ValueError("'category' column dtypes are currently not supported")
            if pa.types.is_timestamp(field.type):
                in_utc = column.cast(pa.timestamp(field.type.unit, "UTC"))
                written = written.set_column(position, field.name, in_utc)
        self._tables.append(written)

    def close(self):
        if self._tables:
            pq.write_table(pa.concat_tables(self._tables), self._path)


def concat(objs, axis):
    assert axis == 1
    assert all(frame.index.equals(pd.RangeIndex(len(frame))) for frame in objs)
    return DataFrame({name: frame[name] for frame in objs for name in frame.columns})


def module():
    cudf = types.ModuleType("cudf")
    cudf.__spec__ = importlib.machinery.ModuleSpec("cudf", None)
    cudf.Series, cudf.DataFrame = Series, DataFrame
    cudf.concat = logged("cudf.concat", concat)
    cudf.io = types.SimpleNamespace(parquet=types.SimpleNamespace(ParquetWriter=ParquetWriter))
    return cudf
