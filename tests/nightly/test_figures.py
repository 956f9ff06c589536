"""A night's figures, on books small enough to work out by hand."""

import pandas as pd
import pytest

import obligor
from obligor.portfolio.synthetic import portfolio_batches
from tests.support import HULL, HULL_PD


@pytest.fixture
def night(tmp_path):
    """Runs a night on these columns, which Hull's firm completes."""

    def run(day, columns, **settings):
        pd.DataFrame(HULL | columns).to_parquet(tmp_path / "in.parquet", row_group_size=2)
        config = {"input": tmp_path / "in.parquet", "output": tmp_path / "nights"} | settings
        return obligor.run(config, f"2026-12-{day}").manifest

    return run


@pytest.mark.thorough
def test_a_night_is_compared_with_the_latest_earlier_one(night):
    previous = [night(day, {"firm_id": ["a"]})["previous"] for day in (11, 12, 15, 13)]
    assert previous == [None, "2026-12-11", "2026-12-12", "2026-12-12"]


@pytest.mark.parametrize("rows", [2, 6])
def test_rows_that_come_count_like_rows_that_go(night, rows):
    night(11, {"firm_id": range(4)})
    with pytest.raises(obligor.NightHeld, match=r"max_row_change found 0\.5,"):
        night(12, {"firm_id": range(rows)}, checks={"max_row_change": 0.4})


def test_the_loss_takes_the_configured_lgd(night):
    manifest = night(11, {"ead": [100, 300], "lgd": 0.9}, lgd=0.2)
    assert manifest["comparison"]["tonight"]["expected_loss"] == pytest.approx(80 * HULL_PD)


def test_the_mean_pd_is_over_the_scored_rows_of_all_parts(night):
    manifest = night(
        11, {"equity_vol": [0.8, None, 0.8, 0.8], "default_point": [10, 10, 10, 0]}, part_rows=2
    )
    assert len(manifest["parts"]) == 2
    assert manifest["mean_pd"] == pytest.approx(2 / 3 * HULL_PD)


def test_a_firm_moves_with_its_latest_row(night):
    firm = {"firm_id": "a", "year": [2026, 2025]}
    night(11, firm | {"default_point": [0, 10]})
    [move] = night(12, firm | {"default_point": [10, 10]})["comparison"]["largest_moves"]
    assert (move["pd_before"], move["pd"]) == (0, pytest.approx(HULL_PD))


def test_parts_made_with_another_model_are_not_reused(tmp_path):
    history = next(portfolio_batches(3000)).to_pandas()
    book = history[:50].assign(ebit=history.ebit[:49])  # the remark on its last row holds the night
    book.to_parquet(tmp_path / "in.parquet")
    model = tmp_path / "model.obligor"
    config = {"input": tmp_path / "in.parquet", "output": tmp_path / "nights", "model": model}
    obligor.train(history, model, kind="lda", folds=2)
    with pytest.raises(obligor.NightHeld):
        obligor.run(config | {"checks": {"max_remark_share": 0}, "model_only": True}, "2026-12-11")
    obligor.train(history, model, kind="lda", folds=2, base_rate=0.2)
    manifest = obligor.run(config | {"model_only": True}, "2026-12-11").manifest
    expected = obligor.score(book, model=model, model_only=True).pd.mean()
    assert (manifest["parts_reused"], manifest["mean_pd"]) == (0, pytest.approx(expected))
