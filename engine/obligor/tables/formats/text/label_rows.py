"""The rows between a header and its data, which give each column's label, type, code or unit.

A firm may have words in place of all its numbers. So a row is left out only if it clearly describes
the columns, and in any doubt it stays a row of data.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from obligor.tables.formats.text.shapes import (
    Row,
    cell_at,
    filled,
    has_figure,
    is_figure,
    is_numeric,
    is_unit,
)
from obligor.tables.glossary import HeaderT, SourceOptions

MOST_ROWS = 4
SAMPLE_ROWS = 12

_DASHES = re.compile(r"[-–—=_:+ ]+")
_NO_UNIT = re.compile(rf"(?i)|{_DASHES.pattern}|x|#|ratio|number|p\.a\.|n/a")
_TYPE = re.compile(
    r"(?i)<?(str(ing)?|text|n?(var)?char(acter)?|chr|object|category|factor|bool(ean)?|logical"
    r"|(big|small|u)?int(eger)?|long|num(ber|eric)?|float|double|dbl|real|decimal"
    r"|date(time)?|timestamp) ?\d*(\([\d, ]+\))?>?"
)
_CODE = re.compile(r"[A-Za-z]+[_\d]\w*|\{.*\}")  # such as IQ_TOTAL_ASSETS, Q12 or some JSON
_EXCUSE = re.compile(
    r"(?i)#\w|(no(?!\.| of)|not|none|null|nan|n\.?[adm]|see|tb[acd]|pending|awaiting|missing"
    r"|unknown|unavailable|unrated|undisclosed|withheld|withdrawn|confidential)(\b|_)"
)
_KEY_WORDS = re.compile(
    r"id|identifier|key|code|name|number|symbol|ticker|label|description|mnemonic|variable"
    r"|date|period|company|firm|entity|borrower|obligor|customer|loan|global|unique|data|of|the"
)


class LabelRows(NamedTuple):
    names: list[str]  # the header's names, with the units that these rows give
    rows: int
    units_row: str
    notes: list[str]


def read_label_rows(
    names: list[str], rows: Sequence[Row], options: SourceOptions[HeaderT]
) -> LabelRows:
    """Read the rows of labels or units at the start of `rows`, which lie under the header."""
    units: dict[int, str] = {}
    count, units_rows, labels = 0, [], []
    for at, row in enumerate(rows[:-1][:MOST_ROWS]):
        cells = [cell_at(row, k) for k in range(len(names))]
        below = rows[at + 1 : at + 1 + SAMPLE_ROWS]
        if not any(cells) or any(is_numeric(cell) and not is_unit(cell) for cell in cells):
            break
        is_label_row = _is_label_row(cells, names, below, options)
        if _is_filler(filled(cells)):
            labels.append(", ".join(filled(cells)))
        elif _is_units_row(cells, below, is_label_row):
            units |= {k: unit for k, cell in enumerate(cells) if (unit := _as_unit(cell))}
            units_rows += filled(cells)
        elif is_label_row:
            said = (unit_in_label(*pair, options) for pair in zip(cells, names, strict=True))
            units = {k: unit for k, unit in enumerate(said) if unit} | units
            labels.append(", ".join(filled(cells)))
        else:
            break
        count += 1
    named = [with_unit(name, units.get(k, ""), options) for k, name in enumerate(names)]
    notes = [f"Left out a row of labels under the header: {text[:80]!r}." for text in labels]
    if labels and (changed := [new for new, old in zip(named, names, strict=True) if new != old]):
        notes.append(f"The rows under the header give units: {', '.join(changed)[:200]}.")
    return LabelRows(named, count, ", ".join(units_rows), notes)


def with_unit(name: str, unit: str, options: SourceOptions[HeaderT]) -> str:
    """Return the name with the unit in brackets, if the column is one that takes a unit.

    The unit is later read from the name, and stays with the name.
    """
    is_new = unit and f"({unit})" not in name
    return f"{name.strip()} ({unit})" if is_new and options.takes_unit(name) else name


def unit_in_label(label: str, name: str, options: SourceOptions[HeaderT]) -> str:
    """Return the unit that a label such as "Total assets, in EUR m" gives the column `name`."""

    def suits(text: str) -> bool:
        if options.knows(name):
            return options.knows(f"{name} ({text})")
        # In "Sales this year", "year" is not a unit.
        return is_unit(text) and text.lower() not in ("year", "month", "day")

    bracketed = re.findall(r"[(\[]([^()\[\]]+)[)\]]", label)
    words = re.sub(r"[(\[][^()\[\]]*[)\]]", " ", label).replace(",", " ").split()
    # The "12 m" of "Sales 12 m" is a period, and no unit.
    starts = [k for k in range(len(words))[-4:] if not (k and words[k - 1].isdigit())]
    # A unit may come first, as in "Months to run".
    first = [word for word in words[:1] if word == "%" or word.endswith("s")]
    candidates = [*bracketed, *(" ".join(words[k:]) for k in starts), *first]
    # A multiple that we do not know, as in "(INR lakh)", must not be lost.
    in_money = (text for text in bracketed if _is_odd_money(text))
    return next(filter(suits, candidates), next(in_money, ""))


def _is_odd_money(text: str) -> bool:
    words = text.split()
    return len(words) == 2 and not is_unit(text) and words[0].isupper() and is_unit(words[0])


def _as_unit(cell: str) -> str:
    unit = cell.strip(" ()[]")
    says_nothing = _NO_UNIT.fullmatch(unit) or _TYPE.fullmatch(cell)
    return "" if says_nothing and not is_unit(unit) else unit


def _is_filler(cells: list[str]) -> bool:
    """Return whether the cells are all dashes, or all names of types."""
    if all(map(_DASHES.fullmatch, cells)):
        return True
    return len(cells) > 1 and all(map(_TYPE.fullmatch, cells)) and not all(map(is_unit, cells))


def _is_units_row(cells: list[str], below: Sequence[Row], is_label_row: bool) -> bool:
    """Return whether the row has a unit above a column of numbers.

    In a row of labels, most cells above numbers must be units, as one word such as "Year" is not
    enough.
    """
    above_numbers = [
        is_unit(cell)
        for k, cell in enumerate(cells)
        if _as_unit(cell) and any(is_figure(cell_at(row, k)) for row in below)
    ]
    return sum(above_numbers) > (len(above_numbers) / 2 if is_label_row else 0)


def _is_label_row(
    cells: list[str], names: list[str], below: Sequence[Row], options: SourceOptions[HeaderT]
) -> bool:
    """Return whether the row holds labels that describe the columns.

    Such a row has distinct words above most numeric columns, and does not look like data.
    """
    data = list(filter(has_figure, below))
    columns = [[cell_at(row, k) for row in data] for k in range(len(names))]
    numeric = [
        k
        for k, column in enumerate(columns)
        if _holds_figures(column) and not options.holds_codes(names[k])
    ]
    words = {k: cells[k] for k in numeric if not _NO_UNIT.fullmatch(cells[k])}
    is_like_data = (
        has_figure([cell for cell in cells if not is_unit(cell)])
        or any(map(_EXCUSE.match, words.values()))
        or any(_as_unit(cell) and cell in columns[k] for k, cell in enumerate(cells))
    )
    if is_like_data or len(filled(cells)) < 2 or len(set(words.values())) <= len(numeric) / 2:
        return False
    return (
        any(options.knows(cell) or _echoes(cell, names[k]) for k, cell in words.items())
        or any(map(_names_a_key, cells, names))
        or (len(words) > 1 and all(map(_CODE.fullmatch, words.values())))
    )


def _holds_figures(column: list[str]) -> bool:
    cells = [cell for cell in column if not (_NO_UNIT.fullmatch(cell) or _EXCUSE.match(cell))]
    return sum(map(is_figure, cells)) > len(cells) / 2


def _echoes(label: str, name: str) -> bool:
    """Return whether a word of the label starts with a word of the name.

    For example, "volatility" echoes "vol".
    """
    stems = tuple(word for word in _words(name) if len(word) > 2)
    return any(word.startswith(stems) or [word] == _words(name) for word in _words(label))


def _names_a_key(label: str, name: str) -> bool:
    """Return whether a label, such as "Company name", has only words that describe a key column.

    Such a label cannot be a firm's name.
    """
    words = _words(label)
    return bool(words) and all(_KEY_WORDS.fullmatch(w) or w in _words(name) for w in words)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold())
