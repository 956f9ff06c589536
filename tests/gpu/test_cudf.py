import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from tests.support import HULL, HULL_PD, ON_HARDWARE

pytestmark = pytest.mark.cuda


def test_a_frame_with_nulls_integers_and_a_repeated_index(cudf):
    columns = {
        "firm_id": ["a", "b", "c"],
        "market_cap": [3, None, 3],
        "equity_vol": ["80%", "0.8", "0.8"],
        "default_point": pa.array([10, 10, 0], pa.int8()),
        "risk_free_rate": [0.05] * 3,
    }
    frame = cudf.DataFrame({name: cudf.Series(pa.array(v)) for name, v in columns.items()})
    frame.index = pd.Index([7, 7, 2])
    scored = obligor.score(frame, device="cuda")
    assert type(scored) is cudf.DataFrame
    assert list(scored.index.to_numpy()) == [7, 7, 2]
    assert scored["pd"].to_arrow().to_pylist() == [pytest.approx(HULL_PD), None, 0]
    assert scored["status"].to_arrow().to_pylist() == ["ok", "missing_input", "no_debt"]


@pytest.mark.parametrize("output", ["out.parquet", "out.arrow"])
def test_parquet_goes_through_cudf_in_chunks(cudf, tmp_path, output):
    source = tmp_path / "book [1]"
    pq.write_to_dataset(next(portfolio_batches(61, listed_share=0.8)), source, ["lgd"])
    summary = obligor.score(source, tmp_path / output, device="cuda")
    found = (pd.read_parquet if output == "out.parquet" else pd.read_feather)(tmp_path / output)
    expected = obligor.score(source, device="cpu").to_pandas()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=0)
    assert summary.riskiest[0]["firm_id"] == expected.firm_id[expected.pd.idxmax()]
    if not ON_HARDWARE:
        from tests.support.fake_cudf import READS

        assert sum(READS) == 61
        assert max(READS) < 15


@pytest.mark.parametrize(
    "change",
    [
        lambda book: book.set_index("firm_id"),
        lambda book: book[::2],
        lambda book: book[book.year > 2020],
        lambda book: book.assign(date=datetime.date(2020, 1, 31)),
    ],
)
def test_arrow_reads_what_cudf_would_change(cudf, tmp_path, monkeypatch, change):
    change(next(portfolio_batches(9)).to_pandas()).to_parquet(tmp_path / "in.parquet")
    monkeypatch.setattr(cudf, "read_parquet", None)
    obligor.score(tmp_path / "in.parquet", tmp_path / "out.parquet", device="cuda")
    expected = obligor.score(tmp_path / "in.parquet", device="cpu").schema
    assert pq.read_schema(tmp_path / "out.parquet") == expected


@pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
def test_other_commands_take_a_frame_on_the_device(cudf):
    table = pa.table({"pd": [0.1, 0.2, 0.3, 0.05], "default": [0, 0, 1, 0], "ead": [1, 2, 3, 4]})
    frame = on_device(cudf, table)
    assert obligor.validate(frame, reference=frame).auroc == 1
    stressed = obligor.stress(frame, scenarios={"s": {"factor_shift": -1}}, device="cuda")
    assert stressed["expected_loss"].to_arrow()[0].as_py() == pytest.approx(1.6 * 0.45)
    simulated = obligor.simulate(frame, paths=100, device="cuda")
    assert type(simulated.contributions) is cudf.DataFrame


def on_device(cudf, table):
    return cudf.DataFrame({name: cudf.Series(table[name]) for name in table.column_names})


def test_every_chunk_gets_the_columns_of_its_folder(cudf, tmp_path):
    (folder := tmp_path / "book" / "region=north").mkdir(parents=True)
    pq.write_table(next(portfolio_batches(40, listed_share=1)), folder / "part.parquet")
    obligor.score(folder.parent, tmp_path / "out.parquet", device="cuda")
    assert pq.read_table(tmp_path / "out.parquet")["region"].to_pylist() == ["north"] * 40


@pytest.mark.parametrize(
    "column",
    [pa.array(["A", "B"]).dictionary_encode(), pa.array([datetime.datetime(2020, 1, 31, 9)] * 2)],
    ids=["categories", "times without a zone"],
)
def test_parquet_keeps_what_cudfs_writer_would_not(cudf, tmp_path, column):
    book = pa.table({name: [value] * 2 for name, value in HULL.items()} | {"more": column})
    obligor.score(on_device(cudf, book), tmp_path / "out.parquet", device="cuda")
    assert pq.read_table(tmp_path / "out.parquet")["more"].to_pylist() == column.to_pylist()


def test_an_unnamed_index_of_dates_is_the_date(cudf):
    table = pa.table({"market_cap": [50.0, 52.0] * 50, "default_point": [80.0] * 100})
    frame = on_device(cudf, table)
    frame.index = pd.bdate_range("2025-01-01", periods=100)
    assert obligor.calibrate(frame, rate=0.03, device="cpu")["days"].to_arrow().to_pylist() == [99]


@pytest.mark.parametrize("checksums", [False, True])
def test_a_damaged_file_is_named(cudf, tmp_path, checksums):
    book = pa.table({name: [float(value)] * 50 for name, value in HULL.items()})
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(book, path := tmp_path / "in.parquet", write_page_checksum=checksums, **plain)
    content = bytearray(path.read_bytes())
    spoilt = slice(200, 208) if checksums else slice(13, 21)  # a value, or a page's header
    content[spoilt] = b"\x3f" * 8
    path.write_bytes(content)
    with pytest.raises(obligor.InputError, match=r"in\.parquet: it is damaged"):
        obligor.score(path, tmp_path / "out.parquet", device="cuda")


def test_an_array_of_numbas_can_be_fitted():
    class DeviceArray:
        __cuda_array_interface__ = None

        def __init__(self, values):
            self.copy_to_host = lambda: values

    x = np.arange(20.0)[:, None]
    arrays = x, x[:, 0] > 12
    fits = (
        obligor.AdditiveSVM(device="cpu").fit(*given)
        for given in (arrays, map(DeviceArray, arrays))
    )
    np.testing.assert_array_equal(*(fit.decision_function(x) for fit in fits))
