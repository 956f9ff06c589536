"""A query's rows, batch by batch, with the types that a Parquet file of them would have."""

import datetime
import hashlib
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa

from obligor.errors import InputError
from obligor.passwords import without_passwords
from obligor.remote.database import Database
from obligor.remote.fetcher import Fetcher
from obligor.remote.postgres_types import must_be_cast, usual_types
from obligor.tables.streams import Stream, tables_of

SQLITE_BATCH_ROWS = 1 << 16
LONGEST_LABEL = 60  # of a query

_TOKEN = re.compile(  # quoted text and comments are matched so that they are passed over
    r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/|\$(\w*)\$.*?\$\1\$|(?<!:):as_of\b|;""", re.DOTALL
)
# With a parameter of its own, PostgreSQL's driver would hold the whole result in memory.
_AS_OF = {
    "postgresql": "(SELECT current_setting('obligor.as_of')::date)",
    "sqlite": "?1",
    "duckdb": "$1",
}


def query_stream(database: Database, as_of: str | None) -> Stream:
    """`as_of` is bound to `:as_of`."""
    label = label_of(database)
    sql, has_date = _prepared(database, label)
    if has_date and not as_of:
        raise InputError(f"{label} has :as_of, which a night or stress --as-of gives a value.")
    read = partial(_tables, database.kind, sql, as_of if has_date else None, label)
    fetcher = Fetcher(database, label, read)
    return Stream(fetcher.tables, label, fetcher.stop)


def label_of(database: Database) -> str:
    """Short, and yet another for each query."""
    what = without_passwords(" ".join(database.what.split()))
    if len(what) > LONGEST_LABEL:
        mark = hashlib.sha256(what.encode()).hexdigest()[:6]
        what = textwrap.shorten(what, LONGEST_LABEL, placeholder=f" … ({mark})")
    return f"{database.address}#{what}"


def _prepared(database: Database, label: str) -> tuple[str, bool]:
    """The statement, fit to be put in brackets; and whether it takes the date."""
    sql = f"SELECT * FROM {database.what}" if database.is_table else database.what
    if "{as_of}" in sql:
        raise InputError(f"In {label}, write :as_of for '{{as_of}}', so that the date is bound.")
    tokens = list(_TOKEN.finditer(sql))
    if end := next((token for token in tokens if token[0] == ";"), None):
        if _TOKEN.sub("", sql[end.start() :]).strip():
            raise InputError(f"{label} has several statements. Give one query.")
        sql = sql[: end.start()]
    bound = _TOKEN.sub(lambda t: _AS_OF[database.kind] if t[0] == ":as_of" else t[0], sql)
    return f"{bound}\n", bound != sql  # the line's end closes a last comment


def _tables(kind: str, sql: str, as_of: str | None, label: str, cursor: Any) -> Iterator[pa.Table]:
    read = {"postgresql": _of_postgres, "sqlite": _of_sqlite, "duckdb": _of_duckdb}[kind]
    for table in read(cursor, sql, as_of):
        if twice := [name for name, count in Counter(table.column_names).items() if count > 1]:
            raise InputError(f"{label} gives two columns named {twice[0]!r}. Select one.")
        yield table


def _of_postgres(cursor: Any, sql: str, as_of: str | None) -> Iterator[pa.Table]:
    cursor.execute("SELECT set_config('transaction_read_only', 'on', true)").fetchall()
    if as_of:
        cursor.execute("SELECT set_config('obligor.as_of', $1, true)", (as_of,)).fetchall()
    return map(usual_types, tables_of(cursor.execute(sql).fetch_record_batch()))


def _of_duckdb(cursor: Any, sql: str, as_of: str | None) -> Iterator[pa.Table]:
    cursor.execute(sql, (datetime.date.fromisoformat(as_of),) if as_of else None)
    reader = cursor.fetch_record_batch()
    for field in reader.schema:
        if re.search(r"month_day_nano_interval|_union<", str(field.type)):  # Parquet has neither
            raise must_be_cast(field.name, str(field.type))
    return tables_of(reader)


def _of_sqlite(cursor: Any, sql: str, as_of: str | None) -> Iterator[pa.Table]:
    """In SQLite only cells have types, and the driver guesses a column's from its first rows.

    So one pass finds each column's widest type, and a row of examples goes before the others.
    """
    values = (as_of,) if as_of else None
    names = (
        cursor.execute(f"SELECT * FROM ({sql}) LIMIT 0", values).fetch_arrow_table().schema.names
    )
    columns = [f"c{k}" for k in range(len(names))]
    rows = f"WITH obligor_rows({', '.join(columns)}) AS ({sql})"
    # In SQLite's order, numbers come before text, and that before bytes.
    probes = ", ".join(f"typeof(max({c})), total(typeof({c}) = 'real') > 0" for c in columns)
    found = cursor.execute(f"{rows} SELECT {probes} FROM obligor_rows", values).fetchone()
    kinds = [
        "real" if kind == "integer" and has_reals else kind.replace("null", "integer")
        for kind, has_reals in zip(found[::2], found[1::2], strict=True)
    ]
    examples = ", ".join(f"CAST(0 AS {kind})" for kind in kinds)
    cells = ", ".join(f"CAST({c} AS {kind})" for c, kind in zip(columns, kinds, strict=True))
    cursor.adbc_statement.set_options(**{"adbc.sqlite.query.batch_rows": str(SQLITE_BATCH_ROWS)})
    cursor.execute(f"{rows} SELECT {examples} UNION ALL SELECT {cells} FROM obligor_rows", values)
    for number, table in enumerate(tables_of(cursor.fetch_record_batch())):
        yield (table[1:] if number == 1 else table).rename_columns(names)
