"""Which of an input's columns can be features."""

from collections.abc import Sequence

import pyarrow as pa

from obligor.models.ratios import RATIOS, SEVEN
from obligor.tables.batch import Batch, decoded, is_text
from obligor.tables.columns import Columns
from obligor.tables.vocabulary import Content, is_identifier


def available_ratios(columns: Columns, among: Sequence[str] = tuple(SEVEN)) -> list[str]:
    return [n for n in among if columns.find(n) or all(map(columns.find, RATIOS[n].items))]


def numeric_columns(columns: Columns, batch: Batch, apart: Sequence[str | None]) -> list[str]:
    """Those that hold numbers, are no identifier, date or label, and are not in `apart`."""
    return [
        name
        for name in columns.names
        if name not in apart
        and columns.content_of(name) in (Content.NUMBER, None)
        and not is_identifier(name)
        and not name.startswith(("column_", "__index_level", "Unnamed: "))  # a saved row number
        and holds_numbers(batch, name)
    ]


def holds_numbers(batch: Batch, name: str) -> bool:
    column = decoded(batch.column(name))
    if pa.types.is_temporal(column.type) or pa.types.is_nested(column.type):
        return False
    values = batch.number_reader(name, False).read(column)[0] if is_text(column.type) else column
    # A few stray words make a column text, but it is still one of numbers.
    return bool(len(values) - values.null_count > (len(column) - column.null_count) / 2)
