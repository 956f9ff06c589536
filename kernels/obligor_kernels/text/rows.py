"""Writing delimited rows, byte for byte as Arrow does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.text.cells import BLOCK, Cells

FLOAT, BARE, QUOTED = range(3)


class Column(NamedTuple):
    """On the host, or on the device that writes it."""

    kind: int
    values: Array | Cells  # quotes in a cell are doubled already
    present: Array


class Table(NamedTuple):
    """All columns in a few arrays, with a row for each."""

    kinds: Array
    places: Array  # of each column in `floats` or `bounds`
    present: Array
    floats: Array
    bounds: Array
    content: Array


def delimited_rows(backend: Backend, columns: Sequence[Column], delimiter: str) -> Array:
    return table_text(backend, _packed(backend, columns), ord(delimiter))


def _packed(backend: Backend, columns: Sequence[Column]) -> Table:
    xp, asarray = backend.xp, backend.asarray
    rows, kinds = len(columns[0].present), np.array([column.kind for column in columns])
    is_float = kinds == FLOAT
    places = np.where(is_float, is_float.cumsum(), (~is_float).cumsum()) - 1
    floats = xp.empty((int(is_float.sum()), rows))
    bounds = xp.empty((len(columns) - len(floats), rows + 1), np.int64)
    contents, size = [], 0
    for (kind, values, _), place in zip(columns, places.tolist(), strict=True):
        if kind == FLOAT:
            floats[place] = asarray(values)
        else:
            start, stop = int(values.bounds[0]), int(values.bounds[-1])
            xp.add(asarray(values.bounds, np.int64), size - start, out=bounds[place])
            contents.append(asarray(values.content[start:stop], np.uint8))
            size += stop - start
    content = xp.concatenate([*contents, xp.zeros(BLOCK, np.uint8)])
    present = xp.stack([asarray(column.present, bool) for column in columns])
    return Table(
        asarray(kinds, np.int64), asarray(places, np.int64), present, floats, bounds, content
    )


@twin
def table_text(backend: Backend, table: Table, delimiter: int) -> Array:
    """Its bytes, with a line feed after each row."""
