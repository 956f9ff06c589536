"""What a query reads, as the database itself reports it.

SQL is never parsed here: a view, a function or another spelling of a name would hide a table.
"""

import contextlib
import json
from collections.abc import Hashable
from typing import Any

from obligor.errors import InputError
from obligor.remote.database import Database
from obligor.remote.fetcher import Fetcher
from obligor.system.paths import identity

Identities = set[Hashable]  # of tables and files, each with one identity whatever its name

# PostgreSQL locks every table that a transaction has planned to read, until the transaction ends.
_LOCKED_TABLES = """
    SELECT (SELECT system_identifier FROM pg_control_system())::text,
        held.database::int8, held.relation::int8
    FROM pg_locks held JOIN pg_class class ON class.oid = held.relation
    WHERE held.pid = pg_backend_pid() AND class.relkind IN ('r', 'p', 'f', 'm')
        AND class.relnamespace <> 'pg_catalog'::regnamespace
"""
_OPENED_FILES = "SELECT DISTINCT path FROM duckdb_logs_parsed('FileSystem')"


def tables_behind(table: Database) -> Identities:
    """Return the stored tables that a name stands for, which are none if the name is new."""
    found: Identities = set()

    def plan(cursor: Any) -> tuple[()]:
        found.update(planned_tables(table, cursor, f"SELECT * FROM {table.what}", None))
        return ()

    # Planning may wait for a lock, so it runs in a `Fetcher`, which a signal can interrupt.
    with contextlib.suppress(InputError):
        list(Fetcher(table, str(table), plan).tables())
    return found


def planned_tables(database: Database, cursor: Any, sql: str, values: Any) -> Identities:
    """Return the stored tables that a query would read, without fetching its rows."""
    if database.kind == "postgresql":
        cursor.execute(f"SELECT 1 FROM ({sql}) AS query LIMIT 0").fetchall()
        return opened_so_far(database, cursor)
    tables = _sqlite_tables if database.kind == "sqlite" else _duckdb_tables
    return {(identity(database.file), name) for name in tables(cursor, sql, values)}


def opened_so_far(database: Database, cursor: Any) -> Identities:
    """Return what the connection has opened since `planned_tables`, inside functions too."""
    if database.kind == "postgresql":
        return set(cursor.execute(_LOCKED_TABLES).fetchall())
    scanned = cursor.execute(_OPENED_FILES).fetchall() if database.kind == "duckdb" else []
    return set(filter(None, (identity(file) for [file] in [*scanned, [database.file]])))


def _sqlite_tables(cursor: Any, sql: str, values: Any) -> list[str]:
    owners = dict(cursor.execute("SELECT rootpage, tbl_name FROM sqlite_master").fetchall())
    program = cursor.execute(f"EXPLAIN {sql}", values).fetchall()
    pages = [page for _, step, _, page, *_ in program if step in ("OpenRead", "ReopenIdx")]
    return [owners[page] for page in pages if page in owners]


def _duckdb_tables(cursor: Any, sql: str, values: Any) -> list[str]:
    cursor.execute("CALL enable_logging('FileSystem', storage = 'memory')").fetchall()
    # The optimizer would drop a scan that gives no rows.
    cursor.execute("PRAGMA disable_optimizer").fetchall()
    # Only a query can stand in brackets, so this also refuses a statement such as COPY TO.
    [(_, plan)] = cursor.execute(f"EXPLAIN (FORMAT JSON) FROM ({sql})", values).fetchall()
    cursor.execute("PRAGMA enable_optimizer").fetchall()
    names: list[str] = []
    json.loads(plan, object_hook=lambda node: names.append(node.get("Table", "")))
    # A name starts with its catalog, which is named after the file or after a link to the file.
    return [name.partition(".")[2] for name in names if name]
