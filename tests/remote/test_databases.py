"""Queries in and tables out, on SQLite, DuckDB and a real PostgreSQL."""

import datetime
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import obligor
from obligor import InputError
from obligor.remote import loading, queries
from obligor.remote.database import Database
from tests.remote.conftest import HOSTILE, Warehouse
from tests.support.servers import PASSWORD

MANY = (
    "SELECT g::text firm_id, 3.0::float8 market_cap, 0.8::float8 equity_vol, 10 default_point "
    "FROM generate_series(1, 2500000) g"
)


def night_of(warehouse, tmp_path, what="SELECT * FROM book WHERE date <= :as_of ORDER BY 1"):
    return {
        "input": f"{warehouse.address}#{what}",
        "output": tmp_path / "nights",
        "table": f"{warehouse.address}#pd",
        "rate": 0.04,
    }


def rows_by_night(warehouse):
    rows = warehouse("SELECT CAST(as_of AS text) AS d, count(*) AS n FROM pd GROUP BY 1")
    return {row["d"]: row["n"] for row in rows}


@pytest.mark.parametrize("streamed", [True, False])
def test_a_query_gives_the_pds_of_the_same_rows_in_parquet(warehouse, book, tmp_path, streamed):
    expected, source = (
        obligor.score(tmp_path / "book.parquet", rate=0.04),
        f"{warehouse.address}#book",
    )
    if streamed:
        assert obligor.score(source, tmp_path / "pd.parquet", rate=0.04).input == source
    found = pq.read_table(tmp_path / "pd.parquet") if streamed else obligor.score(source, rate=0.04)
    same = ["firm_id", HOSTILE, "pd", "status", "reason"]
    if warehouse.kind == "sqlite":  # which has neither dates nor decimals
        assert found["date"].to_pylist() == book["date"].cast(pa.string()).to_pylist()
        assert found.select(same).to_pylist() == expected.select(same).to_pylist()
    else:
        assert found.equals(expected)


def test_results_replace_a_tables_rows(warehouse, book, command):
    for _ in range(2):
        assert command("score", "book.parquet", "--rate=0.04", "-o", f"{warehouse.address}#pd").out
    stored, expected = warehouse("SELECT * FROM pd"), obligor.score("book.parquet", rate=0.04)
    for name in "firm_id", HOSTILE, "pd", "status":
        assert [row[name] for row in stored] == expected[name].to_pylist()
    assert (str(stored[0]["market_cap"]), str(stored[0]["date"])) == ("300.10", "2026-12-17")
    assert len(warehouse("SELECT * FROM book")) == 4


def test_a_table_that_is_not_of_results_is_left_alone(warehouse, book, command):
    scoring = "score", "book.parquet", "--rate=0.04", "-o"
    assert command(*scoring, f"{warehouse.address}#book").refused("has no column asset_value")
    assert command(*scoring, f"{warehouse.address}#pd; DROP TABLE book").refused("table")
    assert len(warehouse("SELECT * FROM book")) == 4


def test_an_input_is_not_overwritten(warehouse, book, tmp_path):
    obligor.score(book, table := f"{warehouse.address}#pd", rate=0.04)
    warehouse("CREATE VIEW seen AS SELECT * FROM pd", "CREATE INDEX by_firm ON pd (firm_id)")
    for what in (
        "pd",
        "seen",
        "SELECT * FROM pd WHERE pd > 0.01",
        'SELECT p.* FROM book b JOIN "pd" p ON b.firm_id = p.firm_id',
        "SELECT p.* FROM book b, PD p WHERE b.firm_id = p.firm_id",
        "SELECT * FROM book WHERE firm_id IN (SELECT firm_id FROM seen)",
    ):
        with pytest.raises(InputError, match="would overwrite an input"):
            obligor.score(f"{warehouse.address}#{what}", table, rate=0.04)
    with pytest.raises(InputError, match="would overwrite an input"):
        obligor.run(night_of(warehouse, tmp_path, "pd"), "2026-12-18")
    assert len(warehouse("SELECT * FROM pd")) == 4
    only_named = "SELECT * FROM book WHERE firm_id <> 'from pd'"
    assert obligor.score(f"{warehouse.address}#{only_named}", table, rate=0.04).rows == 4


def test_no_file_that_a_query_reads_is_overwritten(warehouse, book, tmp_path):
    (script := tmp_path / "q.sql").write_text("SELECT *, 0.01 AS pd FROM book")
    with pytest.raises(InputError, match="would overwrite an input"):
        obligor.simulate(f"{warehouse.address}#{script}", report=script)
    if warehouse.kind == "postgresql":
        return
    file = Database.of(f"{warehouse.address}#book").file
    (link := tmp_path / "link.db").symlink_to(file)
    with pytest.raises(InputError, match="would overwrite an input"):
        obligor.stress(f"{warehouse.address}#book", rate=0.04, report=link)
    with pytest.raises(InputError, match="would overwrite an input"):
        obligor.score(f"{warehouse.address}#book", f"{warehouse.kind}:///{link}#book", rate=0.04)
    if warehouse.kind == "duckdb":
        pq.write_table(book, second := tmp_path / "book2.parquet")
        warehouse(f"CREATE VIEW files AS FROM '{tmp_path}/book*.parquet'")
        with pytest.raises(InputError, match="would overwrite an input"):
            obligor.score(f"{warehouse.address}#files", second, rate=0.04)
        assert pq.read_table(second) == book


def test_results_without_rows_do_not_empty_a_table(warehouse, book):
    obligor.score(book, table := f"{warehouse.address}#pd", rate=0.04)
    with pytest.raises(InputError, match="no rows, and would empty"):
        obligor.score(book[:0], table, rate=0.04)
    assert len(warehouse("SELECT * FROM pd")) == 4


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        (123456789.12, "real"),
        (123456789, "real"),
        (2**53 + 1, "double precision"),
        (0.3, "boolean"),
        (datetime.datetime(2025, 1, 2, 23, 30), "date"),
        ("word", "integer"),
    ],
)
def test_no_value_changes_on_its_way_into_a_column(warehouse, book, value, kind):
    if warehouse.kind == "sqlite":
        pytest.skip("its columns take any value")
    rows, table = book[:1].append_column("x", pa.array([value])), f"{warehouse.address}#pd"
    obligor.score(rows, table, rate=0.04)
    warehouse(
        "ALTER TABLE pd ALTER pd TYPE real", "ALTER TABLE pd ALTER asset_vol TYPE numeric(9, 4)"
    )
    obligor.score(rows, table, rate=0.04)
    assert warehouse("SELECT x FROM pd") == [{"x": value}]
    warehouse(f"ALTER TABLE pd ALTER x TYPE {kind} USING NULL")
    with pytest.raises(InputError, match=r"'x' of .* would change its values"):
        obligor.score(rows, table, rate=0.04)


@pytest.mark.parametrize(
    "narrow", ["firm_id int8", "market_cap int8", "market_cap numeric(12, 1)", "asset_vol int8"]
)
def test_a_table_that_would_change_values_is_left_alone(warehouse, book, narrow):
    if warehouse.kind == "sqlite":
        pytest.skip("its columns take any value")
    name, kind = narrow.split(" ", 1)
    rows, table = book.take([0, 2]), f"{warehouse.address}#pd"
    obligor.score(rows, table, rate=0.04)
    warehouse(f"ALTER TABLE pd ALTER {name} TYPE {kind} USING CAST({name} AS {kind})")
    before = warehouse("SELECT * FROM pd")
    with pytest.raises(InputError, match=f"'{name}' of .* would change its values"):
        obligor.score(rows, table, rate=0.04)
    assert warehouse("SELECT * FROM pd") == before


def test_duckdbs_types_that_no_file_holds_are_refused(tmp_path, command):
    Warehouse("duckdb", "", str(tmp_path / "a.duckdb"))("CREATE TABLE t (a int)")
    for cell in "INTERVAL 1 DAY", "union_value(a := 1)", "[INTERVAL 1 DAY]":
        finished = command("score", f"duckdb:///a.duckdb#SELECT {cell} AS term", "-o", "pd.csv")
        assert finished.refused("'term' has the type", "Cast it")


def test_a_query_cannot_write(warehouse, command):
    copy = "COPY (SELECT 1) TO 'made.csv'"
    for what in "DELETE FROM book RETURNING *", "SELECT 1; DELETE FROM book", copy:
        assert command("score", f"{warehouse.address}#{what}", "-o", "pd.csv").refused()
    assert not Path("made.csv").exists()
    assert len(warehouse("SELECT * FROM book")) == 4


def test_a_night_binds_its_date_and_never_doubles_its_rows(warehouse, tmp_path, command):
    config = night_of(warehouse, tmp_path)
    obligor.run(config, "2026-12-17")
    night = obligor.run(config, "2026-12-18")
    assert night.manifest["comparison"]["changes"]["new"] == 1
    assert obligor.run(config, "2026-12-18").remark is None
    obligor.run(config, "2026-12-18", redo=True)
    assert rows_by_night(warehouse) == {"2026-12-17": 2, "2026-12-18": 3}
    assert night.manifest["inputs"][0]["path"].startswith(f"{warehouse.address}#SELECT")

    warehouse("DELETE FROM pd WHERE firm_id = 'NA'")
    audit = obligor.run(night.reports / "manifest.json")
    assert [check["passed"] for check in audit.manifest["checks"]] == [True, True]
    overwriting = "score", f"{warehouse.address}#book", "--rate=0.04", "-o", config["table"]
    assert command(*overwriting).refused("holds nights")
    assert rows_by_night(warehouse) == {"2026-12-17": 1, "2026-12-18": 2}


def test_an_empty_result_is_scored_but_is_no_night(warehouse, tmp_path):
    config = night_of(warehouse, tmp_path, "SELECT * FROM book WHERE date = :as_of")
    obligor.run(config, "2026-12-18")
    with pytest.raises(InputError, match=r"no rows: \w+://.*#SELECT"):
        obligor.run(config, "2026-12-19")
    assert rows_by_night(warehouse) == {"2026-12-18": 1}
    nothing = f"{warehouse.address}#SELECT * FROM book WHERE 1 = 0"
    assert obligor.score(nothing, f"{warehouse.address}#none", rate=0.04).rows == 0
    assert warehouse("SELECT pd FROM none") == []


def test_a_held_night_is_not_loaded(warehouse, tmp_path):
    obligor.run(config := night_of(warehouse, tmp_path), "2026-12-17")
    with pytest.raises(obligor.NightHeld):
        obligor.run(config | {"checks": {"max_row_change": 0}}, "2026-12-18")
    assert rows_by_night(warehouse) == {"2026-12-17": 2}


def test_a_load_that_fails_at_its_last_step_keeps_the_earlier_rows(warehouse, book, tmp_path):
    columns = "firm_id text, asset_value float8, asset_vol float8, distance_to_default float8"
    warehouse(
        f"CREATE TABLE pd ({columns}, pd numeric(9, 6) NOT NULL, status text, reason text)",
        "INSERT INTO pd (firm_id, pd) VALUES ('earlier', 0.5)",
    )
    options = {"output": f"{warehouse.address}#pd", "rate": 0.04, "keep": ["firm_id"]}
    with pytest.raises(InputError, match="The table is as it was"):
        obligor.score(book, **options)
    assert warehouse("SELECT firm_id FROM pd") == [{"firm_id": "earlier"}]
    obligor.score(book[:1], **options)  # into the table's own types
    [stored], exact = warehouse("SELECT pd FROM pd"), obligor.score(book[:1], rate=0.04)["pd"][0]
    assert float(stored["pd"]) == pytest.approx(exact.as_py(), abs=1e-6)


def test_a_query_may_be_a_file_with_comments_and_quotes(warehouse, tmp_path):
    sql = "\ufeff-- it's :as_of;\r\nSELECT *, ':as_of;' AS t FROM book WHERE date = :as_of; -- end"
    (tmp_path / "book.sql").write_text(sql)
    (config := tmp_path / "nightly.toml").write_text(
        f'input = "{warehouse.address}#book.sql"\noutput = "nights"\nrate = 0.04'
    )
    night = obligor.run(config, "2026-12-18")
    assert pq.read_table(night.data)["t"].to_pylist() == [":as_of;"]
    assert "WHERE date = :as_of" in night.manifest["settings"]["input"][0]


def test_every_pass_sees_the_same_rows_and_side_inputs_may_be_queries(warehouse, book, tmp_path):
    tape = f"{warehouse.address}#SELECT firm_id, 100 AS ead FROM book"
    found = obligor.stress(
        f"{warehouse.address}#book", tmp_path / "a.csv", exposures=tape, rate=0.04
    )
    loans = book.select(["firm_id"]).append_column("ead", [[100] * 4])
    assert (
        found.scenarios
        == obligor.stress(book, tmp_path / "b.csv", exposures=loans, rate=0.04).scenarios
    )


def test_errors_name_the_query_and_the_cause(warehouse, command):
    def scoring(what):
        return command("score", f"{warehouse.address}#{what}", "-o", "pd.csv")

    assert scoring("SELECT nonesuch FROM book").refused("nonesuch", "Check the names")
    assert scoring("SELECT * FROM book WHERE date = :as_of").refused("has no date")
    assert scoring("SELECT * FROM book WHERE date = '{as_of}'").refused("write :as_of")
    assert scoring("").refused("End the")
    assert command("simulate", f"{warehouse.address}#book").refused("#book has no col", "rate")


def test_sqlites_types_come_from_all_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(queries, "SQLITE_BATCH_ROWS", 2)
    file = tmp_path / "late.db"
    Warehouse("sqlite", "", str(file))(
        "CREATE TABLE t (late, widening, mixed, nothing_at_all)",
        "INSERT INTO t VALUES (NULL, 9, 0.123456789, NULL), (NULL, 2, 7, NULL), "
        "(NULL, 3, NULL, NULL), ('007', 4.5, 'n/a', NULL)",
    )
    stream = queries.query_stream(Database.of(f"sqlite:///{file}#t"), None)
    assert pa.concat_tables(stream.tables()).to_pydict() == {
        "late": [None, None, None, "007"],
        "widening": [9, 2, 3, 4.5],
        "mixed": ["0.123456789", "7", None, "n/a"],
        "nothing_at_all": [None] * 4,
    }


def test_names_that_a_database_would_change_are_refused(warehouse, book):
    name = "n" * 64 if warehouse.kind == "postgresql" else "PD"
    with pytest.raises(InputError, match="cannot have the column"):
        obligor.score(book.append_column(name, [[1] * 4]), f"{warehouse.address}#pd", rate=0.04)


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://risk:hunter2@127.0.0.1:1/db#book",
        "postgresql://risk:hunter2#x@127.0.0.1:1/db#book",
        "postgresql://risk:12#hunter2@127.0.0.1:1/db#book",
        "postgresql://risk:12/hunter2@127.0.0.1:1/db#book",
        "postgresql://127.0.0.1:1/db?user=risk&pass%77ord=hunter2#book",
        "mysql://risk:hunter2@127.0.0.1:1/db#book",
        "s3://key:hunter2@bucket/book.csv",
        "az://risk/book.csv?sv=2024&sig=hunter2",
        "jdbc:postgresql://127.0.0.1:1/db?user=risk&password=hunter2#book",
        "jdbc:sqlserver://127.0.0.1:1;user=risk;password=hunter2",
        "host=127.0.0.1 port=1 user=risk password=hunter2",
        "host=127.0.0.1 port=1 password = 'my hunter2'",
        "Server=127.0.0.1;Uid=risk;PWD={a;hunter2}",
        " postgresql://risk:hunter2@127.0.0.1:1/db#book",
        "'postgresql://risk:hunter2@127.0.0.1:1/db#book'",
        "postgresql:/risk:hunter2@127.0.0.1:1/db#book",
        "POSTGRESQL://risk:hunter2@127.0.0.1:1/db#book",
        "postgresql+psycopg://risk:hunter2@127.0.0.1:1/db#book",
        "risk:hunter2@127.0.0.1:1/db#book",
        "sqlite:///book.db?password=hunter2#book",
    ],
)
def test_a_password_in_an_address_is_refused_and_never_repeated(address, book, command):
    Path("in.toml").write_text(f'input = "{address}"\noutput = "nights"')
    Path("out.toml").write_text(f'input = "book.parquet"\noutput = "nights"\ntable = "{address}"')
    for arguments in (
        ["score", address, "-o", "pd.csv"],
        ["score", "book.parquet", "-o", address],
        ["score", "book.parquet", "-o", "pd.csv", "--model", address],
        ["score", "book.parquet", "-o", "pd.csv", "--device", address],
        ["stress", "book.parquet", "-o", "pd.csv", "--rate=0.04", "--scheduler", address],
        *(["run", name, "--as-of=2026-12-18", "--log-json"] for name in ("in.toml", "out.toml")),
    ):
        finished = command(*arguments)
        assert (finished.code, "hunter2" in finished.err + finished.out) == (2, False)


def test_the_parser_does_not_repeat_a_password(command):
    finished = command("run", "a.toml", "postgresql://risk:hunter2@127.0.0.1:1/db#book")
    assert (finished.code, "hunter2" in finished.err) == (2, False)


def test_a_missing_library_names_its_extra(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "adbc_driver_manager", None)
    monkeypatch.setitem(sys.modules, "s3fs", None)
    assert command("score", "sqlite:///a.db#book", "-o", "pd.csv").refused("'.[sql]'")
    assert command("score", "s3://bucket/book.csv", "-o", "pd.csv").refused("'.[s3]'")


@pytest.mark.servers
class TestPostgres:
    def rows(self, postgres, sql):
        stream = queries.query_stream(Database.of(f"{postgres.address}#{sql}"), "2026-12-18")
        return pa.concat_tables(stream.tables()).to_pylist()

    def test_its_own_types(self, postgres):
        uuid = "0e37df36-f698-11e6-8dd4-cb9ced3df976"
        sql = (
            "SELECT 1 / 4.0 ratio, 'NaN'::numeric(5, 2) nan, 12345678901234567890::numeric id, "
            f"'007'::char(8) padded, '{uuid}'::uuid u, 0.000000123::numeric(20, 12) small, :as_of d"
        )
        assert [*self.rows(postgres, sql)[0].values()] == [
            *(0.25, None, "12345678901234567890", "007", uuid),
            *(Decimal("0.000000123"), datetime.date(2026, 12, 18)),
        ]
        for cell in (
            "1.5::money",
            "12345678901234567890::numeric",
            "'127.0.0.1'::inet",
            "'{1.5}'::numeric[]",
        ):
            with pytest.raises(InputError, match="Cast it"):
                self.rows(postgres, f"SELECT {cell} AS amount")
        with pytest.raises(InputError, match="two columns named 'a'"):
            self.rows(postgres, "SELECT 1 a, 2 a")

    def test_every_spelling_of_an_input_is_guarded(self, postgres, book):
        obligor.score(book, table := f"{postgres.address}#pd", rate=0.04)
        postgres(
            "CREATE FUNCTION hidden() RETURNS SETOF pd LANGUAGE plpgsql "
            "AS 'BEGIN RETURN QUERY SELECT * FROM pd; END'"
        )
        name = postgres.address.rpartition("/")[2]
        for source in (
            f"{postgres.address}#SELECT * FROM ONLY pd",
            f"{postgres.address}#{name}.public.pd",
            f"{postgres.address}#SELECT * FROM hidden()",
            table.replace("127.0.0.1", "localhost"),
        ):
            with pytest.raises(InputError, match="would overwrite an input"):
                obligor.score(source, table, rate=0.04)

    def test_text_survives_a_database_that_is_not_unicode(self, postgres, postgres_server, book):
        postgres("CREATE DATABASE w ENCODING 'WIN1252' TEMPLATE template0 LOCALE 'C'")
        address = postgres_server.address("w")
        obligor.score(book[:1].set_column(0, "firm_id", [["Müller"]]), f"{address}#pd", rate=0.04)
        other = Warehouse("postgresql", address, address)
        assert self.rows(other, "SELECT firm_id, length(firm_id) FROM pd") == [
            {"firm_id": "Müller", "length": 6}
        ]

    def test_uuids_and_the_widest_numbers_go_into_the_table_on_the_path(self, postgres, book):
        cells = {"u": "0e37df36-f698-11e6-8dd4-cb9ced3df976", "wide": 2**63 + 5}
        rows = book[:1].append_column("u", [[cells["u"]]])
        rows = rows.append_column("wide", pa.array([cells["wide"]], pa.uint64()))
        obligor.score(rows, table := f"{postgres.address}#pd", rate=0.04)
        postgres("ALTER TABLE pd ALTER u TYPE uuid USING NULL", "CREATE SCHEMA risk")
        obligor.score(rows, table, rate=0.04)
        assert self.rows(postgres, "SELECT u, wide FROM public.pd") == [cells]

    def test_midnight_is_on_the_servers_day(self, postgres, monkeypatch):
        monkeypatch.setenv("PGTZ", "Europe/Berlin")
        sql = "SELECT '2026-12-31'::timestamptz date"
        [row] = self.rows(postgres, sql)
        assert row["date"].date() == datetime.date(2026, 12, 31)

    @pytest.mark.parametrize("lock", ["SELECT 1 FROM pd FOR UPDATE", "LOCK TABLE pd"])
    def test_a_signal_ends_a_write_that_waits_for_a_lock(self, postgres, book, tmp_path, lock):
        obligor.score(book[:1], table := f"{postgres.address}#pd", rate=0.04)
        arguments = "score", tmp_path / "book.parquet", "--rate=0.04", "-o", table
        waiting = "SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
        with Database.of(table).cursor("pd", writes=True) as holder:
            holder.adbc_statement.set_sql_query(lock)
            holder.adbc_statement.execute_update()
            with subprocess.Popen([sys.executable, "-m", "obligor", *arguments]) as process:
                try:
                    while not postgres(waiting):
                        assert process.poll() is None
                        time.sleep(0.1)
                    process.terminate()
                    assert process.wait(60) == 128 + signal.SIGTERM
                finally:
                    process.kill()
        assert len(postgres("SELECT pd FROM pd")) == 1

    def test_a_query_with_the_date_still_streams(self, postgres):
        sql = f"{MANY} WHERE :as_of > '2000-01-01'"
        stream = queries.query_stream(Database.of(f"{postgres.address}#{sql}"), "2026-12-18")
        sizes = list(map(len, stream.tables()))
        assert (sum(sizes), max(sizes) < 1_000_000) == (2_500_000, True)

    @pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
    @pytest.mark.parametrize("last", [1, 2_500_000])
    def test_a_signal_cancels_a_query_that_keeps_it_waiting(self, postgres, tmp_path, number, last):
        sql = f"{MANY} WHERE CASE WHEN g = {last} THEN pg_sleep(600)::text = '' ELSE true END"
        arguments = "score", f"{postgres.address}#{sql}", "--rate=0.04", "-o", tmp_path / "pd.csv"
        asleep = (
            "SELECT pid FROM pg_stat_activity "
            "WHERE wait_event = 'PgSleep' AND datname = current_catalog"
        )
        # A job in the background ignores Ctrl-C, and its children would too.
        earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
        with subprocess.Popen([sys.executable, "-m", "obligor", *arguments]) as process:
            signal.signal(signal.SIGINT, earlier)
            try:
                while not postgres(asleep):
                    assert process.poll() is None
                    time.sleep(0.1)
                process.send_signal(number)
                assert process.wait(60) == 128 + number
            finally:
                process.kill()
        assert (postgres(asleep), list(tmp_path.iterdir())) == ([], [])

    def test_wrong_credentials_are_named_but_not_shown(self, postgres, command, monkeypatch):
        monkeypatch.setenv("PGPASSWORD", "hunter2")
        finished = command("score", f"{postgres.address}#book", "-o", "pd.csv")
        assert finished.refused("authentication failed", "PGPASSWORD")
        assert "hunter2" not in finished.err

    def test_the_password_is_in_nothing_that_a_night_leaves(self, postgres, tmp_path):
        postgres.store_book()
        events = []
        night = obligor.run(night_of(postgres, tmp_path), "2026-12-18", log=events.append)
        texts = [file.read_text("latin-1") for file in night.reports.iterdir()]
        texts += [str(pq.read_table(file).to_pydict()) for file in night.reports.glob("*.parquet")]
        texts += map(str, events)
        assert len(texts) > 4
        assert not any(PASSWORD in text or "obligor-mirror" in text for text in texts)

    def test_a_server_killed_while_it_is_read(self, postgres, postgres_server, tmp_path):
        (output := tmp_path / "pd.csv").write_text("earlier")
        kills = [postgres_server.kill]
        try:
            with pytest.raises(InputError, match=r"Cannot read postgresql.* run again"):
                obligor.score(
                    f"{postgres.address}#{MANY}",
                    output,
                    rate=0.04,
                    progress=lambda *_: kills and kills.pop()(),
                )
        finally:
            postgres_server.start()
        assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]

    def test_a_server_killed_while_it_is_written(self, postgres, postgres_server, tmp_path):
        def killing(*arguments, **options):
            postgres_server.kill()

        postgres.store_book()
        obligor.run(config := night_of(postgres, tmp_path), "2026-12-17")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(loading, "_check_columns", killing)
            try:
                with pytest.raises(InputError, match="Cannot write postgresql"):
                    obligor.run(config, "2026-12-18")
            finally:
                postgres_server.start()
        assert rows_by_night(postgres) == {"2026-12-17": 2}
        assert obligor.run(config, "2026-12-18").manifest["parts_reused"] == 1
        assert rows_by_night(postgres) == {"2026-12-17": 2, "2026-12-18": 3}

    def test_loads_at_once_do_not_double_a_night(self, postgres, book, tmp_path):
        table, files = Database.of(f"{postgres.address}#pd"), [tmp_path / "book.parquet"]
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: loading.load_table(table, files, "2026-12-18"), range(8)))
        assert rows_by_night(postgres) == {"2026-12-18": 4}

    def test_a_user_who_may_not_create_tables_fills_one(self, postgres, book):
        obligor.score(book[:1], f"{postgres.address}#pd", rate=0.04)
        postgres(
            f"CREATE ROLE clerk LOGIN PASSWORD '{PASSWORD}'",
            "GRANT SELECT, INSERT, DELETE ON pd TO clerk",
        )
        obligor.score(book, f"{postgres.address.replace('risk@', 'clerk@')}#pd", rate=0.04)
        assert len(postgres("SELECT pd FROM pd")) == 4


def test_a_password_that_a_query_quotes_reaches_none_of_a_nights_files(warehouse, tmp_path):
    query = "SELECT * FROM book WHERE firm_id <> 'host=other password=hunter2'"
    config = {"input": f"{warehouse.address}#{query}", "output": tmp_path / "nights", "rate": 0.05}
    events = []
    obligor.run(config, "2026-12-18", log=events.append)
    assert obligor.run(config, "2026-12-18").remark is None
    files = [file for file in (tmp_path / "nights").rglob("*") if file.is_file()]
    assert [file for file in files if b"hunter2" in file.read_bytes()] == []
    assert "hunter2" not in str(events)
