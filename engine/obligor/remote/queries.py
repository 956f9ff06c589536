"""A query's rows, batch by batch, with the types that a Parquet file of them would have."""

import datetime
import hashlib
import re
import textwrap
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any

import pyarrow as pa

from obligor.errors import InputError
from obligor.passwords import without_passwords
from obligor.remote.database import Database
from obligor.remote.fetcher import Fetcher
from obligor.remote.lineage import Identities, opened_so_far, planned_tables
from obligor.remote.postgres_types import must_be_cast, usual_types
from obligor.system.paths import identity
from obligor.tables.streams import Stream, tables_of
from obligor.tables.values.endless import has_infinity

SQLITE_BATCH_ROWS = 1 << 16
LONGEST_LABEL = 60  # characters of a query in its label

_TOKEN = re.compile(  # quoted text and comments are matched so that they are passed over
    r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/|\$(\w*)\$.*?\$\1\$|(?<!:):as_of\b|;""", re.DOTALL
)
# With a parameter of its own, PostgreSQL's driver would hold the whole result in memory.
_AS_OF = {
    "postgresql": "(SELECT current_setting('obligor.as_of')::date)",
    "sqlite": "?1",
    "duckdb": "$1",
}


def query_stream(
    database: Database, as_of: str | None, outputs: Mapping[Hashable, str] | None = None
) -> Stream:
    """Return the query's rows, with `as_of` bound to `:as_of`.

    `outputs` names each table and file that the run will replace, and the query may read none.
    """
    label = label_of(database)
    sql, has_date = _prepared(database, label)
    if has_date and not as_of:
        raise InputError(
            f"{label} has :as_of, but this command has no date to put in its place. Only obligor "
            "run and obligor stress --as-of supply that date. For other commands, write the date "
            "into the query."
        )
    read = partial(_tables, database, sql, as_of if has_date else None, outputs or {})
    fetcher = Fetcher(database, label, read)
    return Stream(fetcher.tables, label, fetcher.stop)


def label_of(database: Database) -> str:
    """Return a short label for a table or query. A shortened query gets a hash to tell it apart."""
    what = without_passwords(" ".join(database.what.split()))
    if len(what) > LONGEST_LABEL:
        mark = hashlib.sha256(what.encode()).hexdigest()[:6]
        what = textwrap.shorten(what, LONGEST_LABEL, placeholder=f" … ({mark})")
    return f"{database.address}#{what}"


def _prepared(database: Database, label: str) -> tuple[str, bool]:
    """Return the statement in a form that can stand in brackets, and whether it uses `:as_of`."""
    sql = f"SELECT * FROM {database.what}" if database.is_table else database.what
    if "{as_of}" in sql:
        raise InputError(f"In {label}, write :as_of for '{{as_of}}', so that the date is bound.")
    tokens = list(_TOKEN.finditer(sql))
    if end := next((token for token in tokens if token[0] == ";"), None):
        if _TOKEN.sub("", sql[end.start() :]).strip():
            raise InputError(f"{label} has several statements. Give one query.")
        sql = sql[: end.start()]
    bound = _TOKEN.sub(lambda t: _AS_OF[database.kind] if t[0] == ":as_of" else t[0], sql)
    return f"{bound}\n", bound != sql  # the newline ends any trailing comment


def _tables(
    database: Database, sql: str, as_of: str | None, outputs: Mapping[Hashable, str], cursor: Any
) -> Iterator[pa.Table]:
    label, values = label_of(database), _bind_date(database.kind, cursor, as_of)

    def check(inputs: Identities) -> None:
        if output := next(filter(None, map(outputs.get, inputs)), None):
            raise InputError(f"The output {output} would overwrite an input. Choose another name.")

    if outputs or database.kind == "duckdb":  # DuckDB's read-only mode lets COPY write a file
        check(planned_tables(database, cursor, sql, values) | opened_so_far(database, cursor))
        check({identity(database.script)} if database.script else set())
    read = {"postgresql": _of_postgres, "sqlite": _of_sqlite, "duckdb": _of_duckdb}[database.kind]
    for table in read(cursor, sql, values):
        if twice := [name for name, count in Counter(table.column_names).items() if count > 1]:
            raise InputError(f"{label} gives two columns named {twice[0]!r}. Select one.")
        yield table
    if outputs:  # only now is it known what the query's functions and patterns have read
        check(opened_so_far(database, cursor))


def _bind_date(kind: str, cursor: Any, as_of: str | None) -> tuple[Any] | None:
    """Return the values of the query's parameters. PostgreSQL gets the date as a setting."""
    if kind == "postgresql":
        cursor.execute("SELECT set_config('transaction_read_only', 'on', true)").fetchall()
        cursor.execute("SELECT set_config('obligor.as_of', $1, true)", (as_of or "",)).fetchall()
    if kind == "postgresql" or not as_of:
        return None
    return (as_of if kind == "sqlite" else datetime.date.fromisoformat(as_of),)


def _of_postgres(cursor: Any, sql: str, _: None) -> Iterator[pa.Table]:
    [zone] = cursor.execute("SELECT current_setting('TimeZone')").fetchone()
    tables = tables_of(cursor.execute(sql).fetch_record_batch())
    return (usual_types(table, zone) for table in tables)


def _of_duckdb(cursor: Any, sql: str, values: Any) -> Iterator[pa.Table]:
    reader = cursor.execute(sql, values).fetch_record_batch()
    for field in reader.schema:
        if re.search(r"month_day_nano_interval|_union<", str(field.type)):  # Parquet has neither
            raise must_be_cast(field.name, str(field.type))
    for table in tables_of(reader):
        for name, column in zip(table.column_names, table.columns, strict=True):
            # Parquet would need milliseconds, in which the largest number of seconds overflows.
            if column.type == pa.timestamp("s") and any(map(has_infinity, column.chunks)):
                raise InputError(
                    f"The column {name!r} is a TIMESTAMP_S with an infinite time. Cast it to "
                    "TIMESTAMP in the query."
                )
        yield table


def _of_sqlite(cursor: Any, sql: str, values: Any) -> Iterator[pa.Table]:
    """Yield the rows of a SQLite query, with one type for each column.

    In SQLite only cells have types, and the driver infers a column's type from its first rows. So a
    pre-scan finds each column's widest type, and a row of examples goes before the others.
    """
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
        has_example_row = number == 1  # table 0 is always empty
        yield (table[1:] if has_example_row else table).rename_columns(names)
