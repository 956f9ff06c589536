"""What calamine does not tell of an old xls file: its error cells, and its percent cells."""

import io
import struct
from pathlib import Path

import xlrd

from obligor.tables.formats.text.sheet_xml import Place, shows_percent


def special_cells(path: Path, name: str) -> tuple[dict[Place, str], set[Place]]:
    """Such as #REF!; and those that hold 0.45 and show 45%."""
    try:
        book = xlrd.open_workbook(path, io.StringIO(), formatting_info=True, on_demand=True)
        with book:
            sheet = book.sheet_by_name(name)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, AssertionError) as error:
        raise OSError(str(error)) from error
    formats = (book.format_map[style.format_key].format_str or "" for style in book.xf_list)
    in_percent = {number for number, code in enumerate(formats) if shows_percent(code)}
    errors, percents = {}, set()
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                errors[row, column] = xlrd.error_text_from_code.get(cell.value, "#VALUE!")
            elif cell.xf_index in in_percent:
                percents.add((row, column))
    return errors, percents
