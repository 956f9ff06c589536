"""Scenarios in several years' files, and on one sheet of a workbook."""

from pathlib import Path

import pandas as pd
import pytest

from obligor import InputError
from obligor.columns.options import ReadOptions
from obligor.scenarios.files import read_scenarios


def fed(name, first, quarters, index):
    dates = [f"{p.year} Q{p.quarter}" for p in pd.period_range(first, periods=quarters, freq="Q")]
    series = {
        "3-month Treasury rate": 3.0,
        "Dow Jones Total Stock Market Index (Level)": index,
        "Market Volatility Index (Level)": 30.0,
    }
    return pd.DataFrame({"Scenario Name": name, "Date": dates, **series})


def shocks(*tables):
    found = read_scenarios(list(tables), {}, ReadOptions())
    return {s.name: [round(step.shocks["market_shock"], 9) for step in s.steps] for s in found}


HISTORY = fed("Actual", "2030Q1", 8, [100] * 4 + [200] * 4)


@pytest.mark.parametrize("length", [2, 6])
@pytest.mark.parametrize("order", [1, -1])
def test_each_years_scenario_is_a_path_from_its_own_history(order, length):
    years = fed("Slump", "2031Q1", length, 40), fed("Slump", "2032Q1", length, 40)
    tables = fed("Actual", "2030Q1", 4, 80), HISTORY, *years  # the later history is revised
    assert shocks(*tables[::order]) == {
        "Slump from 2031 Q1": [-0.5] * length,
        "Slump from 2032 Q1": [-0.8] * length,
    }


def test_one_path_may_lie_in_two_files():
    halves = fed("Slump", "2031Q3", 2, 70), fed("Slump", "2031Q1", 2, 50)
    assert shocks(HISTORY, *halves) == {"Slump": [-0.5, -0.5, -0.3, -0.3]}


def test_a_quarter_given_twice_is_refused():
    first, second = fed("Slump", "2031Q1", 6, 50), fed("Slump", "2032Q1", 6, 50)
    with pytest.raises(InputError, match="goes from 2032 Q1 to 2032 Q1"):
        shocks(HISTORY, pd.concat([first, second]))
    with pytest.raises(InputError, match="both have 'Slump' from 2031 Q1"):
        shocks(HISTORY, first, first)


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, sheet in {"About": pd.DataFrame({"About": ["Made up"]}), **sheets}.items():
            sheet.to_excel(writer, sheet_name=name, index=False)


@pytest.mark.parametrize("book", ["book.csv", "book.xlsx"])
def test_the_sheet_of_the_scenarios_is_chosen_as_the_message_says(command, book):
    loans = pd.DataFrame({"pd": [0.5], "ead": 100, "lgd": 0.4})
    loans.to_csv("book.csv", index=False)
    workbook("book.xlsx", Loans=loans)
    workbook("paths.xlsx", Paths=pd.DataFrame({"scenario": ["bad"], "probit_shift": 1}))
    run = "stress", book, "--scenarios", "paths.xlsx", "-o", "out.csv"
    assert command(*run).refused("--sheet scenarios:NAME")
    for sheet in ["scenarios:Paths", "scenarios:2", *(["Paths"] if book == "book.csv" else [])]:
        assert command(*run, "--sheet", sheet).code == 0
        assert pd.read_csv("out.csv").mean_pd.tolist() == pytest.approx([0.5, 0.841345])
        Path("out.csv").unlink()


def test_the_history_beside_a_scenario_need_not_have_its_sheet(tmp_path):
    HISTORY.to_excel(tmp_path / "Historic.xlsx", index=False)
    workbook(tmp_path / "slump.xlsx", Paths=fed("Slump", "2031Q1", 1, 50))
    reading = ReadOptions.of({"sheet": "scenarios:Paths"})
    [path] = read_scenarios(tmp_path / "slump.xlsx", {}, reading)
    assert path.steps[0].shocks["market_shock"] == pytest.approx(-0.5)
