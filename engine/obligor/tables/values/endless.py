"""Dates that stand for "never": a database's infinity, and placeholders such as 9999-12-31.

Arrow has no infinite date. As in DuckDB, infinity is the largest number that a column's type can
store, and -infinity is the negative of that number.
"""

import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_LATEST_STAND_IN = np.datetime64("1900-01-01")  # stands for no date in SQL Server and spreadsheets
_END_OF_CENTURY = np.datetime64("2099-12-31")  # a placeholder, though some bonds run for longer
_BEYOND_ANY_LOAN = np.datetime64("2199-12-31")


def is_open_ended(dates: np.ndarray) -> np.ndarray:
    """Return which dates are placeholders, on which no loan would really end."""
    is_far = (dates >= _BEYOND_ANY_LOAN) | (dates <= _LATEST_STAND_IN)
    return np.asarray(is_far | (dates == _END_OF_CENTURY))


def can_be_infinite(kind: pa.DataType) -> bool:
    return bool(pa.types.is_date32(kind) or pa.types.is_timestamp(kind))


def stored_numbers(column: pa.Array) -> pa.Array:
    return column.view(pa.int32() if pa.types.is_date32(column.type) else pa.int64())


def infinity_of(kind: pa.DataType) -> int:
    return int(2 ** (kind.bit_width - 1) - 1)


def has_infinity(column: pa.Array) -> bool:
    if not can_be_infinite(column.type):
        return False
    ends = pc.min_max(stored_numbers(column)).as_py().values()
    return any(abs(end or 0) >= infinity_of(column.type) for end in ends)


def as_days(column: pa.Array) -> pa.Array:
    """Return dates or times as days. Infinity becomes 9999-12-31, and -infinity 0001-01-01."""
    if has_infinity(column):
        return _cast(column, pa.date32(), datetime.date.min, datetime.date.max)
    return column.cast(pa.date32(), safe=False)


def as_text(column: pa.Array) -> pa.Array:
    """Return a column as Arrow spells it, and infinite dates as a database spells them."""
    if has_infinity(column):
        return _cast(column, pa.string(), "-infinity", "infinity")
    return column.cast(pa.string())


def as_cells(column: pa.Array) -> list[Any]:
    """Return a column as Python's values, among which an infinite date is text."""
    if not has_infinity(column):
        return list(column.to_pylist())
    finite = pc.if_else(pc.or_(*_infinite_cells(column)), None, column)
    pairs = zip(finite.to_pylist(), as_text(column).to_pylist(), strict=True)
    return [text if cell is None else cell for cell, text in pairs]


def _infinite_cells(column: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Return where the column is -infinity, and where it is infinity."""
    numbers, infinity = stored_numbers(column), infinity_of(column.type)
    return pc.less_equal(numbers, -infinity), pc.equal(numbers, infinity)


def _cast(column: pa.Array, kind: pa.DataType, earliest: object, latest: object) -> pa.Array:
    is_earliest, is_latest = _infinite_cells(column)
    finite = pc.if_else(pc.or_(is_earliest, is_latest), None, column).cast(kind, safe=False)
    return pc.if_else(is_earliest, earliest, pc.if_else(is_latest, latest, finite))
