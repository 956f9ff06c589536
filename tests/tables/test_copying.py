"""Columns that a command does not use reach its output as they are, and without being decoded."""

import csv
import datetime
import decimal
import io
import random
from unittest import mock

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from datafusion import SessionContext

import obligor
from obligor.columns.options import ReadOptions
from obligor.portfolio.synthetic import portfolio_batches
from obligor.tables.formats.text import delimited, stream
from obligor.tables.opening import open_source
from obligor.tables.values.cells import trimmed
from obligor.tables.writing import footer, thrift
from obligor.tables.writing.chunks import ChunkFile
from obligor.tables.writing.parquet import as_file, groups_in
from obligor_kernels.cpu.backend import HOST

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")

ROWS = 3000
MARKET = {"equity_vol": 0.4, "default_point": 400.0, "risk_free_rate": 0.03}


@pytest.fixture(scope="module")
def wide():
    rows, chance = np.arange(ROWS), np.random.default_rng(0)
    return pa.table(
        {
            "firm_id": [f"F{k:04}" for k in rows],
            "ratings": [[{"agency": "A", "notch": int(k % 9)}] * (k % 3) for k in rows],
            "market_cap": chance.lognormal(6, 1, ROWS),
            **{name: np.full(ROWS, value) for name, value in MARKET.items()},
            "status": pa.array(["open", None, "shut"] * (ROWS // 3)).dictionary_encode(),
            "nominal": pa.array([decimal.Decimal(int(k)) / 100 for k in rows], pa.decimal128(9, 2)),
            "seen": pa.array(rows * 10**9, pa.timestamp("us", "Europe/Berlin")),
            "tags": pa.array([[("k", int(k))] for k in rows], pa.map_(pa.string(), pa.int32())),
            "serial": rows,
        }
    )


def chunks_of(path, name):
    metadata, content = pq.read_metadata(path), path.read_bytes()
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = [g.column(k) for g in groups for k in range(g.num_columns)]
    starts = ((c, c.dictionary_page_offset or c.data_page_offset) for c in chunks)
    return [
        content[start : start + chunk.total_compressed_size]
        for chunk, start in starts
        if chunk.path_in_schema.split(".")[0] == name
    ]


WRITERS = {
    "arrow": lambda table, path: pq.write_table(
        table, path, row_group_size=700, compression="zstd"
    ),
    "indexed": lambda table, path: pq.write_table(
        table,
        path,
        row_group_size=1100,
        data_page_size=512,
        write_batch_size=64,
        write_page_index=True,
        write_page_checksum=True,
        data_page_version="2.0",
        sorting_columns=[pq.SortingColumn(0)],
    ),
    "polars": lambda table, path: pl.from_arrow(table.drop(["tags"])).write_parquet(
        path, row_group_size=900
    ),
    "duckdb": lambda table, path: duckdb.from_arrow(table).write_parquet(str(path)),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_copied_chunks_open_in_every_reader_with_right_statistics(
    wide, writer, tmp_path, monkeypatch
):
    monkeypatch.setattr("obligor.tables.parquet.BATCH_ROWS", 256)  # which fits no row group
    WRITERS[writer](wide, source := tmp_path / "in.parquet")
    obligor.score(source, output := tmp_path / "out.parquet", scale="master")

    expected = obligor.score(pq.read_table(source), scale="master")
    assert (
        pq.read_table(output, page_checksum_verification=True).to_pylist() == expected.to_pylist()
    )
    assert pq.read_schema(output).types == expected.schema.types
    for old, new in {
        "ratings": "ratings",
        "market_cap": "market_cap",
        "status": "input_status",
    }.items():
        assert chunks_of(output, new) == chunks_of(source, old) != []

    # Arrow 21 cannot hand polars' categories to pandas, from the input either.
    for_pandas = [n for n in expected.column_names if (writer, n) != ("polars", "input_status")]
    # Each filter lets its reader skip row groups and pages by their statistics.
    bar = np.quantile(expected["pd"], 0.99)
    (context := SessionContext()).register_parquet("t", str(output))
    for name, low, high in (("serial", 1499, 1510), ("pd", bar, 1)):
        inside = (pc.field(name) > low) & (pc.field(name) < high)
        wanted = expected.filter(inside).select(["firm_id", "pd", "ratings"]).to_pylist()
        query = f"SELECT firm_id, pd, ratings FROM t WHERE {name} > {low} AND {name} < {high}"
        lazy = pl.scan_parquet(output).filter(pl.col(name).is_between(low, high, "none"))
        frame = pd.read_parquet(
            output, columns=for_pandas, filters=[(name, ">", low), (name, "<", high)]
        )
        found = [
            pq.read_table(output, columns=list(wanted[0]), filters=inside),
            pa.Table.from_pandas(frame[list(wanted[0])]),
            lazy.select(list(wanted[0])).collect().to_arrow(),
            duckdb.read_parquet(str(output)).query("t", query).to_arrow_table(),
            context.sql(f"{query} ORDER BY firm_id").to_arrow_table(),
        ]
        assert [table.to_pylist() for table in found] == [wanted] * len(found)
    query = f"SELECT count(*) FROM '{output}' WHERE input_status = 'shut'"  # by a bloom filter
    assert duckdb.sql(query).fetchall() == [(ROWS // 3,)]


def test_the_results_get_a_page_index_and_checksums_if_the_input_has_them(wide, tmp_path):
    WRITERS["indexed"](wide, source := tmp_path / "in.parquet")
    obligor.score(source, output := tmp_path / "out.parquet")
    group = pq.read_metadata(output).row_group(1)
    assert all(group.column(k).has_offset_index for k in range(group.num_columns))
    for name in ("serial", "pd"):
        content, chunk = bytearray(output.read_bytes()), chunks_of(output, name)[1]
        content[content.index(chunk) + len(chunk) - 1] ^= 1
        with pytest.raises(OSError, match="checksum"):
            pq.read_table(pa.BufferReader(content), page_checksum_verification=True)


@pytest.mark.parametrize("output", ["out.parquet", "folder"])
def test_keys_of_folders_and_a_choice_of_columns(wide, tmp_path, output):
    for region, start in (("north", 0), ("south", 1000)):
        (folder := tmp_path / "in" / f"region={region}").mkdir(parents=True)
        pq.write_table(wide[start : start + 1000], folder / "part.parquet", row_group_size=400)
    keep = ["serial", "region", "ratings", "firm_id"]
    obligor.score(tmp_path / "in", tmp_path / output, keep=keep)
    expected = obligor.score(tmp_path / "in", keep=keep)
    assert expected.column_names[:4] == keep
    assert pq.read_table(tmp_path / output).to_pylist() == expected.to_pylist()


def test_a_dropped_row_and_differing_files_take_the_slower_way(wide, tmp_path):
    book = wide.select(["firm_id", "market_cap", *MARKET, "serial"])
    total = book[:1].to_pylist()[0] | {
        name: pc.sum(book[name]).as_py() for name in book.column_names[1:]
    }
    total = pa.Table.from_pylist([total | {"firm_id": "Total"}], book.schema)
    pq.write_table(pa.concat_tables([book, total]), tmp_path / "sum.parquet", row_group_size=500)
    (folder := tmp_path / "in").mkdir()
    pq.write_table(book[:1000], folder / "a.parquet")
    WRITERS["duckdb"](book[1000:], folder / "b.parquet")
    for source in (tmp_path / "sum.parquet", folder):
        obligor.score(source, tmp_path / "out.parquet")
        assert pq.read_table(tmp_path / "out.parquet").equals(obligor.score(book))


@pytest.mark.parametrize("model", [None, "reference"])
def test_accounts_that_nothing_reads_are_not_decoded(tmp_path, model):
    book = next(portfolio_batches(300))
    pq.write_table(book, source := tmp_path / "in.parquet")
    watched = mock.patch.object(
        pq.ParquetFile, "iter_batches", autospec=True, side_effect=pq.ParquetFile.iter_batches
    )
    with watched as read:
        obligor.score(source, tmp_path / "out.parquet", model=model)
        obligor.stress(source, tmp_path / "stress.csv", model=model)
    decoded = {name for call in read.call_args_list for name in call.args[3]}
    assert ("ebit" in decoded, "operating_expenses" in decoded) == (bool(model), False)
    assert pq.read_table(tmp_path / "out.parquet") == obligor.score(book, model=model)


def test_joined_row_groups_keep_no_ordinal(tmp_path):
    """cuDF numbers the row groups of each file from 0, and DataFusion refuses repeated numbers."""
    file, ordinal = ChunkFile(path := tmp_path / "joined.parquet"), 7
    for k in range(3):
        piece = as_file(pa.table({"row": [2 * k, 2 * k + 1]}))
        file.add_group(*groups_in(piece)[0])
    file.close(footer.in_memory(piece).fields)
    joined = footer.in_memory(memoryview(path.read_bytes()))
    assert all(ordinal not in joined.group(k) for k in range(3))
    (context := SessionContext()).register_parquet("t", str(path))
    assert context.sql("SELECT row FROM t ORDER BY row").to_pydict() == {"row": [*range(6)]}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("depth", [0, 2, 9])
def test_a_footer_is_written_back_as_it_was_read(wide, writer, depth, tmp_path):
    WRITERS[writer](wide, path := tmp_path / "in.parquet")
    content = path.read_bytes()
    stored = content[-8 - int.from_bytes(content[-8:-4], "little") : -8]
    assert thrift.written(thrift.read(stored, depth)) == stored


def test_repeated_long_text_makes_batches_shorter(tmp_path):
    texts = pa.array([f"{k} " + "x" * 20_000 for k in range(20)]).take(np.arange(6000) % 20)
    pq.write_table(pa.table({"pd": np.full(6000, 0.01), "notes": texts}), tmp_path / "in.parquet")
    source = open_source(tmp_path / "in.parquet", ReadOptions())
    assert max(batch.frame.nbytes for batch in source.stream(HOST)) < 34 << 20
    assert [len(batch) for batch in source.stream(HOST, ["pd"])] == [6000]


CODES = {
    "nace": ["01.10", "47.11"],
    "period": ["2024.10", "2024.01"],
    "branches": ["1,2", "7"],
    "footnote": ["(1)", "2"],
    "suffix": ["-007", "12-"],
    "nominal": ["12345678901234567.89", "1.5"],
}


def write_rows(path, rows, **dialect):
    with path.open("w", newline="") as file:
        csv.writer(file, **dialect).writerows(rows)
    return path


@pytest.fixture(params=["small", "large"])
def either_splitter(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(delimited, "MANY_BYTES", 0)
        monkeypatch.setattr(stream, "PIECE_BYTES", 3000)


@pytest.mark.usefixtures("either_splitter")
@pytest.mark.parametrize("output", ["out.csv", "out.tsv", "out.parquet"])
def test_codes_come_back_as_typed(tmp_path, output):
    rows = [[500, *MARKET.values(), *cells] for cells in zip(*CODES.values(), strict=True)]
    source = write_rows(tmp_path / "in.csv", [["market_cap", *MARKET, *CODES], *rows])
    obligor.score(source, path := tmp_path / output)
    if path.suffix == ".parquet":  # whose types keep a number's value, and not its spelling
        found, expected = pq.read_table(path).to_pandas(), CODES | {"period": [2024.1, 2024.01]}
    else:
        found, expected = pd.read_csv(path, dtype=str, sep=None, engine="python"), CODES
    assert found[list(CODES)].to_dict("list") == expected


@pytest.mark.usefixtures("either_splitter")
@pytest.mark.parametrize("seed", range(6))
def test_any_cell_is_copied_and_any_formula_defused(tmp_path, seed):
    chance = random.Random(seed)
    letters = [*"ab1.,", *chance.sample([*"=+-@\t'\"\n"], 3)]
    letters += " " * (seed // 3)  # outside quotes, a space after a delimiter may be mere layout

    def cell():
        choices = "".join(chance.choices(letters, k=chance.choice([0, 1, 4, 70]))), "-" + "1" * 70
        return chance.choices([*choices, "-12.50", "-1e-05", "-1+1"], [2, 20, 20, 1, 0.1])[0]

    names = ["a", "market_cap", "b", "c", *MARKET, "d"]
    caps = [chance.choices(["500.0", "n/a", "1,250.5"], [200, 1, 1])[0] for _ in range(300)]
    rows = [[cell(), cap, cell(), cell(), *MARKET.values(), cell()] for cap in caps]
    dialect = {"lineterminator": ["\n", "\r\n"][seed % 2], "quoting": seed // 3}
    source = write_rows(tmp_path / "in.csv", [names, *rows], **dialect)
    keep = ["d", "b", "c", "market_cap"] if seed == 4 else None
    obligor.score(source, output := tmp_path / "out.csv", keep=keep)

    def harmless(text):
        text = text[1:] if text.startswith("'") and could_run(text) else text
        return f"'{text}" if could_run(text) and not is_number(text) else text

    def could_run(text):
        rest = text.lstrip("'")
        start = len(rest) - len(rest.lstrip(" \n\t"))
        return "\t" in rest[:start] or rest[start:].startswith(tuple("=+-@"))

    def is_number(text):
        return text == text.strip() and not np.isnan(pd.to_numeric(text, errors="coerce"))

    found = list(csv.DictReader(io.StringIO(output.read_bytes().decode(), newline="")))
    assert list(found[0])[: len(keep or names)] == (keep or names)
    for name in set(keep or names) & set("abcd"):
        assert [row[name] for row in found] == [harmless(row[names.index(name)]) for row in rows]
    expected = [{"500.0": 500.0, "n/a": "", "1,250.5": 1250.5}[cap] for cap in caps]
    assert [row["market_cap"] and float(row["market_cap"]) for row in found] == expected


@pytest.mark.usefixtures("either_splitter")
@pytest.mark.parametrize("neighbour", ["plain", '"two\nlines"', ' "after a space"'])
def test_spaces_stay_whatever_other_rows_hold(tmp_path, neighbour):
    header = "market_cap,equity_vol,risk_free_rate,default_point,memo"
    (tmp_path / "in.csv").write_text(f"{header}\n 9, 0.4,0.02,5,  a \n9,0.4,0.02,5,{neighbour}\n")
    obligor.score(tmp_path / "in.csv", tmp_path / "out.csv")
    found = pd.read_csv(tmp_path / "out.csv")
    assert list(found.memo) == ["  a ", neighbour.strip(' "')]
    assert found.pd[0] == found.pd[1] > 0


def test_what_we_read_is_written_so_that_it_needs_no_option_again(tmp_path):
    header = ["date", "market_cap", *MARKET, "margin"]
    rows = [["01/02/2024", "1.250,5", "0,4", "400", "0,03", "1,5"]] * 50
    source = write_rows(tmp_path / "in.tsv", [header, *rows], delimiter="\t")
    obligor.score(source, output := tmp_path / "out.tsv", dates="dmy")
    first = pd.read_csv(output, sep="\t").iloc[0]
    assert list(first[header]) == [str(datetime.date(2024, 2, 1)), 1250.5, 0.4, 400, 0.03, 1.5]


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
def test_a_slice_of_text_with_empty_cells_keeps_its_text(kind):
    text = pa.array(["b", "cd", "", None] * 30, kind)[50:100]
    assert trimmed(text).to_pylist() == [cell or None for cell in text.to_pylist()]
