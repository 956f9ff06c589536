"""The errors, percentages and formulas of an old xls file, which calamine does not report."""

import io
import struct
from pathlib import Path

import xlrd

from obligor.tables.formats.text.sheet_xml import Formulas, Place, shows_percent


def special_cells(path: Path, name: str) -> tuple[dict[Place, str], set[Place], Formulas]:
    """Return errors such as #REF!, cells that hold 0.45 and show 45%, and doubtful formulas.

    xlwt stores empty text as the result of a formula. That can be a true result, so it is doubtful
    only in a column that has no number.
    """
    try:
        book = xlrd.open_workbook(path, io.StringIO(), formatting_info=True, on_demand=True)
        with book:
            sheet = book.sheet_by_name(name)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, AssertionError) as error:
        raise OSError(str(error)) from error
    formats = (book.format_map[style.format_key].format_str or "" for style in book.xf_list)
    in_percent = {number for number, code in enumerate(formats) if shows_percent(code)}
    errors, percents, empty_texts = {}, set(), set()
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                errors[row, column] = xlrd.error_text_from_code.get(cell.value, "#VALUE!")
            elif cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:
                empty_texts.add((row, column))
            elif cell.xf_index in in_percent:
                percents.add((row, column))
    numeric = {k for k in range(sheet.ncols) if xlrd.XL_CELL_NUMBER in sheet.col_types(k)}
    doubtful = {place for place in empty_texts if place[1] not in numeric}
    return errors, percents, Formulas(set(), doubtful)
