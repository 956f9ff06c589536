import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import obligor
from tests.support import HULL, HULL_PD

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
