"""The size, errors, percentages and formulas of an xlsx file, which calamine does not report."""

import itertools
import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from obligor.errors import InputError

LARGEST_UNPACKED = 2 << 30
MOST_CELLS = 100_000_000  # in the rectangle around a sheet's cells, which is held in memory
LARGEST_INDEX = 64 << 20  # bytes of a list of sheets or styles

Place = tuple[int, int]  # row and column, from 0

_CELL = re.compile(rb"<(?:\w+:)?c\s([^<>]*)>")
_PLACE = re.compile(rb"""\br=["']([A-Z]{1,3})(\d{1,10})""")
_VALUE = re.compile(rb"<(?:\w+:)?v>(#[^<]{1,20})<")
_FORMULA = re.compile(
    rb"<(?:\w+:)?c\s(?P<cell>[^<>]*)>\s*<(?:\w+:)?f\b(?P<formula>[^<>]*)(?:/>|>[^<]*</[\w:]+>)"
    rb"\s*(?:<(?:\w+:)?v\b[^<>/]*>(?P<value>[^<]*))?"
)
_ARRAY_END = re.compile(rb"""\bref=["'][A-Z]+\d+:([A-Z]{1,3})(\d{1,10})""")
_PERCENT_FORMATS = {"9", "10"}  # the ids of the built-in percent formats


class Formulas(NamedTuple):
    """The formulas of a sheet whose stored results cannot be trusted."""

    uncalculated: set[Place]
    doubtful: set[Place]  # their result is one that some programs store as a placeholder


def check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_UNPACKED:
            raise InputError(f"{path} unpacks to more than 2 GiB. Save it as CSV or Parquet.")
        for name in archive.namelist():
            if "sheet" in name.lower() and _area(_blocks(archive, name)) > MOST_CELLS:
                raise InputError(
                    f"A sheet of {path} spans more than {MOST_CELLS:,} cells. Delete any stray "
                    "cell far below or to the right of the table, or save it as CSV."
                )


def error_cells(path: Path, sheet: str) -> dict[Place, str]:
    """Return the cells that hold an error such as #REF!, which calamine gives as empty."""
    errors = {}
    for block in _sheet_blocks(path, sheet):
        if re.search(rb"""t=["']e["']""", block):
            for place, cell in _cells(block):
                if re.search(rb"""\bt=["']e["']""", cell[1]):
                    value = _VALUE.search(block[cell.end() : cell.end() + 9000].partition(b"c>")[0])
                    errors[place] = value[1].decode("ascii", "replace") if value else "#VALUE!"
    return errors


def formula_cells(path: Path, sheet: str, last: Place) -> Formulas:
    """Find the formulas without a result, in a sheet whose last cell with a value is `last`.

    openpyxl stores no result. XlsxWriter stores 0, and asks for a calculation on opening. A 0
    is a result if the workbook does not ask for that, or if other formulas have results.
    """
    awaits_calculation = _awaits_calculation(path)
    empty, zeros, calculated_columns = set[Place](), set[Place](), set[int]()
    for block in _sheet_blocks(path, sheet):
        for cell in _FORMULA.finditer(block) if b"<f" in block or b":f" in block else ():
            if cell["value"] and not awaits_calculation:
                continue
            places = _places_of(cell, last)
            if cell["value"] == b"0":
                zeros.update(places)
            elif cell["value"]:
                calculated_columns.update(column for _, column in places)
            # An empty result is valid for a formula that gives text.
            elif not re.search(rb"""\bt=["'](str|inlineStr)""", cell["cell"]):
                empty.update(places)
    if not calculated_columns:
        return Formulas(empty | zeros, set())
    return Formulas(empty, {place for place in zeros if place[1] not in calculated_columns})


def _awaits_calculation(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return any(
            entry.get("fullCalcOnLoad") in ("1", "true")
            # In manual mode XlsxWriter asks for no calculation, but writes this calcId.
            or (entry.get("calcOnSave"), entry.get("calcId")) == ("0", "124519")
            for book in _parsed(archive, "xl/workbook.xml")
            for entry in book.iterfind("{*}calcPr")
        )


def _places_of(formula: re.Match[bytes], last: Place) -> list[Place]:
    """Return the cells that a formula fills: its own, or the whole range of an array formula."""
    if not (start := _PLACE.search(formula["cell"])):
        return []
    row, column = int(start[2]) - 1, _column_number(start[1]) - 1
    if b"array" not in formula["formula"] or not (end := _ARRAY_END.search(formula["formula"])):
        return [(row, column)]
    rows = range(row, min(int(end[2]), last[0] + 1))
    columns = range(column, min(_column_number(end[1]), last[1] + 1))
    return [(row, column), *itertools.product(rows, columns)]


def address(place: Place) -> str:
    """Return a cell's name, such as B2."""
    letters, number = "", place[1] + 1
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"


def percent_cells(path: Path, sheet: str, columns: set[int]) -> set[Place]:
    """Return the cells of these columns that have a percent format, and so show 0.45 as 45%."""
    with zipfile.ZipFile(path) as archive:
        if not (styles := _parsed(archive, "xl/styles.xml")):
            return set()
    formats = _PERCENT_FORMATS | {
        custom.get("numFmtId", "")
        for custom in styles[0].iterfind(".//{*}numFmt")
        if shows_percent(custom.get("formatCode", ""))
    }
    numbered = enumerate(styles[0].iterfind("{*}cellXfs/{*}xf"))
    wanted = {b"%d" % number for number, style in numbered if style.get("numFmtId") in formats}
    return {
        place
        for block in (_sheet_blocks(path, sheet) if wanted else ())
        for place, cell in _cells(block)
        if place[1] in columns and wanted.intersection(re.findall(rb"""\bs=["'](\d+)""", cell[1]))
    }


def shows_percent(number_format: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


def _cells(block: bytes) -> Iterator[tuple[Place, re.Match[bytes]]]:
    for cell in _CELL.finditer(block):
        if place := _PLACE.search(cell[1]):
            yield (int(place[2]) - 1, _column_number(place[1]) - 1), cell


def _sheet_blocks(path: Path, sheet: str) -> Iterator[bytes]:
    """Yield the sheet's XML in blocks. A workbook of another format yields nothing."""
    with zipfile.ZipFile(path) as archive:
        ids = {
            value
            for book in _parsed(archive, "xl/workbook.xml")
            for entry in book.iterfind(".//{*}sheet")
            for key, value in entry.items()
            if entry.get("name") == sheet and key.endswith("}id")
        }
        for links in _parsed(archive, "xl/_rels/workbook.xml.rels"):
            for target in (link.get("Target", "") for link in links if link.get("Id") in ids):
                yield from _blocks(
                    archive, posixpath.normpath(posixpath.join("xl", target)).lstrip("/")
                )


def _parsed(archive: zipfile.ZipFile, name: str) -> list[ElementTree.Element]:
    if name not in archive.namelist() or archive.getinfo(name).file_size > LARGEST_INDEX:
        return []
    return [ElementTree.fromstring(archive.read(name))]


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yield a member of the archive in blocks that end with a row's tag, where there is one."""
    rest = b""
    with archive.open(name) as member:
        while block := member.read(1 << 22):
            text = rest + block
            end = text.rfind(b"row>") + 4 if b"row>" in text else len(text) - 100
            yield text[: max(end, 0)]
            rest = text[max(end, 0) :]
    yield rest


def _area(blocks: Iterator[bytes]) -> int:
    rows, columns = 0, 0
    for block in blocks:
        letters = set(re.findall(rb"""\sr=["']([A-Za-z]{1,9})\d""", block))
        columns = max([columns, *(_column_number(each.upper()) for each in letters)])
        numbers = set(re.findall(rb"""\sr=["'][A-Za-z]*(\d{1,20})""", block))
        rows = max([rows, *map(int, numbers)])
    return rows * max(columns, 1)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
