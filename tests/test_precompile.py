"""An image that has run `obligor precompile` never compiles again."""

import shlex

import numpy as np
import pandas as pd
import pytest

from tests.support import python

LATER = [
    "demo . --rows 30000",
    "score portfolio.csv -o pd.csv --model reference --horizons 1,5",
    "train portfolio.csv -o a.obligor --kind additive --folds 2",
    "train portfolio.csv -o r.obligor --kind rbf --folds 2 --test-from 2018",
    "train portfolio.csv -o b.obligor --kind boosted --folds 2 --set trees=3",
    "stress book.csv --model r.obligor -o s.csv --reverse 90",
    "explain book.csv --model b.obligor -o reasons.csv",
    "calibrate ../prices.csv --rate 0.03 -o series.csv",
]


@pytest.mark.slow
def test_no_command_adds_to_a_filled_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache := tmp_path / "cache"))
    (work := tmp_path / "work").mkdir()
    days, values = pd.bdate_range("2025-01-01", periods=100), 50 + np.arange(100) % 3
    prices = pd.DataFrame({"date": days, "market_cap": values, "default_point": 80})
    prices.to_csv(tmp_path / "prices.csv", index=False)

    def files_after(command):
        finished = python("-m", "obligor", *shlex.split(command), "--device", "cpu", cwd=work)
        assert finished.returncode == 0, finished.stderr
        return {path.name: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}

    filled = files_after("precompile")
    assert len(filled) > 40
    for command in LATER:
        assert files_after(command) == filled, command
