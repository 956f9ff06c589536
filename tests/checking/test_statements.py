"""Statements as their publishers give them: in several files, or with their items in rows."""

import shlex
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import obligor
from obligor.columns.vocabulary import FLOWS

pytestmark = pytest.mark.filterwarnings("ignore::obligor.ObligorWarning")
KEYS = ["firm_id", "year"]


def pds(source, **options):
    return obligor.score(source, model="reference", **options)["pd"]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_statements_in_two_files_are_joined(command, firms, suffix):
    flows = [name for name in FLOWS if name in firms]
    income = firms[[*KEYS, *flows]][:0:-1].rename(columns={"sales": "Umsatz"})
    for name, rows in {"balance": firms.drop(columns=flows), "income": income}.items():
        getattr(rows, f"to_{suffix.replace('xlsx', 'excel')}")(f"{name}.{suffix}", index=False)
    files, told = [f"balance.{suffix}", f"income.{suffix}"], {"columns": {"sales": "Umsatz"}}
    summary = obligor.score(files, "pd.parquet", model="reference", **told)
    night = obligor.run(
        {"input": files, "output": "nights", "model": "reference"} | told, "2026-01-01"
    )
    firms.loc[0, flows] = None
    for path in ("pd.parquet", night.data):
        assert_allclose(pd.read_parquet(path).sort_values("firm_id").pd, pds(firms), rtol=1e-9)
    assert f"income.{suffix} lacks 1 row that another file has" in " ".join(summary.notes)


def test_statements_that_cannot_be_joined_are_refused(command, firms):
    firms[[*KEYS, "total_assets"]].to_csv("balance.csv", index=False)
    pd.concat([firms, firms[:1]])[[*KEYS, "sales"]].to_csv("income.csv", index=False)
    assert command("score", "balance.csv", "income.csv", "-o", "pd.csv").refused("more than once")


@pytest.mark.parametrize("header", ["{}-12-31", "{}", "FY{}", "31.12.{}"])
@pytest.mark.parametrize("firm_count", [1, 2])
def test_items_in_rows_and_years_in_columns(command, firms, header, firm_count):
    items = ["total_assets", "total_liabilities", "current_assets", "sales", "ebit", "net_income"]
    accounts, tables = firms[items][: 3 * firm_count], []
    for number in range(firm_count):
        own = accounts[3 * number :][:3].set_axis([header.format(y) for y in (2022, 2023, 2024)]).T
        own = own.rename(index={"sales": "Umsatz", "total_assets": "Total assets"})
        own = own.reindex(["Balance sheet", *own.index]).rename_axis("Item").reset_index()
        tables.append(own.assign(ticker=f"F{number}") if firm_count > 1 else own)
    pd.concat(tables).to_csv("in.csv", index=False)
    found = obligor.score("in.csv", model="reference", columns={"sales": "Umsatz"}).to_pandas()
    assert_allclose(found.pd, pds(accounts), rtol=1e-9)
    assert list(found.date.astype(str)[:3]) == ["2022-12-31", "2023-12-31", "2024-12-31"]


def test_an_item_that_comes_twice_is_refused(command):
    Path("in.csv").write_text("Item,2024\ntotal_assets,9\nsales,3\nebit,1\nsales,4\n")
    assert command("score", "in.csv", "--model", "reference", "-o", "o.csv").refused(
        "Row 4", "sales"
    )


def suggested(*files):
    """Return the columns that `check` suggests, as a user would paste them."""
    [found] = obligor.check(list(files)).files
    return dict(shlex.split(option)[1].split("=", 1) for option in found.suggestions)


@pytest.mark.thorough
def test_simfins_files_work_with_the_options_that_check_suggests(data, tmp_path):
    files = [data / "exports" / f"simfin-{name}.csv" for name in ("balance", "income")]
    columns = suggested(*files)
    assert obligor.check(files, tmp_path / "layout.toml", columns=columns).problems == []
    found = obligor.score(files, model="reference", layout=tmp_path / "layout.toml").to_pandas()
    balance, income = (pd.read_csv(file, sep=";") for file in files)
    keys = ["Ticker", "Report Date"]
    rows = income.merge(balance[[*keys, *balance.columns.difference(income.columns)]], on=keys)
    rows = rows.rename(columns={theirs: ours for ours, theirs in columns.items()})
    assert len(found) == len(rows) == 11_927
    assert_allclose(found.pd, pds(rows.assign(cost_of_sales=-rows.cost_of_sales)), rtol=1e-9)


@pytest.mark.thorough
def test_nasdaqs_ratios_in_percent(data):
    path = data / "exports" / "nasdaq-fundamentals.csv"
    with pytest.raises(obligor.InputError, match=r"--percent 'Gross Margin'.*Current Ratio"):
        pds(path)
    rows = pd.read_csv(path).assign(**{"Gross Margin": lambda rows: rows["Gross Margin"] / 100})
    rows["Current Ratio"] /= 100
    assert_allclose(pds(path, percent=["Gross Margin", "Current Ratio"]), pds(rows), rtol=1e-9)
    by_items = obligor.score(path, model="reference", columns=suggested(path)).to_pandas()
    assert by_items.pd.notna().all()
    assert (by_items.rating == "AAA").mean() < 0.05
