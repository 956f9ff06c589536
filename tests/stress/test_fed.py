"""The Fed's layout, with made-up figures."""

import numpy as np
import pytest

from obligor import InputError
from obligor.columns.options import ReadOptions
from obligor.scenarios.files import read_scenarios

HEADER = (
    "Scenario Name,Date,Unemployment rate,3-month Treasury rate,"
    "Dow Jones Total Stock Market Index (Level),Market Volatility Index (Level)\n"
)
HISTORY = "Actual,2030 Q3,4.0,9.9,999,99\nActual,2030 Q4,4.1,4.0,50000,16\n"
SLUMP = "Slump,2031 Q2,7.0,0.5,25000,64\nSlump,2031 Q1,5.5,2.0,40000,36\n"


@pytest.fixture
def slump(tmp_path):
    (tmp_path / "Historic_Domestic.csv").write_text(HEADER + HISTORY)
    (tmp_path / "Slump_Domestic.csv").write_text(HEADER + SLUMP)
    return tmp_path / "Slump_Domestic.csv"


def test_shocks_are_measured_from_the_last_quarter_of_history(slump):
    [path] = read_scenarios(slump, {}, ReadOptions())
    assert (path.name, path.years_per_period) == ("Slump", 0.25)
    assert [step.period for step in path.steps] == ["2031 Q1", "2031 Q2"]
    assert path.steps[1].shocks == pytest.approx(
        {
            "market_shock": -0.5,
            "vol_shock": 1.0,
            "rate_shift": -0.035,
            "private_factor_shift": 3 * np.log(0.5),
        }
    )


def test_each_sensitivity_scales_its_own_shock(slump):
    [path] = read_scenarios(
        slump, {"equity": 2, "vol": 1, "rate": 0.5, "private": 1}, ReadOptions()
    )
    assert list(path.steps[0].shocks.values()) == pytest.approx([-0.36, 1.25, -0.01, np.log(0.8)])


def test_the_history_is_found_beside_the_scenario_or_by_name(slump):
    history = slump.with_name("Historic_Domestic.csv").rename(slump.with_name("past.csv"))
    with pytest.raises(InputError, match=r"starts in 2031 Q1.*Historic Domestic table"):
        read_scenarios(slump, {}, ReadOptions())
    assert read_scenarios([slump, history], {}, ReadOptions())[0].steps[0].shocks[
        "vol_shock"
    ] == pytest.approx(0.5)
