"""What a cell looks like, before its column has a type."""

import re
from collections.abc import Sequence

from obligor.tables.values.units import Measure, unit_of

Row = Sequence[str | None]

_NUMERIC = re.compile(r"[-+(]?[$€£]?[.,]*\d[\d.,]*([eE][-+]?\d+)?[%)]?")
_FIGURE = re.compile(r"([A-Za-z]{3} |Q\d )?\W*\d[\W\d]*([A-Za-z]{1,3}[\W\d]*)?")
_LONGEST_FIGURE = 40


def filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell and not cell.isspace()]


def cell_at(row: Row, column: int) -> str:
    """Return a cell without its padding. A row may be too short to have it."""
    return (row[column] or "").strip() if column < len(row) else ""


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def is_figure(cell: str) -> bool:
    """Return whether a cell is a number or a date in any spelling, such as 1 200 EUR or Q1 2025."""
    return len(cell) <= _LONGEST_FIGURE and bool(_FIGURE.fullmatch(cell))


def has_figure(row: Row) -> bool:
    return any(map(is_figure, filled(row)))


def is_unit(cell: str) -> bool:
    return any(unit_of(cell, measure) for measure in Measure)
