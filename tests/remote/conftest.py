import datetime
import importlib
import uuid
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.servers import PASSWORD, S3, Postgres

HOSTILE = "x\"; DROP TABLE book; --'$1 ?%s é"
ROWS = [
    ("001690", "2026-12-17", "300.10", 0.8, "1000.05", "=1+1"),
    ("NA", "2026-12-17", None, 0.35, "20.00", None),
    ("000007", "2026-12-18", "12345678.99", 0.2, "0.00", "o'clock"),
    ("12E3", None, "55.55", 1.1, "99.99", "007"),
]


@pytest.fixture
def book(tmp_path):
    """With decimals, dates, nulls and leading zeros; also as book.parquet."""
    firms, dates, caps, vols, debts, texts = zip(*ROWS, strict=True)
    table = pa.table(
        {
            "firm_id": firms,
            "date": [date and datetime.date.fromisoformat(date) for date in dates],
            "market_cap": pa.array([cap and Decimal(cap) for cap in caps], pa.decimal128(12, 2)),
            "equity_vol": vols,
            "default_point": pa.array(map(Decimal, debts), pa.decimal128(12, 2)),
            HOSTILE: texts,
        }
    )
    pq.write_table(table, tmp_path / "book.parquet")
    return table


class Warehouse:
    """A database, reached without Obligor's code."""

    def __init__(self, kind, address, place):
        self.kind, self.address, self._place = kind, address, place

    def __call__(self, *statements):
        """Gives the rows of a SELECT."""
        driver = importlib.import_module(f"adbc_driver_{self.kind}.dbapi")
        with driver.connect(self._place, autocommit=True) as link, link.cursor() as cursor:
            for statement in statements:
                if statement.startswith("SELECT"):
                    return cursor.execute(statement).fetch_arrow_table().to_pylist()
                cursor.adbc_statement.set_sql_query(statement)
                cursor.adbc_statement.execute_update()
        return None

    def store_book(self):
        def literal(cell):
            return "NULL" if cell is None else "'" + str(cell).replace("'", "''") + "'"

        hostile = HOSTILE.replace('"', '""')
        self(
            "CREATE TABLE book (firm_id text, date date, market_cap numeric(12, 2), equity_vol "
            f'double precision, default_point numeric(12, 2), "{hostile}" text)',
            *(f"INSERT INTO book VALUES ({', '.join(map(literal, row))})" for row in ROWS),
        )


@pytest.fixture(scope="session")
def postgres_server():
    with Postgres() as server:
        yield server


@pytest.fixture
def postgres(postgres_server, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    name, first = f"d{uuid.uuid4().hex}", postgres_server.address()
    Warehouse("postgresql", first, first)(f"CREATE DATABASE {name}")
    return Warehouse("postgresql", *[postgres_server.address(name)] * 2)


@pytest.fixture(params=["sqlite", "duckdb", pytest.param("postgresql", marks=pytest.mark.servers)])
def warehouse(request, tmp_path):
    if request.param == "postgresql":
        found = request.getfixturevalue("postgres")
    else:
        file = tmp_path / "ware house.db"
        found = Warehouse(request.param, f"{request.param}:///{file}", str(file))
    found.store_book()
    return found


@pytest.fixture(scope="session")
def s3_server():
    with S3() as server:
        yield server


@pytest.fixture
def store(s3_server, monkeypatch, tmp_path):
    for name, value in s3_server.environment().items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    s3fs = importlib.import_module("s3fs")
    return s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)


@pytest.fixture
def bucket(store):
    store.mkdir(name := uuid.uuid4().hex)
    return f"s3://{name}"
