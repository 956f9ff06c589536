"""Finding the table in a grid of cells: its header below any titles, and notes that are no rows."""

import re
from collections.abc import Sequence

from obligor.errors import InputError
from obligor.tables.vocabulary import KNOWN_SPELLINGS, spelling

HEADER_SEARCH_ROWS = 50
MOST_COLUMNS = 20_000

Row = Sequence[str | None]

_NUMERIC = re.compile(r"[-+(]?[$€£]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?[%)]?")
_NOTE = re.compile(
    r"(?i)[#*©]|(sources?|notes?|generated|exported|created|printed|copyright|end of)\b"
    r"|.*\w: |\(?\d+ (rows?|records?)\b|(\S+ ){6}"
)


def filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell and not cell.isspace()]


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def known_names(row: Row) -> int:
    return sum(spelling(cell) in KNOWN_SPELLINGS for cell in filled(row))


def header_position(rows: Sequence[Row]) -> int:
    """The first row about as full as the fullest, unless a later one has more of our names."""
    rows = rows[:HEADER_SEARCH_ROWS]
    widths = [0 if (row and (row[0] or "").startswith("#")) else len(filled(row)) for row in rows]
    needed = max(min(2, max(widths)), max(widths) * 0.6)
    candidates = [at for at, width in enumerate(widths) if width >= needed]
    best = max(candidates, key=lambda at: known_names(rows[at]))
    return best if known_names(rows[best]) >= 2 else candidates[0]


def check_header(header: Row, label: str) -> None:
    cells = filled(header)
    if len(header) > MOST_COLUMNS:
        raise InputError(
            f"{label} has {len(header):,} columns, and {MOST_COLUMNS:,} is the limit. "
            "Split it, or save it as a long table."
        )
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
