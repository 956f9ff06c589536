"""A user's program for mypy to check. Each line that is marked to be ignored must be an error."""

from pathlib import Path
from typing import assert_type

import pandas as pd
import polars as pl

import obligor


def program(pandas: pd.DataFrame, polars: pl.DataFrame, model: obligor.Model) -> None:
    assert_type(obligor.score(pandas, model=model, percent=["pd"]), pd.DataFrame)
    assert_type(obligor.score(polars), pl.DataFrame)
    assert_type(obligor.score(polars, "pd.csv"), obligor.Summary)
    assert_type(obligor.score(Path("book.csv"), output="pd.csv"), obligor.Summary)
    assert_type(obligor.calibrate([polars, polars], balance=pandas), pl.DataFrame)
    assert_type(obligor.calibrate("prices/*.csv", "pd.csv"), obligor.Summary)
    assert_type(obligor.stress(polars, scenarios={"s": {"equity_shock": -0.1}}), pl.DataFrame)
    assert_type(obligor.stress(pandas, reverse=100), obligor.StressResult)
    assert_type(obligor.stress(pandas, "stress.csv"), obligor.StressResult)
    assert_type(obligor.simulate(polars).contributions, pl.DataFrame)
    assert_type(obligor.explain(pandas, model=model).firms, pd.DataFrame)
    assert_type(obligor.train(pandas), obligor.Model)
    assert_type(obligor.validate("pd.csv").auroc, float | None)
    assert_type(obligor.run("nightly.toml", "2026-12-18"), obligor.NightResult)

    obligor.score(polars, methd="naive")  # type: ignore[call-overload]
    obligor.score(polars, method="guess")  # type: ignore[call-overload]
    obligor.scor(polars)  # type: ignore[attr-defined]
