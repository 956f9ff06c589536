"""Finding the table in a grid of cells: its header below any titles, and notes that are no rows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from obligor.errors import InputError
from obligor.tables.vocabulary import KNOWN_SPELLINGS, spelling

HEADER_SEARCH_ROWS = 50
MOST_COLUMNS = 20_000

Row = Sequence[str | None]

_NUMERIC = re.compile(r"[-+(]?[$€£]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?[%)]?")
_NOTE = re.compile(
    r"(?i)[#*©%]|```|(sources?|notes?|generated|exported|created|printed|copyright|end of)\b"
    r"|.*\w: |\(?\d+ (rows?|records?)\b|(\S+ ){6}"
)


def filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell and not cell.isspace()]


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def known_names(row: Row) -> int:
    return sum(spelling(cell) in KNOWN_SPELLINGS for cell in filled(row))


class Header(NamedTuple):
    names: list[str]
    body: int  # the position of the first row of data
    titles: list[str]  # what stood above it
    tickers: dict[str, tuple[str, str]]


def find_header(rows: Sequence[Row], given_names: Sequence[str], label: str) -> Header:
    if not any(map(filled, rows)):
        raise InputError(f"{label} is empty. Export or copy it again.")
    at = _header_position(rows)
    titles = [" ".join(cells) for row in rows[:at] if (cells := filled(row))]
    titles = [title for title in titles if not title.startswith("sep=")]
    names = [cell or "" for cell in rows[at]]
    while not names[-1].strip() and not any(filled(row[len(names) - 1 :]) for row in rows[at:]):
        names.pop()  # a delimiter at the end of each line
    if given_names:
        if len(given_names) != len(names):
            raise InputError(
                f"--names gives {len(given_names)} names, but {label} has {len(names)} columns."
            )
        has_header = not any(map(is_numeric, filled(names)))  # which the names then replace
        return Header(list(given_names), at + has_header, titles, {})
    # yfinance writes a row of fields and a row of tickers, in either order, and then "Date".
    stacked = {filled(row)[0]: row[1 : len(names)] for row in rows[at : at + 3] if filled(row)}
    if stacked.keys() in ({"Price", "Ticker", "Date"}, {"Price", "Ticker", "Datetime"}):
        pairs = zip(stacked["Price"], stacked["Ticker"], strict=True)
        tickers = {f"{field} {ticker}": (str(field), str(ticker)) for field, ticker in pairs}
        return Header(["date", *tickers], at + 3, titles, tickers)
    _check_header(names, label)
    return Header(names, at + 1, titles, {})


def _header_position(rows: Sequence[Row]) -> int:
    """The first row about as full as the fullest, unless a later one has more of our names."""
    rows = rows[:HEADER_SEARCH_ROWS]
    widths = [0 if (row and (row[0] or "").startswith("#")) else len(filled(row)) for row in rows]
    needed = max(min(2, max(widths)), max(widths) * 0.6)
    candidates = [at for at, width in enumerate(widths) if width >= needed]
    best = max(candidates, key=lambda at: known_names(rows[at]))
    return best if known_names(rows[best]) >= 2 else candidates[0]


def check_width(columns: int, label: str) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{label} has {columns:,} columns, and {MOST_COLUMNS:,} is the limit. "
            "Split it, or save it as a long table."
        )


def _check_header(header: Row, label: str) -> None:
    cells = filled(header)
    check_width(len(header), label)
    fractions = [cell for cell in cells if is_numeric(cell) and not cell.isdigit()]
    if not known_names(header) and (fractions or all(map(is_numeric, cells))):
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
