"""Finding the table in a grid of cells: its header below any titles, and notes that are no rows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from obligor.errors import InputError
from obligor.tables.glossary import HeaderT, SourceOptions
from obligor.tables.values.dates import looks_like_dates
from obligor.tables.values.units import Measure, unit_of

HEADER_SEARCH_ROWS = 50
MOST_COLUMNS = 20_000

Row = Sequence[str | None]

_NUMERIC = re.compile(r"[-+(]?[$€£]?[.,]*\d[\d.,]*([eE][-+]?\d+)?[%)]?")
_NO_UNIT = {"", "-", "x", "#", "ratio", "number", "p.a.", "n/a"}
_NOTE = re.compile(
    r"(?i)[#*©%]|```|(sources?|notes?|generated|exported|created|printed|copyright|end of)\b"
    r"|.*\w: |\(?\d+ (rows?|records?)\b|(\S+ ){6}"
)


def filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell and not cell.isspace()]


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def known_names(row: Row, options: SourceOptions[HeaderT]) -> int:
    return sum(map(options.knows, filled(row)))


class Header(NamedTuple):
    names: list[str]
    body: int  # the position of the first row of data
    titles: Sequence[str] = ()  # what stood above it
    units_row: str = ""  # what stood under it


def find_header(rows: Sequence[Row], options: SourceOptions[HeaderT], label: str) -> Header:
    if not any(map(filled, rows)):
        raise InputError(f"{label} is empty. Export or copy it again.")
    if stacked := _stacked_header(rows):
        return stacked
    at = _header_position(rows, options)
    titles = [" ".join(cells) for row in rows[:at] if (cells := filled(row))]
    titles = [title for title in titles if not title.startswith("sep=")]
    names = [cell or "" for cell in rows[at]]
    # A delimiter may stand at the end of each line.
    del names[max(map(_used_width, rows[at:])) :]
    if options.names:
        if len(options.names) != len(names):
            raise InputError(
                f"--names gives {len(options.names)} names, but {label} has {len(names)} columns."
            )
        has_header = not any(map(is_numeric, filled(names)))  # which the names then replace
        return Header(list(options.names), at + has_header, titles)
    _check_header(names, options, label)
    if len(rows) > at + 2 and _is_units_row(rows[at + 1], rows[at + 2 : at + 12]):
        names = _with_units(names, rows[at + 1], options)
        return Header(names, at + 2, titles, ", ".join(filled(rows[at + 1])))
    return Header(names, at + 1, titles)


def _used_width(row: Row) -> int:
    return next((width for width in range(len(row), 0, -1) if (row[width - 1] or "").strip()), 0)


def _stacked_header(rows: Sequence[Row]) -> Header | None:
    """yfinance writes a row of fields and a row of tickers, in either order, and then "Date".

    The names are those that pandas gives such columns in Parquet.
    """
    stacked = {filled(row)[0]: row[1 : _used_width(row)] for row in rows[:3] if filled(row)}
    if stacked.keys() not in ({"Price", "Ticker", "Date"}, {"Price", "Ticker", "Datetime"}):
        return None
    pairs = zip(stacked["Price"], stacked["Ticker"], strict=False)
    return Header(["date", *(str((str(field), str(ticker))) for field, ticker in pairs)], 3)


def _header_position(rows: Sequence[Row], options: SourceOptions[HeaderT]) -> int:
    """The first row about as full as the fullest, unless a later one has more of our names."""
    rows = rows[:HEADER_SEARCH_ROWS]
    known = [known_names(row, options) for row in rows]
    remarks = [bool(row) and re.match(r"#.", (row[0] or "").strip()) is not None for row in rows]
    widths = [
        0 if is_remark and names < 2 else len(filled(row)) + _heads_dates(row)
        for row, is_remark, names in zip(rows, remarks, known, strict=True)
    ]
    needed = max(min(2, max(widths)), max(widths) * 0.6)
    candidates = [at for at, width in enumerate(widths) if width >= needed]
    best = max(candidates, key=lambda at: (known[at], not remarks[at]))
    return best if known[best] >= 2 else next((at for at in candidates if filled(rows[at])), 0)


def _heads_dates(row: Row) -> bool:
    """A statement's header leaves the cell above its items empty."""
    return len(row) > 1 and not row[0] and looks_like_dates(pa.array([row[1]], pa.string()))


def _is_units_row(row: Row, below: Sequence[Row]) -> bool:
    """It has no number, and a unit above some column of numbers."""

    def above_numbers(k: int) -> bool:
        return any(re.search(r"\d", other[k] or "") for other in below if k < len(other))

    cells = [(cell or "").strip() for cell in row]
    if any(is_numeric(cell) and not _is_unit(cell) for cell in cells):
        return False
    return any(_is_unit(cell) and above_numbers(k) for k, cell in enumerate(cells) if cell)


def _is_unit(cell: str) -> bool:
    return any(unit_of(cell, measure) for measure in Measure)


def _with_units(names: list[str], units: Row, options: SourceOptions[HeaderT]) -> list[str]:
    """Our columns take their unit into their name, from which it is read and which keeps it."""

    def named(name: str, unit: str | None) -> str:
        unit = (unit or "").strip(" ()[]")
        has_unit = options.takes_unit(name) and unit.lower() not in _NO_UNIT
        return f"{name.strip()} ({unit})" if has_unit else name

    return [named(*pair) for pair in zip(names, [*units, *[None] * len(names)], strict=False)]


def check_width(columns: int, label: str) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{label} has {columns:,} columns, and {MOST_COLUMNS:,} is the limit. "
            "Split it, or save it as a long table."
        )


def _check_header(header: Row, options: SourceOptions[HeaderT], label: str) -> None:
    cells = filled(header)
    check_width(len(header), label)
    fractions = [cell for cell in cells if is_numeric(cell) and not cell.isdigit()]
    if not known_names(header, options) and (fractions or all(map(is_numeric, cells))):
        raise InputError(
            f"{label} seems to have no header: its first row is {', '.join(cells[:6])[:120]}. "
            f"Name its {len(header)} columns with --names A,B,..."
        )


def is_note(row: Row, short: bool) -> bool:
    """Whether a row is a remark and not a firm. A `short` one has fewer cells than the header."""
    cells = filled(row)
    if not cells or not (row[0] or "").strip() or (len(cells) > 1 and not short):
        return False
    if _NOTE.match(cells[0]):
        return True
    return short and len(row) == 1 and " " in cells[0]
