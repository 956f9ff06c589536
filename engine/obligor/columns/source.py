"""An input whose columns are read with the vocabulary of credit."""

from typing import TypeAlias

from obligor.columns.columns import Columns
from obligor.columns.options import ReadOptions
from obligor.tables import source

Source: TypeAlias = source.Source[Columns]


def options_of(opened: Source) -> ReadOptions:
    """Return the options that an input was opened with."""
    assert isinstance(opened.options, ReadOptions)
    return opened.options
