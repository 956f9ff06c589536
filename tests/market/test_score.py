import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.metrics import roc_auc_score

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from tests.support import HULL, HULL_PD

RESULT_COLUMNS = ["asset_value", "asset_vol", "distance_to_default", "pd", "status", "reason"]


def book(**changes):
    return pd.DataFrame({"firm_id": ["a", "b", "c"]} | HULL | changes)


@pytest.mark.parametrize(
    ("options", "auroc"), [({}, 0.865), ({"method": "naive", "drift": "equity"}, 0.875)]
)
def test_the_us_panel_ranks_defaults(data, options, auroc):
    scored = obligor.score(data / "us_panel.csv.gz", **options).to_pandas()
    [left] = scored[scored.status != "ok"].itertuples()
    assert len(scored) == 77_332
    assert left.long_term_debt < 0
    assert (left.status, left.reason.split()[0]) == ("invalid_input", "long_term_debt")
    later = scored.query("year >= 2012 and status == 'ok'")
    assert roc_auc_score(later.default, -later.distance_to_default) == pytest.approx(
        auroc, abs=5e-4
    )


def test_pandas_keeps_its_index_and_types(device):
    frame = book(market_cap=pd.array([3, None, 3], "Int64"), tags=[{1}, None, object()])
    frame.index = pd.MultiIndex.from_tuples([("x", 1), ("x", 1), ("y", 0)], names=["k", None])
    frame[7] = pd.Categorical(["p", "q", "p"])
    before = frame.copy()
    scored = obligor.score(frame, device=device)
    pd.testing.assert_frame_equal(scored.drop(columns=list(RESULT_COLUMNS)), before)
    pd.testing.assert_frame_equal(frame, before)
    np.testing.assert_allclose(scored.pd, [HULL_PD, np.nan, HULL_PD], rtol=1e-8)
    assert list(scored.status) == ["ok", "missing_input", "ok"]


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, pa.record_batch])
@pytest.mark.parametrize("rows", [0, 2])
def test_a_frame_comes_back_as_its_own_kind(device, make, rows):
    frame = make({name: [value, None] for name, value in HULL.items()})[:rows]
    scored = obligor.score(frame, device=device)
    assert type(scored) is type(frame)
    assert pa.table(scored).column_names == [*HULL, *RESULT_COLUMNS]
    assert pa.table(scored)["pd"].to_pylist() == [pytest.approx(HULL_PD), None][:rows]


def test_numbers_held_as_text_or_mixed_with_words():
    scored = obligor.score(book(market_cap=["3", "n/a", "three"], default_point=[10, "10.0", 10]))
    assert list(scored.status) == ["ok", "missing_input", "invalid_input"]
    assert scored.pd[0] == pytest.approx(HULL_PD)


@pytest.mark.parametrize(
    ("debts", "options"),
    [
        ({"short_term_debt": 6, "long_term_debt": 8, "current_liabilities": 99}, {}),
        ({"current_liabilities": 6, "long_term_debt": 8}, {}),
        ({"current_liabilities": 2, "long_term_debt": 8}, {"long_debt_weight": 1}),
        ({"default_point": 10, "short_term_debt": 1, "long_term_debt": 1}, {}),
        ({"Owed": 10, "default_point": 1}, {"columns": {"default_point": "owed"}}),
    ],
)
def test_the_default_point(debts, options):
    frame = book().drop(columns="default_point").assign(**debts)
    assert obligor.score(frame, **options).pd[0] == pytest.approx(HULL_PD)


def test_optional_columns_apply_unless_an_option_says_otherwise():
    optional = {"horizon": 3.0, "dividend_yield": 0.01, "drift": 0.12}
    frame = book(**optional, equity_return=0.2)
    assert obligor.score(frame).pd[0] == obligor.merton(**HULL, **optional).pd
    chosen = obligor.score(frame, drift="equity", horizon=2, rate=0.01)
    assert chosen.pd[0] == obligor.merton(3, 0.8, 10, 0.01, 2, dividend_yield=0.01, drift=0.2).pd


def test_an_empty_return_is_said_to_fall_back():
    scored = obligor.score(book(equity_return=[0.2, None, 0.01]), drift="equity")
    assert scored.pd[1] == scored.pd[2] > scored.pd[0]
    assert list(scored.reason.notna()) == [False, True, False]


def test_percentages_are_refused_until_settled():
    frame = book(equity_vol=80.0, risk_free_rate=5.0)
    with pytest.raises(obligor.InputError, match="--percent 'equity_vol'"):
        obligor.score(frame)
    settled = obligor.score(frame, percent=["equity_vol", "risk_free_rate"])
    assert settled.pd[0] == pytest.approx(HULL_PD)
    assert obligor.score(frame, fraction=["equity_vol"], percent="risk_free_rate").pd[0] == 1


def test_an_input_column_named_like_a_result_is_kept():
    with pytest.warns(obligor.ObligorWarning, match="pd as input_input_pd"):
        scored = obligor.score(book(pd=0.5, input_pd=0.25), keep=["pd", "input_pd"])
    assert scored.iloc[0, :2].to_dict() == {"input_input_pd": 0.5, "input_pd": 0.25}


def test_keep_narrows_the_columns():
    assert list(obligor.score(book(), keep=["firm_id", "pd"])) == ["firm_id", *RESULT_COLUMNS]
    assert obligor.score(book(), keep=[]).shape == (3, len(RESULT_COLUMNS))


def test_strict_names_the_first_bad_row():
    assert len(obligor.score(book(default_point=0), strict=True)) == 3
    with pytest.raises(obligor.InputError, match=r"Row 2 \(b\).*equity_vol"):
        obligor.score(book(equity_vol=[0.8, 0, None]), strict=True)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (book().rename(columns={"equity_vol": "equity_volat"}), "'equity_vol=equity_volat'"),
        (book(**{"Market Cap": 4}), "two columns for market_cap"),
        (pd.concat([book(), book()], axis=1), "two columns named"),
        (book(market_cap=pd.Timestamp(0)), "market_cap must hold numbers"),
        ([1, 2], "A list cannot be read"),
    ],
)
def test_unusable_frames(source, message):
    with pytest.raises(obligor.InputError, match=message):
        obligor.score(source)


def test_the_made_up_portfolio_is_seeded_and_plausible():
    first, again, other = (next(portfolio_batches(30_000, seed)) for seed in (1, 1, 2))
    assert first == again != other
    scored = obligor.score(first).to_pandas()
    listed = scored.dropna(subset="pd")
    assert 0.005 < scored.default.mean() < 0.03
    assert 0.3 < len(listed) / len(scored) < 0.5
    assert 0.75 < roc_auc_score(listed.default, listed.pd) < 0.95
    assert set(scored.status) == {"ok", "no_debt", "missing_input", "invalid_input"}
    assert not scored.duplicated(["firm_id", "year"]).any()
    assert scored.groupby("firm_id").default.last().sum() == scored.default.sum()
