"""A warehouse's extract of forty columns: the US panel's rows, resampled and jittered."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

GROUP_ROWS = 500_000
JITTER = 0.02  # the deviation of a factor on each figure
_AS_THEY_ARE = ("year", "default", "risk_free_rate")
_CODES = {"nace": 600, "branch": 250, "product": 40, "desk": 12}
_WORDS = ["covenant", "review", "annual", "limit", "secured", "revolving", "waived", "pending,"]
_WORDS += ["renewed", "guarantor"]


def extract_batches(panel: Path, rows: int) -> Iterator[pa.Table]:
    real, random = csv.read_csv(panel), np.random.default_rng(0)
    for first in range(0, rows, GROUP_ROWS):
        count = min(GROUP_ROWS, rows - first)
        drawn = real.take(random.integers(len(real), size=count))
        columns = {"firm_id": _joined("F", pa.array(first + np.arange(count)))}
        for name in drawn.column_names[1:]:
            columns[name] = drawn[name]
            if name not in _AS_THEY_ARE:
                jittered = pc.multiply(drawn[name], random.lognormal(0, JITTER, count))
                columns[name] = pa.array(np.round(jittered.to_numpy(), 4), from_pandas=True)
        columns["sector"] = _joined("S", pa.array(random.integers(11, size=count)))
        for k in range(10):
            columns[f"measure_{k}"] = (random.normal(0, 1, count) * 10.0 ** (k % 5)).round(3)
        for name, kinds in _CODES.items():
            codes = pa.array([f"{code // 10:02}.{code % 10}0" for code in range(kinds)])
            columns[name] = codes.take(random.integers(kinds, size=count))
        for name, length in (("comment", 5), ("reference_text", 3)):
            words = (pa.array(_WORDS).take(random.integers(10, size=count)) for _ in range(length))
            columns[name] = _joined(*words, pa.array(random.integers(10**6, size=count)), gap=" ")
        yield pa.table(columns)


def write_extract(path: Path, panel: Path, rows: int) -> Path:
    """Write Parquet or CSV by Arrow's defaults, so that no writer of ours shapes the input."""
    tables = extract_batches(panel, rows)
    first, opener = next(tables), pq.ParquetWriter if path.suffix == ".parquet" else csv.CSVWriter
    with opener(str(path), first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    return path


def _joined(*parts: str | pa.Array, gap: str = "") -> pa.Array:
    texts = (part if isinstance(part, str) else part.cast(pa.string()) for part in parts)
    return pc.binary_join_element_wise(*texts, gap)
