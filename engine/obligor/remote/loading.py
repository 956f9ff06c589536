"""Loading results into a database table, in one transaction.

The rows go to a temporary table under numbered names, and from there into the real one. So the
database converts them to that table's own types, and only `_quoted` ever spells a user's name.
"""

import datetime
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from obligor.errors import InputError, required
from obligor.remote.database import Database
from obligor.remote.fetcher import Fetcher
from obligor.tables.batch import decoded
from obligor.tables.values.endless import as_text, can_be_infinite, has_infinity
from obligor.words import some_of

AS_OF, STAGE = "as_of", "obligor_stage"
BATCH_ROWS = 1 << 16
LONGEST_NAME = 63  # bytes; PostgreSQL cuts off the rest
HALF_A_CENT = 0.005  # a single-precision column may round a PD, but not an amount

# Rounding to such a column's decimal places is the user's own choice.
_WITH_PLACES = re.compile(r"(?i)(numeric|decimal)(\(\d+, ?[1-9]\d*\))?")
_POSTGRES_TYPES = """
    SELECT attname::text, format_type(atttypid, atttypmod) FROM pg_attribute
    WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum
"""


def check_table(database: Database) -> None:
    """Raise an error before the work starts if the output is no table or cannot be opened."""
    if not database.is_table:
        raise InputError(f"An output ends in a table's name, as in {database.address}#risk.pd.")
    if database.kind == "postgresql" or database.file.exists():
        with database.cursor(str(database), writes=True):
            pass


def load_table(database: Database, files: Sequence[Path], as_of: str | None = None) -> None:
    """Replace the table's rows with those of the Parquet `files`.

    With `as_of`, replace only the rows of that date.
    """
    day = datetime.date.fromisoformat(as_of) if as_of else None
    load = partial(_load, database, files, day)
    list(Fetcher(database, str(database), load, writes=True).tables())


def _load(
    database: Database, files: Sequence[Path], day: datetime.date | None, cursor: Any
) -> list[pa.Table]:
    schema, table = pq.read_schema(files[0]), database.what
    names = _with_as_of(schema.names) if day else schema.names
    _check_names(database, names)
    as_sql = _sent_as_text(schema, files)
    cells = [_cell(database, k, as_sql.get(name)) for k, name in enumerate(schema.names)]
    cells += [f"c{len(schema)}"] if day else []
    is_known = False
    if database.kind == "postgresql":
        # Without the lock, two runs at once would each add their rows.
        cursor.execute("SELECT pg_advisory_xact_lock(hashtext($1))::text", (table,)).fetchall()
        # CREATE looks in the first schema only, and would hide a table further down the path.
        [is_known] = cursor.execute("SELECT to_regclass($1) IS NOT NULL", (table,)).fetchone()
    empty = _staged(pa.RecordBatch.from_pylist([], schema), as_sql, day)
    rows = (_staged(batch, as_sql, day) for batch in _batches(files))
    # Use a separate cursor, because DuckDB's would ingest again when it is next given values.
    with cursor.connection.cursor() as own:
        own.adbc_ingest(
            STAGE, pa.RecordBatchReader.from_batches(empty.schema, rows), temporary=True
        )
    if not is_known:
        named = ", ".join(map("{} AS {}".format, cells, map(_quoted, names)))
        _change(
            cursor, f"CREATE TABLE IF NOT EXISTS {table} AS SELECT {named} FROM {STAGE} LIMIT 0"
        )
    target = cursor.execute(f"SELECT * FROM {table} LIMIT 0").fetch_arrow_table()
    _check_columns(database, target.column_names, names, by_date=bool(day))
    if _has_rows(cursor, table) and not _has_rows(cursor, STAGE):
        raise InputError(
            f"The results have no rows, and would empty {database}. The table is as it was. Check "
            "the input, or empty the table yourself."
        )
    if database.kind != "sqlite":  # SQLite's columns take any value
        cells = _converted(cursor, database, cells, names)
    if day:
        mark = "?" if database.kind == "sqlite" else "$1"
        cursor.execute(f"DELETE FROM {table} WHERE {AS_OF} = {mark}", (day,))
    else:
        _change(cursor, f"DELETE FROM {table}")
    listed = ", ".join(map(_quoted, names))
    _change(cursor, f"INSERT INTO {table} ({listed}) SELECT {', '.join(cells)} FROM {STAGE}")
    return []


def _has_rows(cursor: Any, rows: str) -> bool:
    return bool(cursor.execute(f"SELECT 1 FROM {rows} LIMIT 1").fetchall())


def _change(cursor: Any, sql: str) -> None:
    """Run a statement on the cursor that can be cancelled. `executescript` would commit first."""
    cursor.adbc_statement.set_sql_query(sql)
    cursor.adbc_statement.execute_update()


def _batches(files: Sequence[Path], names: list[str] | None = None) -> Iterator[pa.RecordBatch]:
    for path in files:
        with pq.ParquetFile(path, pre_buffer=False) as file:
            yield from file.iter_batches(BATCH_ROWS, columns=names)


def _sent_as_text(schema: pa.Schema, files: Sequence[Path]) -> dict[str, str]:
    """Return the SQL types of the columns that travel as text, since a driver could change them.

    They are decimals, the widest whole numbers, and dates or times among which one is infinite.
    """
    as_sql = {}
    for field in schema:
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        if kind == pa.uint64():
            as_sql[field.name] = "DECIMAL(20, 0)"
        elif pa.types.is_decimal(kind):
            as_sql[field.name] = f"DECIMAL({kind.precision}, {kind.scale})"
        elif can_be_infinite(kind) and _holds_infinity(files, field.name):
            with_time = "TIMESTAMPTZ" if getattr(kind, "tz", None) else "TIMESTAMP"
            as_sql[field.name] = "DATE" if kind == pa.date32() else with_time
    return as_sql


def _holds_infinity(files: Sequence[Path], name: str) -> bool:
    return any(has_infinity(decoded(batch[name])) for batch in _batches(files, [name]))


def _staged(
    batch: pa.RecordBatch, as_sql: Mapping[str, str], day: datetime.date | None
) -> pa.RecordBatch:
    columns = [
        as_text(column) if name in as_sql or pa.types.is_null(column.type) else column
        for name, column in zip(batch.schema.names, map(decoded, batch.columns), strict=True)
    ]
    columns += [pa.repeat(day, len(batch))] if day else []
    return pa.record_batch(columns, [f"c{k}" for k in range(len(columns))])


def _cell(database: Database, position: int, sql_type: str | None) -> str:
    if sql_type and database.kind != "sqlite":  # SQLite has neither decimals nor dates
        return f"CAST(c{position} AS {sql_type})"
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
    """Refuse to empty a table that seems to serve another purpose.

    Such a table lacks a column of the results, or holds dated nightly results while this load has
    no date.
    """
    present = {name.lower() for name in found}
    if lacking := [name for name in names if name.lower() not in present]:
        raise InputError(
            f"{database} exists, and has no column {some_of(lacking, 5)}. The table was left "
            "unchanged. Name a new table, add the columns, or narrow the results with --keep."
        )
    if not by_date and AS_OF in present - {name.lower() for name in names}:
        raise InputError(
            f"{database} holds nights that obligor run has loaded, and writing these results "
            "would delete those nights. Name another table."
        )


def _converted(cursor: Any, database: Database, cells: list[str], names: list[str]) -> list[str]:
    """Return the SQL expressions `cells`, each cast to the type of its target column.

    Raise an error if a value would not come back from that type as it was.
    """
    numbered = ", ".join(f"{cell} AS c{k}" for k, cell in enumerate(cells))
    _change(cursor, f"CREATE TEMPORARY VIEW {STAGE}_types AS SELECT {numbered} FROM {STAGE}")
    our_types = _column_types(cursor, database, f"{STAGE}_types").values()
    their_types, converted = _column_types(cursor, database, database.what), []
    without_case = {name.lower(): kind for name, kind in their_types.items()}
    for cell, name, ours in zip(cells, names, our_types, strict=True):
        theirs = their_types.get(name) or without_case[name.lower()]
        converted.append(stored := cell if ours == theirs else f"CAST({cell} AS {theirs})")
        back = f"CAST({stored} AS {ours})"
        changed = f"{back} IS DISTINCT FROM {cell}"
        is_float = ours.lower() in ("double", "double precision")
        if ours == theirs or (is_float and _WITH_PLACES.fullmatch(theirs)):
            continue
        if is_float and theirs.lower() in ("real", "float"):
            changed = f"abs({back} - {cell}) > {HALF_A_CENT}"
        elif theirs.lower() in ("json", "jsonb") or ours.lower() == "jsonb":
            continue  # the column's own parser decides, and only white space can differ
        try:
            if not _has_rows(cursor, f"{STAGE} WHERE {changed}"):
                continue
        except (required("adbc_driver_manager", "sql").Error, OSError, pa.ArrowException):
            pass  # some value has no form in that type at all
        raise InputError(
            f"The column {name[:80]!r} of {database} is {theirs}, which would change its values. "
            "The table is as it was. Alter that column's type, or name a new table."
        )
    return converted


def _column_types(cursor: Any, database: Database, table: str) -> dict[str, str]:
    """Return each column's type, in the database's own spelling."""
    if database.kind == "duckdb":
        return {name: kind for name, kind, *_ in cursor.execute(f"DESCRIBE {table}").fetchall()}
    return dict(cursor.execute(_POSTGRES_TYPES, (table,)).fetchall())
