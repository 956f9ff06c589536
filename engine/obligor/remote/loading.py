"""Results into a database's table, in one transaction.

The rows go to a temporary table under numbered names, and from there into the real one. So the
database converts them to that table's own types, and only `_quoted` ever spells a user's name.
"""

import datetime
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from obligor.errors import InputError
from obligor.remote.database import Database
from obligor.remote.postgres_types import decimal_of
from obligor.tables.batch import decoded, is_text
from obligor.words import some_of

AS_OF, STAGE = "as_of", "obligor_stage"
BATCH_ROWS = 1 << 16
LONGEST_NAME = 63  # bytes; PostgreSQL cuts off the rest


def check_table(database: Database) -> None:
    """Fail now, not after the work."""
    if not database.is_table:
        raise InputError(f"An output ends in a table's name, as in {database.address}#risk.pd.")
    if database.kind == "postgresql" or database.file.exists():
        with database.cursor(str(database), writes=True):
            pass


def load_table(database: Database, files: Sequence[Path], as_of: str | None = None) -> None:
    """The rows of these Parquet files replace the table's; with `as_of`, those of that date."""
    schema = pq.read_schema(files[0])
    names = _with_as_of(schema.names) if as_of else schema.names
    _check_names(database, names)
    day = datetime.date.fromisoformat(as_of) if as_of else None
    cells = [_cell(database, k, field.type) for k, field in enumerate(schema)]
    cells += [f"c{len(schema)}"] if day else []
    named = ", ".join(f"{cell} AS {_quoted(name)}" for cell, name in zip(cells, names, strict=True))
    table, mark = database.what, "?" if database.kind == "sqlite" else "$1"
    with database.cursor(str(database), writes=True) as cursor:
        if database.kind == "postgresql":  # or two runs at once would each add their rows
            cursor.execute("SELECT pg_advisory_xact_lock(hashtext($1))::text", (table,)).fetchall()
        empty = _staged(pa.RecordBatch.from_pylist([], schema), day)
        rows = (_staged(batch, day) for batch in _batches(files))
        reader = pa.RecordBatchReader.from_batches(empty.schema, rows)
        with cursor.connection.cursor() as own:  # DuckDB's would ingest again at its next values
            own.adbc_ingest(STAGE, reader, temporary=True)
        create = f"CREATE TABLE IF NOT EXISTS {table} AS SELECT {named} FROM {STAGE} LIMIT 0"
        _change(cursor, create)
        target = cursor.execute(f"SELECT * FROM {table} LIMIT 0").fetch_arrow_table()
        _check_columns(database, target.column_names, names, by_date=bool(day))
        if database.kind != "sqlite":  # whose columns take any value
            _check_types(cursor, database, target, schema, names)
        if day:
            cursor.execute(f"DELETE FROM {table} WHERE {AS_OF} = {mark}", (day,))
        else:
            _change(cursor, f"DELETE FROM {table}")
        listed = ", ".join(map(_quoted, names))
        _change(cursor, f"INSERT INTO {table} ({listed}) SELECT {named} FROM {STAGE}")


def _change(cursor: Any, sql: str) -> None:
    """`executescript` would commit first."""
    with cursor.connection.cursor() as own:
        own.adbc_statement.set_sql_query(sql)
        own.adbc_statement.execute_update()


def _batches(files: Sequence[Path]) -> Iterator[pa.RecordBatch]:
    for path in files:
        with pq.ParquetFile(path, pre_buffer=False) as file:
            yield from file.iter_batches(BATCH_ROWS)


def _staged(batch: pa.RecordBatch, day: datetime.date | None) -> pa.RecordBatch:
    """Decimals travel as their digits, which every driver keeps."""
    columns = [
        column.cast(pa.string())
        if pa.types.is_decimal(column.type) or pa.types.is_null(column.type)
        else column
        for column in map(decoded, batch.columns)
    ]
    columns += [pa.repeat(day, len(batch))] if day else []
    return pa.record_batch(columns, [f"c{k}" for k in range(len(columns))])


def _cell(database: Database, position: int, kind: pa.DataType) -> str:
    if pa.types.is_decimal(kind) and database.kind != "sqlite":  # which has no decimals
        return f"CAST(c{position} AS DECIMAL({kind.precision}, {kind.scale}))"
    return f"c{position}"


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _with_as_of(names: list[str]) -> list[str]:
    return [*(f"input_{name}" if name.lower() == AS_OF else name for name in names), AS_OF]


def _check_names(database: Database, names: list[str]) -> None:
    seen, is_postgres = set(), database.kind == "postgresql"
    for name in names:
        key = name if is_postgres else name.lower()
        if key in seen or "\0" in name or (is_postgres and len(name.encode()) > LONGEST_NAME):
            raise InputError(
                f"{database} cannot have the column {name[:80]!r}: the name is too long, has a NUL "
                "or differs from another only in case. Rename it, or leave it out with --keep."
            )
        seen.add(key)


def _check_columns(database: Database, found: list[str], names: list[str], by_date: bool) -> None:
    """A table that lacks a column of the results, or holds nights, is not this one's to empty."""
    present = {name.lower() for name in found}
    if lacking := [name for name in names if name.lower() not in present]:
        raise InputError(
            f"{database} exists, and has no column {some_of(lacking, 5)}. It is as it was. Name a "
            "new table, add the columns, or narrow the results with --keep."
        )
    if not by_date and AS_OF in present - {name.lower() for name in names}:
        raise InputError(f"{database} holds nights, which this would delete. Name another table.")


def _check_types(
    cursor: Any, database: Database, target: pa.Table, schema: pa.Schema, names: list[str]
) -> None:
    """An insert would round amounts, and take the zeros off codes, without a word."""
    kinds = {field.name.lower(): decimal_of(field) or field.type for field in target.schema}
    for position, (name, ours) in enumerate(zip(names, schema.types, strict=False)):
        ours, theirs = getattr(ours, "value_type", ours), kinds[name.lower()]
        cell, places = _cell(database, position, ours), _decimal_places(theirs)
        if is_text(ours) and (places is not None or pa.types.is_floating(theirs)):
            changed = f"{cell} IS NOT NULL"
        elif pa.types.is_floating(ours) and places == 0:
            changed = f"{cell} <> round({cell})"
        elif pa.types.is_decimal(ours) and places is not None:
            changed = f"{cell} <> round({cell}, {places})"
        else:
            continue
        if cursor.execute(f"SELECT 1 FROM {STAGE} WHERE {changed} LIMIT 1").fetchall():
            raise InputError(
                f"The column {name[:80]!r} of {database} is {theirs}, which would change its "
                "values. The table is as it was. Alter that column's type, or name a new table."
            )


def _decimal_places(kind: pa.DataType) -> int | None:
    return 0 if pa.types.is_integer(kind) else getattr(kind, "scale", None)
