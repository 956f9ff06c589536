"""Merged cells, and formulas that were never calculated."""

import zipfile

import openpyxl
import pytest
import xlsxwriter
import xlwt

from obligor import InputError
from obligor.columns.options import ReadOptions
from obligor.tables.opening import open_source


def read(path):
    source = open_source(path, ReadOptions())
    return source.whole().frame.to_pydict(), " ".join(source.notes)


@pytest.fixture(params=["xlsx", "xls"])
def saved(request, tmp_path):
    """Saves rows from column B on. A merge is its first and last row, and first and last column."""

    def save(rows, *merges):
        path = tmp_path / f"in.{request.param}"
        cells = [(r, k + 1, v) for r, row in enumerate(rows) for k, v in enumerate(row)]
        if request.param == "xls":
            book = xlwt.Workbook()
            sheet = book.add_sheet("Loans", cell_overwrite_ok=True)
            for top, bottom, left, right in merges:
                sheet.merge(top, bottom, left + 1, right + 1)
            for row, column, value in cells:
                is_formula = str(value).startswith("=")
                sheet.write(row, column, xlwt.Formula(value[1:]) if is_formula else value)
        else:
            book = openpyxl.Workbook()
            sheet = book.active
            sheet.title = "Loans"
            for row, column, value in cells:
                sheet.cell(row + 1, column + 1, value)
            for top, bottom, left, right in merges:
                sheet.merge_cells(None, top + 1, left + 2, bottom + 1, right + 2)
        book.save(path)
        return path

    return save


def test_merged_labels_and_rates_stand_in_all_their_rows(saved, monkeypatch):
    monkeypatch.setattr("obligor.tables.formats.text.workbook.CELLS_PER_BATCH", 8)
    rows = [
        ["Loan book (EUR m)"],
        ["firm_id", "sector", "pd", "ead"],
        [17, "Retail", 0.02, 10],
        [None, None, None, 20],
        [None, None, None, 30],
        ["B", None, 0.01, 40],
        [None, None, 0.03, 50],
        ["Source: our ledger"],
    ]
    path = saved(rows, (0, 0, 0, 3), (2, 4, 0, 0), (2, 5, 1, 1), (2, 4, 2, 2), (7, 8, 0, 3))
    table, notes = read(path)
    assert table == {
        "firm_id": ["17", "17", "17", "B", None],
        "sector": ["Retail"] * 4 + [None],
        "pd": [0.02, 0.02, 0.02, 0.01, 0.03],
        "ead": [10, 20, 30, 40, 50],
    }
    assert "firm_id (first at B4)" in notes
    assert "2 lines of titles or notes" in notes
    assert open_source(path, ReadOptions()).sheet_name == "Loans"


def test_a_merged_amount_counts_once_and_is_named(saved):
    rows = [["firm_id", "loan_id", "ead"], ["A", "L1", 90], [None, "L2"], [None, "L3"]]
    table, notes = read(saved(rows, (1, 3, 0, 0), (1, 3, 2, 2)))
    assert (table["firm_id"], table["ead"]) == (["A"] * 3, [90, None, None])
    assert "ead (first at D3). Unmerge" in notes
    rows[1:] = [["A", "L1", 30], [None, "L2", 30], [None, "L3", 30]]
    table, notes = read(saved(rows, (1, 3, 0, 0)))
    assert (table["ead"], "Unmerge" in notes) == ([30] * 3, False)


def test_a_loan_that_is_two_rows_tall_is_one_loan(saved):
    rows = [["firm_id", "ead"], ["A", 5], [], ["B", 7], []]
    merges = [(top, top + 1, k, k) for top in (1, 3) for k in (0, 1)]
    assert read(saved(rows, *merges))[0] == {"firm_id": ["A", "B"], "ead": [5, 7]}


@pytest.mark.parametrize(
    ("upper", "lower", "merges", "names"),
    [
        (
            ["firm_id", "Market data", None, "sector"],
            [None, "market_cap", "equity_vol"],
            [(1, 2, 0, 0), (1, 1, 1, 2), (1, 2, 3, 3)],
            ["firm_id", "market_cap", "equity_vol", "sector"],
        ),
        (
            ["firm_id", "Debt (EUR m)", None, "sector"],
            [None, "dlc", "dltt"],
            [(1, 1, 1, 2)],
            ["firm_id", "dlc (EUR m)", "dltt (EUR m)", "sector"],
        ),
        (
            [None, "Debt"],
            ["firm_id", "Short term", "Long term", "sector"],
            [(1, 1, 1, 2)],
            ["firm_id", "short_term_debt", "long_term_debt", "sector"],
        ),
        (
            ["firm_id", "PD", None, "sector"],
            [None, "1y", "3y"],
            [(1, 2, 0, 0), (1, 1, 1, 2), (1, 2, 3, 3)],
            ["firm_id", "PD 1y", "pd_3y", "sector"],
        ),
        (
            ["firm_id", "dlc", "dltt", "sector"],
            [None, "EUR m"],
            [(1, 2, 0, 0), (2, 2, 1, 2)],
            ["firm_id", "dlc (EUR m)", "dltt (EUR m)", "sector"],
        ),
    ],
)
def test_a_header_of_two_rows(saved, upper, lower, merges, names):
    rows = [["Loan book"], upper, lower, ["A", 0.5, 0.6, "Retail"]]
    table, _ = read(saved(rows, (0, 0, 0, 3), *merges))
    assert table == {name: [cell] for name, cell in zip(names, rows[3], strict=True)}


def test_a_column_of_formulas_without_results_is_named(saved):
    path = saved([["firm_id", "ead"], ["A", "=1+1"], ["B", "=2+2"]])
    if path.suffix == ".xls":  # which cannot tell them from formulas that give empty text
        assert "may never have been calculated: ead (first at C2)" in read(path)[1]
    else:
        with pytest.raises(InputError, match=r"never calculated: ead \(first at C2\)"):
            read(path)


def written(path, rows, mode="auto"):
    """A pair is a formula and its stored result."""
    with xlsxwriter.Workbook(path) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            for k, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_formula(number, k, cell[0], None, cell[1])
                else:
                    sheet.write(number, k, cell)
    return path


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_placeholders_are_refused_and_results_are_read(tmp_path, mode):
    path = tmp_path / "in.xlsx"
    with pytest.raises(InputError, match=r"never calculated: ead .* recalculate"):
        read(written(path, [["firm_id", "ead"], ["A", "=1+1"], ["B", "=1-1"]], mode))
    rows = [["firm_id", "ead"], ["A", ("=1+1", 2)], ["B", ("=1-1", 0)]]
    assert read(written(path, rows, mode)) == ({"firm_id": ["A", "B"], "ead": [2, 0]}, "")


def test_an_array_formula_has_a_placeholder_in_each_cell(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "in.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["firm_id", "ead"])
        sheet.write_column(1, 0, ["A", "B"])
        sheet.write_array_formula("B2:B3", "{=LEN(A2:A3)}")
    with pytest.raises(InputError, match="never calculated: ead"):
        read(tmp_path / "in.xlsx")


def test_zeros_and_empty_text_of_a_calculated_workbook_are_results(tmp_path):
    path = written(tmp_path / "a.xlsx", [["firm_id", "ead", "lgd"], ["A", "=1-1", ('=""', "x")]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b' fullCalcOnLoad="1"', b"")
            new.writestr(name, content.replace(b"<v>x</v>", b"<v></v>"))
    assert read(tmp_path / "b.xlsx") == ({"firm_id": ["A"], "ead": [0], "lgd": [None]}, "")


def test_a_few_placeholders_cost_only_their_cells(tmp_path):
    rows = [["firm_id", "ead", "memo"], ["A", 5, "=1+1"], ["B", "=1+1", "=1+1"], [None, "=B2+B3"]]
    table, notes = read(written(tmp_path / "in.xlsx", rows))
    assert table == {"firm_id": ["A", "B"], "ead": [5, None], "memo": [None, None]}
    assert "4 formulas without a calculated result: memo (first at C2), ead (first at B3)" in notes


def test_a_column_of_zeros_beside_results_is_named(tmp_path):
    rows = [["firm_id", "ead", "lgd"], ["A", "=1+1", ("=1/2", 0.5)]]
    assert "may never have been calculated: ead" in read(written(tmp_path / "in.xlsx", rows))[1]
