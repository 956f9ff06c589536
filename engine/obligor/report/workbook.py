"""The figures and tables of a page as one workbook, with every row and every digit."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from obligor.report.cells import cell, column_title, is_share
from obligor.tables.writing.xlsx import XlsxWriter

LONGEST_NAME = 31  # characters in a sheet's name
Block = Mapping[str, Any]


def write_workbook(path: Path, title: str, lead: str, blocks: Sequence[Block]) -> None:
    """Write a workbook with a sheet of headline figures and notes, and a sheet for each table."""
    book = XlsxWriter(path, "Summary")
    book.write_rows([[title], [lead], *_summary(blocks)], widths=[36, 40])
    heading, taken = "Table", {"summary", "history"}  # Excel keeps the second name for itself
    for block in blocks:
        if block["kind"] == "heading":
            heading = block["title"]
        elif block["kind"] == "table":
            book.add_sheet(_sheet_name(heading, taken))
            names = list(dict.fromkeys(name for row in block["records"] for name in row))
            titles = [column_title(name) for name in names]
            rows = ([_value(name, row.get(name)) for name in names] for row in block["records"])
            book.write_rows([titles], widths=[max(14, len(each) + 2) for each in titles])
            book.write_rows(rows, shares=[is_share(name) for name in names])
    book.close()


def _summary(blocks: Sequence[Block]) -> Iterator[list[str]]:
    for block in blocks:
        if block["kind"] in ("figures", "facts"):
            yield from ([name, *str(value).split("; ")] for name, value in block["pairs"].items())
        elif block["kind"] == "verdict":
            yield ["Verdict", block["text"]]
        elif block["kind"] == "notes":
            yield from (["Note", note] for note in block["notes"])


def _value(name: str, value: Any) -> Any:
    return cell(name, value) if isinstance(value, tuple | list | bool) else value


def _sheet_name(heading: str, taken: set[str]) -> str:
    """Return a name that Excel allows and that no other sheet has, and add it to `taken`."""
    stem = " ".join(re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", heading).split()) or "Table"
    endings = (f" {number}" if number > 1 else "" for number in range(1, len(taken) + 2))
    names = (stem[: LONGEST_NAME - len(ending)].rstrip() + ending for ending in endings)
    name = next(name for name in names if name.lower() not in taken)
    taken.add(name.lower())
    return name
