"""An input whose columns are read with the vocabulary of credit."""

from typing import TypeAlias

from obligor.columns.columns import Columns
from obligor.tables import source

Source: TypeAlias = source.Source[Columns]
