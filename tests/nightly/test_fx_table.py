"""A night whose exchange rates are a central bank's table."""

import pandas as pd

import obligor
from tests.nightly.conftest import FIRST


def test_a_night_takes_rates_per_euro(tmp_path, book):
    firms = book.drop_duplicates("firm_id")[:50].assign(currency="JPY")
    firms.to_parquet(tmp_path / "firms.parquet", index=False)
    pd.DataFrame({"Date": ["2001-03-01"], "JPY": 200}).to_csv(tmp_path / "fx.csv", index=False)
    config = {"input": tmp_path / "firms.parquet", "output": tmp_path / "nights"}
    config |= {"fx": tmp_path / "fx.csv", "units": {"fx:rate": "per EUR"}}
    assert obligor.run(config, FIRST).manifest["fx"] == {"EUR": 1, "JPY": 0.005}
