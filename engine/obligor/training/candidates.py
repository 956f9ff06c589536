"""Which of an input's columns can be features."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from obligor.columns.columns import Columns
from obligor.columns.vocabulary import is_identifier
from obligor.models.ratios import RATIOS, SEVEN
from obligor.tables.batch import Batch, decoded, is_text
from obligor.tables.glossary import Content
from obligor.tables.values.labels import as_truths
from obligor.tables.values.numbers import NumberReader

FEWEST_IDENTIFIERS = 50


def available_ratios(columns: Columns, among: Sequence[str] = tuple(SEVEN)) -> list[str]:
    return [n for n in among if columns.find(n) or all(map(columns.find, RATIOS[n].items))]


def numeric_columns(columns: Columns, batch: Batch, apart: Sequence[str | None]) -> list[str]:
    """Return the columns of numbers, except identifiers, dates, labels and those in `apart`.

    Identifiers, dates and labels are recognised by their names.
    """
    return [
        name
        for name in columns.names
        if name not in apart
        and columns.content_of(name) in (Content.NUMBER, None)
        and not is_identifier(name)
        and not name.startswith(("column_", "__index_level", "Unnamed: "))  # a saved row number
        and holds_numbers(batch, name)
    ]


def looks_like_identifier(values: np.ndarray, years: np.ndarray) -> bool:
    """Return whether `values` look like identifiers and not like measurements.

    Identifiers are whole numbers that are serial or all have the same number of digits, and that
    hardly any two rows of a year share.
    """
    if (
        len(values) < FEWEST_IDENTIFIERS
        or not (values[:FEWEST_IDENTIFIERS] == values[:FEWEST_IDENTIFIERS].round()).all()
    ):
        return False
    if not ((values == values.round()) & (values >= 0) & np.isfinite(values)).all():
        return False
    distinct = np.unique(values)
    is_serial = np.ptp(distinct) < 2 * len(distinct)
    is_as_long = distinct[0] >= 1000 and len({len(f"{end:.0f}") for end in distinct[[0, -1]]}) == 1
    pairs = len(np.unique(values + 1j * np.nan_to_num(years)))
    is_many = len(distinct) >= FEWEST_IDENTIFIERS
    return bool(is_many and (is_serial or is_as_long) and pairs > 0.99 * len(values))


def holds_numbers(batch: Batch, name: str) -> bool:
    column = decoded(batch.column(name))
    if pa.types.is_temporal(column.type) or pa.types.is_nested(column.type):
        return False
    if is_text(column.type) and as_truths(column) is not None:
        return True
    values = (
        NumberReader(name, batch.notation(name)).read(column)[0] if is_text(column.type) else column
    )
    # A few stray words give a column the type text, but it still counts as numbers.
    return bool(len(values) - values.null_count > (len(column) - column.null_count) / 2)
