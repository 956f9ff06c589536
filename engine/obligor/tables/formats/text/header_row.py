"""Finding the table in a grid of cells: the header below any titles, and notes among the rows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from obligor.errors import InputError
from obligor.tables.formats.text.label_rows import read_label_rows
from obligor.tables.formats.text.shapes import Row as Row
from obligor.tables.formats.text.shapes import cell_at, has_figure, is_figure, is_numeric
from obligor.tables.formats.text.shapes import filled as filled
from obligor.tables.glossary import HeaderT, SourceOptions
from obligor.tables.values.dates import looks_like_dates

HEADER_SEARCH_ROWS = 50
MOST_COLUMNS = 20_000

_NOTE = re.compile(
    r"(?i)[#*©%]|```|(sources?|notes?|generated|exported|created|printed|copyright|end of)\b"
    r"|.*\w: |\(?\d+ (rows?|records?)\b|(\S+ ){6}"
)


def known_names(row: Row, options: SourceOptions[HeaderT]) -> int:
    return sum(map(options.knows, filled(row)))


def heading_names(rows: Sequence[Row], at: int, options: SourceOptions[HeaderT]) -> int:
    """Count the known names in a row that can head their column.

    The name of a numeric column counts only with numbers under it, since AT is also a country and
    Cash a kind of collateral.
    """
    below = rows[at + 1 : at + 1 + HEADER_SEARCH_ROWS]
    return sum(
        not options.takes_unit(name) or any(is_figure(cell_at(row, k)) for row in below)
        for k, name in enumerate(rows[at])
        if name and options.knows(name.strip())
    )


class Header(NamedTuple):
    names: list[str]
    body: int  # the position of the first row of data
    titles: Sequence[str] = ()  # the lines above the header
    units_row: str = ""  # the text of the row of units under the header, if any
    notes: Sequence[str] = ()  # notes for the user on other rows that were left out


def find_header(rows: Sequence[Row], options: SourceOptions[HeaderT], label: str) -> Header:
    if not any(map(filled, rows)):
        raise InputError(f"{label} is empty. Export or copy it again.")
    if stacked := _stacked_header(rows):
        return stacked
    at = header_position(rows, options)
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
        # The first row is data, and not a header for the names to replace.
        if any(map(is_numeric, filled(names))):
            return Header(list(options.names), at, titles)
        names = list(options.names)
    else:
        _check_header(names, options, label)
    under = read_label_rows(names, rows[at + 1 :], options)
    return Header(under.names, at + 1 + under.rows, titles, under.units_row, under.notes)


def _used_width(row: Row) -> int:
    return next((width for width in range(len(row), 0, -1) if (row[width - 1] or "").strip()), 0)


def _stacked_header(rows: Sequence[Row]) -> Header | None:
    """Return the header of a file that yfinance wrote, or None for any other file.

    yfinance writes a row of fields and a row of tickers, in either order, and then "Date".
    The returned names are those that pandas gives such columns in Parquet.
    """
    stacked = {filled(row)[0]: row[1 : _used_width(row)] for row in rows[:3] if filled(row)}
    if stacked.keys() not in ({"Price", "Ticker", "Date"}, {"Price", "Ticker", "Datetime"}):
        return None
    pairs = zip(stacked["Price"], stacked["Ticker"], strict=False)
    return Header(["date", *(str((str(field), str(ticker))) for field, ticker in pairs)], 3)


def header_position(rows: Sequence[Row], options: SourceOptions[HeaderT]) -> int:
    """Return the position of the header among the rows.

    The header is the first row that is about as full as the fullest, or a later one with more known
    names.
    """
    head, rows = rows, rows[:HEADER_SEARCH_ROWS]
    remarks = [bool(row) and re.match(r"#.", (row[0] or "").strip()) is not None for row in rows]
    widths = [
        0 if is_remark and known_names(row, options) < 2 else _width_as_header(row)
        for row, is_remark in zip(rows, remarks, strict=True)
    ]
    if max(widths) == 2 and _used_width(rows[0]) == 2 and _heads_one_series(rows):
        return 0
    needed = max(min(2, max(widths)), max(widths) * 0.6)
    candidates = [at for at, width in enumerate(widths) if width >= needed]
    known, fullest_in_words = dict.fromkeys(candidates, 0), 0
    for at in candidates:
        # A row with a number is data if a row of words above it can name all its cells.
        if not has_figure(rows[at]):
            fullest_in_words = max(fullest_in_words, widths[at])
        elif widths[at] <= fullest_in_words:
            continue
        known[at] = heading_names(head, at, options)
    best = max(candidates, key=lambda at: (known[at], not remarks[at]))
    return best if known[best] >= 2 else next((at for at in candidates if filled(rows[at])), 0)


def _width_as_header(row: Row) -> int:
    """Count a row's filled cells, and the empty corner cell of a financial statement's header."""
    width = len(filled(row))
    return width + 1 if _heads_dates(row) else width


def _heads_one_series(rows: Sequence[Row]) -> bool:
    """Return whether the first row heads one dated series, with an empty cell above the dates."""
    below = next((row for row in rows[1:] if len(filled(row)) == 2), None)
    if rows[0][0] or not below:
        return False
    return is_numeric(filled(below)[1]) and bool(re.search(r"\d{4}", below[0] or ""))


def _heads_dates(row: Row) -> bool:
    """Return whether a row starts with an empty cell and then a date.

    The header of a financial statement does so, as it has no name for the column of items.
    """
    return len(row) > 1 and not row[0] and looks_like_dates(pa.array([row[1]], pa.string()))


def check_width(columns: int, label: str) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{label} has {columns:,} columns, and {MOST_COLUMNS:,} is the limit. "
            "Split it, or save it as a long table."
        )


def _check_header(header: Row, options: SourceOptions[HeaderT], label: str) -> None:
    cells = filled(header)
    check_width(len(header), label)
    if len(cells) > 1 and all(_heads_dates([None, cell]) for cell in cells[1:]):
        return  # a statement has a column for each date
    fractions = [cell for cell in cells if is_numeric(cell) and not cell.isdigit()]
    if not known_names(header, options) and (fractions or all(map(is_numeric, cells))):
        raise InputError(
            f"{label} seems to have no header: its first row is {', '.join(cells[:6])[:120]}. "
            f"Name its {len(header)} columns with --names A,B,..."
        )


def is_note(row: Row, short: bool, may_be_cut: bool = False) -> bool:
    """Return whether a row is a remark and not a firm.

    A `short` row has fewer cells than the header. If it `may_be_cut`, a few words are not enough,
    as they may be the start of a firm's name.
    """
    cells = filled(row)
    if not cells or not (row[0] or "").strip() or (len(cells) > 1 and not short):
        return False
    if _NOTE.match(cells[0]):
        return True
    return short and not may_be_cut and len(row) == 1 and " " in cells[0]
