import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from tests.support import HULL_PD, SIMULATED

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
    if SIMULATED:
        from tests.support.fake_cudf import READS

        assert sum(READS) == 61
        assert max(READS) < 15
