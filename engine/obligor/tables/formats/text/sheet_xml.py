"""What calamine does not tell of an xlsx file: its size, its error cells, and its percent cells."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from obligor.errors import InputError

LARGEST_UNPACKED = 2 << 30
MOST_CELLS = 100_000_000  # of the rectangle around a sheet's cells, all of which is held in memory
LARGEST_INDEX = 64 << 20  # bytes of a list of sheets or styles

Place = tuple[int, int]  # row and column, from 0

_CELL = re.compile(rb"<(?:\w+:)?c\s([^<>]*)>")
_PLACE = re.compile(rb"""\br=["']([A-Z]{1,3})(\d{1,10})""")
_VALUE = re.compile(rb"<(?:\w+:)?v>(#[^<]{1,20})<")
_PERCENT_FORMATS = {"9", "10"}  # those that are built in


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
    """Such as #REF!, which calamine gives as empty."""
    errors = {}
    for block in _sheet_blocks(path, sheet):
        if re.search(rb"""t=["']e["']""", block):
            for place, cell in _cells(block):
                if re.search(rb"""\bt=["']e["']""", cell[1]):
                    value = _VALUE.search(block[cell.end() : cell.end() + 9000].partition(b"c>")[0])
                    errors[place] = value[1].decode("ascii", "replace") if value else "#VALUE!"
    return errors


def percent_cells(path: Path, sheet: str, columns: set[int]) -> set[Place]:
    """Those of these columns that hold 0.45 and show 45%."""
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
    """None for a workbook of another format."""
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
    """Each ends with a row."""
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
