"""Converting the PostgreSQL types that its driver leaves as text or bytes."""

import pyarrow as pa
import pyarrow.compute as pc

from obligor.columns.vocabulary import is_identifier
from obligor.errors import InputError
from obligor.tables.batch import as_one_array
from obligor.tables.values.cells import blanked
from obligor.tables.values.endless import can_be_infinite, infinity_of, stored_numbers

WIDEST_DECIMAL = 38
_DAYS_TO_2000 = 10_957  # from 1970; PostgreSQL counts from 2000
_MICROSECONDS_A_DAY = 86_400_000_000


def usual_types(table: pa.Table, zone: str) -> pa.Table:
    """Return the table with the types of a Parquet file, and times in the server's `zone`."""
    columns = [
        _in_zone(_usual(field, as_one_array(column)), zone)
        for field, column in zip(table.schema, table.columns, strict=True)
    ]
    return pa.table(columns, table.column_names)


def _in_zone(column: pa.Array, zone: str) -> pa.Array:
    """Return a timestamptz column in the server's `zone`, and any other column as it is.

    The driver labels a timestamptz as UTC, in which midnight in Berlin falls on the day before.
    """
    if not (pa.types.is_timestamp(column.type) and column.type.tz):
        return column
    local = column.cast(pa.timestamp(column.type.unit, zone))
    try:
        pc.local_timestamp(pa.array([0], local.type))
    except pa.ArrowInvalid:
        raise InputError(
            f"The server's time zone, {zone}, has no usual name. Cast each timestamptz to a date "
            "in the query, or set PGTZ to a zone such as Europe/Berlin."
        ) from None
    return local


def _decimal_of(field: pa.Field) -> pa.DataType | None:
    """Return the Arrow type of a numeric(p, s) field that Arrow can hold, and otherwise None."""
    facts = field.metadata or {}
    modifier = int(facts.get(b"POSTGRESQL:typmod", -1))
    precision, scale = divmod(modifier - 4, 1 << 16)
    is_bounded = facts.get(b"POSTGRESQL:type") == b"numeric" and modifier >= 0
    fits = scale <= precision <= WIDEST_DECIMAL
    return pa.decimal128(precision, scale) if is_bounded and fits else None


def must_be_cast(name: str, kind: str) -> InputError:
    usable = "text" if kind.endswith("[]") else "numeric or text"
    return InputError(
        f"The column {name!r} has the type {kind}. Cast it to {usable} in the query, or "
        "leave it out."
    )


def _usual(field: pa.Field, column: pa.Array) -> pa.Array:
    facts = field.metadata or {}
    kind = facts.get(b"POSTGRESQL:type", b"").decode()
    column = getattr(column, "storage", column)
    if kind == "numeric":
        return _numeric(field.name, column, _decimal_of(field))
    if kind == "bpchar":
        return pc.utf8_rtrim(column, " ")  # char(n) is padded
    if kind == "uuid":
        return _uuids(column)
    # Money comes in the server's smallest coin, and Parquet has no intervals.
    is_opaque = getattr(field.type, "extension_name", "") == "arrow.opaque"
    has_odd_items = isinstance(getattr(field.type, "value_type", None), pa.BaseExtensionType)
    if kind in ("money", "interval") or has_odd_items or (is_opaque and column.type != pa.string()):
        raise must_be_cast(field.name, f"{kind[1:]}[]" if kind.startswith("_") else kind)
    return _with_infinities(column)


def _with_infinities(column: pa.Array) -> pa.Array:
    """Return the column with its infinite dates and times as `values/endless.py` has them.

    PostgreSQL sends the largest and the smallest number. The driver moves them to Arrow's epoch
    like any other, so that the largest wraps around and both land in the far past.
    """
    kind = column.type
    if pa.types.is_list(kind) and can_be_infinite(kind.value_type):
        items = _with_infinities(column.values)
        return pa.ListArray.from_arrays(column.offsets, items, kind, mask=column.is_null())
    if not can_be_infinite(kind):
        return column
    numbers, infinity = stored_numbers(column), infinity_of(kind)
    shift = _DAYS_TO_2000 * (1 if kind == pa.date32() else _MICROSECONDS_A_DAY)
    smallest = -infinity - 1 + shift
    for arrived, meant in (smallest, -infinity), (smallest - 1, infinity):
        numbers = pc.if_else(pc.equal(numbers, arrived), pa.scalar(meant, numbers.type), numbers)
    return numbers.view(kind)


def _numeric(name: str, digits: pa.Array, decimal: pa.DataType | None) -> pa.Array:
    """Convert a numeric column from its `digits` to a decimal, a float or text.

    A numeric(p, s) becomes `decimal`. Without such bounds the column becomes a float, or stays text
    if its name is that of an identifier.
    """
    if decimal is not None:
        return blanked(digits, pc.equal(digits, "nan")).cast(decimal)
    if is_identifier(name):
        return digits
    numbers = digits.cast(pa.float64())
    large = digits.filter(pc.greater_equal(pc.abs(numbers), 2.0**53))
    if pc.any(pc.match_substring_regex(large, r"^-?\d+$")).as_py():
        raise InputError(
            f"The column {name!r} has whole numbers that a float would round. Cast it to text or "
            "float8 in the query."
        )
    return numbers


def _uuids(column: pa.Array) -> pa.Array:
    encoded = pa.array([cell and cell.hex() for cell in column.to_pylist()], pa.string())
    return pc.replace_substring_regex(encoded, "^(.{8})(.{4})(.{4})(.{4})", r"\1-\2-\3-\4-")
