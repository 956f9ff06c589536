"""Periods that a program stores as numbers. Each stands for its last day."""

import json
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from obligor.errors import InputError

_PANDAS_PERIOD = "pandas.period"
_FREQUENCY = re.compile(r"(\d*)([A-Za-z]+?)E?(?:-([A-Z]{3}))?")  # as in 2M, Q-MAR or W-FRI
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_MONTHS_IN = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_NUMPY_UNITS = {"h": "h", "min": "m", "s": "s", "ms": "ms", "us": "us", "ns": "ns"}
_BEFORE_PANDAS_3 = {"H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def month_ends(months: np.ndarray) -> np.ndarray:
    """Return the last day of each month, where January 1970 is month 0."""
    return (months + 1).astype("M8[M]").astype("M8[D]") - np.timedelta64(1, "D")


def converted(numbers: pa.Array, convert: Callable[[np.ndarray], np.ndarray]) -> pa.Array:
    """Return the dates or times that `convert` makes of whole numbers. Empty cells stay empty."""
    is_empty = numbers.is_null().to_numpy(zero_copy_only=False)
    return pa.array(convert(numbers.fill_null(0).cast(pa.int64()).to_numpy()), mask=is_empty)


def periods_as_dates(column: pa.Array) -> pa.Array:
    """Return pandas' periods as their last days, and any other column as it is."""
    frequency = _frequency_of(pa.field("", column.type))
    return _last_days(column, frequency) if frequency else column


def table_with_dates(table: pa.Table, only_bare: bool = False) -> pa.Table:
    """Return the table with last days in place of pandas' periods.

    Until pandas has registered their type, Arrow gives periods as bare numbers with a mark on
    their field. `only_bare` leaves the others, which keep their meaning wherever they are copied.
    """
    for position, field in enumerate(table.schema):
        is_left = only_bare and isinstance(field.type, pa.BaseExtensionType)
        if not is_left and (frequency := _frequency_of(field)):
            dates = _last_days(table.column(position).combine_chunks(), frequency)
            table = table.set_column(position, field.name, dates)
    return table


def schema_with_dates(schema: pa.Schema) -> pa.Schema:
    """Return the schema that `table_with_dates` gives."""
    return table_with_dates(pa.Table.from_batches([], schema)).schema


def _frequency_of(field: pa.Field) -> str | None:
    marks = field.metadata or {}
    if marks.get(b"ARROW:extension:name") == _PANDAS_PERIOD.encode():
        return str(json.loads(marks[b"ARROW:extension:metadata"])["freq"])
    if getattr(field.type, "extension_name", None) == _PANDAS_PERIOD:
        return str(field.type.freq)
    return None


def _last_days(column: pa.Array, frequency: str) -> pa.Array:
    ordinals = getattr(column, "storage", column)
    return converted(ordinals, lambda numbers: _ends(numbers, frequency))


def _ends(ordinals: np.ndarray, frequency: str) -> np.ndarray:
    """Return each period's last day or, if it is measured in hours or less, its first moment."""
    match = _FREQUENCY.fullmatch(frequency)
    multiple, unit, anchor = match.groups() if match else ("", "", None)
    # A period of several units has the number of its first unit.
    last = ordinals + int(multiple or 1) - 1
    if unit in _MONTHS_IN:
        # A fiscal year is named after the calendar year in which it ends.
        months_early = 11 - _MONTHS.index(anchor or "DEC")
        return month_ends((last + 1) * _MONTHS_IN[unit] - 1 - months_early)
    if unit == "W":  # week 0 of W-SUN ends four days before 1970
        return (7 * last - 4 + _WEEKDAYS.index(anchor or "SUN")).astype("M8[D]")
    if unit == "B":  # 1970 began three working days after a Monday
        weeks, days = np.divmod(last + 3, 5)
        return np.asarray(7 * weeks + days - 3).astype("M8[D]")
    if unit == "D":
        return last.astype("M8[D]")
    if clock_unit := _NUMPY_UNITS.get(_BEFORE_PANDAS_3.get(unit, unit)):
        return ordinals.astype(f"M8[{clock_unit}]").astype(
            "M8[ns]" if clock_unit == "ns" else "M8[us]"
        )
    raise InputError(
        f"A column has pandas periods of the unknown frequency {frequency!r}. Store dates "
        "instead, as .dt.end_time gives them."
    )
