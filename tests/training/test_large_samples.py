"""What saves memory on a large sample changes no model."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from obligor.tables import parquet
from obligor.training import folds, logit, sample


@pytest.fixture(scope="module")
def firms():
    return next(portfolio_batches(6000)).to_pandas().sample(frac=1, random_state=0)


def pds(model, firms, tmp_path):
    obligor.score(firms, tmp_path / "scored.parquet", model=model)
    return pq.read_table(tmp_path / "scored.parquet")["pd"].to_numpy()


@pytest.mark.parametrize("kind", ["logit", "additive", "hybrid"])
def test_small_limits_change_no_model(kind, firms, tmp_path, monkeypatch):
    options = {"kind": kind, "folds": 2, "train_from": int(firms.year.min()) + 1}
    given = firms.copy()
    usual = obligor.train(given, tmp_path / "m.obligor", **options)
    assert given.equals(firms)
    firms.to_parquet(tmp_path / "firms.parquet", index=False)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 700)
    monkeypatch.setattr(sample, "FEWEST_TO_JOIN", 0)
    monkeypatch.setattr(folds, "ROWS_FOR_THREADS", 0)
    monkeypatch.setattr(logit, "BLOCK_ROWS", 333)
    found = obligor.train(tmp_path / "firms.parquet", tmp_path / "m.obligor", **options)
    assert found.fitted["notes"] == usual.fitted["notes"]
    assert_allclose(pds(found, firms, tmp_path), pds(usual, firms, tmp_path), rtol=1e-9)


@pytest.mark.parametrize("kept", [50, 31, 1])
def test_features_are_reordered_in_their_own_memory(kept):
    random = np.random.default_rng(kept)
    x, order = random.normal(size=(4, 50)), random.permutation(50)[:kept]
    right = x[:, order]
    found = sample._reordered(x, order)
    assert np.array_equal(found, right)
    assert np.shares_memory(found, x)
