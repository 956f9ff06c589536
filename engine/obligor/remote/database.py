"""A database's address, and a connection to it through ADBC."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import parse_qs, quote

from obligor.columns.options import ReadOptions
from obligor.errors import InputError, required
from obligor.passwords import without_secrets
from obligor.remote.addresses import check_address, scheme_of
from obligor.system.paths import input_path
from obligor.tables.formats.text.stream import TextStream
from obligor.tables.source import reading

# libpq would wait for ever for a server that does not answer, and two hours for one that is gone.
PATIENCE = {"connect_timeout": 20, "keepalives_idle": 60, "keepalives_interval": 10}

_NAME = r'([^\W\d]\w*|"[^"\0]+")'
_TABLE = re.compile(rf"{_NAME}(\.{_NAME}){{0,2}}")


class Database(NamedTuple):
    """A database and a table or query in it, parsed from `ADDRESS#WHAT`."""

    address: str
    what: str  # a table, or a query
    script: Path | None = None  # the file that the query was read from

    @classmethod
    def of(cls, spelt: str, folder: Path = Path()) -> Self:
        """Parse `ADDRESS#WHAT`, reading the query from its file if WHAT names a `.sql` file.

        The path of a file is relative to `folder`.
        """
        check_address(spelt)
        address, _, what = (part.strip() for part in spelt.partition("#"))
        script = None
        if re.fullmatch(r"(?i)(?!(select|with)\s).*\.sql", what):
            with reading(str(script := folder / input_path(what))):
                what = b"".join(TextStream(script, ReadOptions()).pieces()).decode().strip()
        if not (_TABLE.fullmatch(what) or re.match(r"(?s)(\w+\s|[(/-]).*\s", f"{what} ")):
            raise InputError(
                f"End the {scheme_of(spelt)}:// address with # and a table, a query or a .sql "
                "file, as in 'postgresql://risk@host/warehouse#SELECT * FROM book'."
            )
        database = cls(address, what, script)
        if database.kind == "postgresql":
            return database
        return cls(f"{database.kind}:///{folder / input_path(database.file)}", what, script)

    def __str__(self) -> str:
        return f"{self.address}#{self.what}"

    @property
    def kind(self) -> str:
        return "postgresql" if self.address.startswith("postgres") else scheme_of(self.address)

    @property
    def file(self) -> Path:
        """Return the database's file, whose path follows three slashes, as in SQLAlchemy."""
        return Path(self.address.partition("://")[2].removeprefix("/"))

    @property
    def is_table(self) -> bool:
        return bool(_TABLE.fullmatch(self.what))

    @contextlib.contextmanager
    def cursor(self, label: str, *, writes: bool) -> Iterator[Any]:
        """Yield a cursor in one transaction, and commit if it `writes` and the block succeeds."""
        errors = required("adbc_driver_manager", "sql").Error, OSError, ValueError
        try:
            with self._connect(writes) as connection, connection.cursor() as cursor:
                yield cursor
                if writes:
                    connection.commit()
        except InputError:
            raise
        except errors as error:
            verb = "write" if writes else "read"
            raise InputError(f"Cannot {verb} {label}: {_explained(error, writes)}") from None

    def _connect(self, writes: bool) -> Any:
        driver = required(f"adbc_driver_{self.kind}.dbapi", "sql")
        if self.kind == "postgresql":
            return driver.connect(self._with_our_options())
        if not (writes or self.file.is_file()):
            raise InputError(
                f"There is no file {self.file}. A path follows {self.kind}:///, so an absolute "
                "one has four slashes."
            )
        if self.kind == "sqlite":
            return driver.connect(f"file:{quote(str(self.file))}?mode={'rwc' if writes else 'ro'}")
        manager = required("adbc_driver_manager.dbapi", "sql")
        options = {"path": str(self.file)} | ({} if writes else {"access_mode": "read_only"})
        path = required("adbc_driver_duckdb", "sql").driver_path()
        return manager.connect(driver=path, entrypoint="duckdb_adbc_init", db_kwargs=options)

    def _with_our_options(self) -> str:
        server, _, given = self.address.partition("?")
        settled = set(parse_qs(given))
        if "PGCONNECT_TIMEOUT" in os.environ:
            settled.add("connect_timeout")
        added = [f"{name}={seconds}" for name, seconds in PATIENCE.items() if name not in settled]
        # Arrow's text is UTF-8, whatever the database stores. The last value of an option counts.
        return f"{server}?{'&'.join(filter(None, [given, *added, 'client_encoding=UTF8']))}"


def _explained(error: Exception, writes: bool) -> str:
    """Return the cause of a driver's error, followed by a remedy.

    The cause omits the driver's preamble, and the statement that the driver made of the query.
    """
    text = re.split(r"\n\s*(?:Query was|LINE \d+):", str(error))[0]
    text = re.sub(r"(?s)^([A-Z_]+: )?(\[\w+\] )?(.*?(ERROR|FATAL): +)?", "", text)
    cause = without_secrets(" ".join(text.split())[:400].rstrip("."))
    if re.search("password|authentication|role ", cause):
        remedy = "Check the user, and the password in PGPASSWORD or ~/.pgpass."
    elif re.search("(?i)connect|server|locked", cause):
        remedy = "Check that the database is up and free, and run again."
    else:
        remedy = "Check the names, the SQL and your rights."
    return f"{cause}. {'The table is as it was. ' if writes else ''}{remedy}"
