"""Firms are worked on in panels, whose size must change nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest

import obligor
from obligor_kernels.cpu.backend import CpuBackend


def messy_quotes(seed):
    random, prices, sheets = np.random.default_rng(seed), [], []
    for firm in range(25):
        frequency = random.choice(["B", "B", "D", "W"])
        days = pd.date_range("2024-01-01", periods=random.integers(1, 300), freq=frequency)
        price = 20 * np.exp(random.normal(0, 0.02, len(days)).cumsum())
        price[random.integers(len(days)) :] /= random.choice([1, 1, 2])
        price[10:20] = price[10:11] if firm % 4 == 0 else price[10:20]
        price[random.random(len(days)) < (1 if firm % 11 == 0 else 0.02)] = np.nan
        own = pd.DataFrame({"firm_id": f"F{firm:02}", "date": days, "price": price})
        prices += [own, own.sample(frac=0.01, random_state=seed)]
        filings = pd.date_range("2023-06-30", periods=0 if firm % 7 == 3 else 8, freq="QE")
        figures = {"default_point": random.uniform(50, 300, len(filings)), "shares": 10.0}
        sheets.append(pd.DataFrame({"firm_id": f"F{firm:02}", "date": filings} | figures))
    return pd.concat(prices, ignore_index=True), pd.concat(sheets, ignore_index=True)


@pytest.mark.parametrize(("seed", "every"), [(0, None), (1, "month"), (2, "week")])
def test_small_panels_give_the_rows_and_notes_of_one(tmp_path, monkeypatch, seed, every):
    prices, sheets = messy_quotes(seed)
    found = []
    for rows in (1 << 20, 40):
        monkeypatch.setattr(CpuBackend, "block_rows", rows)
        output = tmp_path / f"{rows}.parquet"
        summary = obligor.calibrate(
            prices, output, balance=sheets, rate=0.03, every=every, device="cpu"
        )
        found.append((pd.read_parquet(output), summary.notes))
    (whole, notes), (in_panels, their_notes) = found
    assert {"ok", "missing_input", "short_history"} <= set(whole.status)
    assert len(notes) > 3
    assert their_notes == notes
    pd.testing.assert_frame_equal(in_panels, whole, rtol=1e-9)


@pytest.mark.parametrize("firms", [129, 33_000])
def test_each_of_many_firms_is_rated_with_its_own_accounts(firms):
    """A key of firm and day passes 32 bits at the 129th firm, and a firm's number 16 later."""
    random, days = np.random.default_rng(0), pd.bdate_range("2025-01-01", periods=70)
    names = np.array([f"F{firm:05}" for firm in range(firms)])
    walk = 100 * np.exp(random.normal(0, 0.02, len(days)).cumsum())
    prices = pd.DataFrame(
        {"firm_id": names.repeat(len(days)), "date": np.tile(days, firms)}
        | {"market_cap": np.tile(walk, firms)}
    )
    accounts = {"current_liabilities": 30.0, "long_term_debt": 40.0, "total_assets": 150.0}
    accounts |= {"total_liabilities": 80.0, "sales": 120.0, "ebit": 9.0, "current_assets": 50.0}
    sheets = pd.DataFrame({"firm_id": names, "date": pd.Timestamp("2024-06-30")} | accounts)
    sheets["net_income"] = np.resize([-30.0, 0.0, 10.0], firms)

    with warnings.catch_warnings(action="ignore"):
        rated = obligor.calibrate(prices, balance=sheets, rate=0.03, model="reference-1")

    assert set(rated.status) == {"ok"}
    assert rated.pd[0] > rated.pd[1] > rated.pd[2]
    np.testing.assert_allclose(rated.pd, np.resize(rated.pd[:3], firms), rtol=1e-9)
