"""Turning the numeric columns of a table on the GPU into float64, all in one launch."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cuda.addresses import WHOLE_TYPES, address_of, is_present, item_at, whole_at
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, kernel
from obligor_kernels.text.rows import Mask

NUMBER_TYPES = (*WHOLE_TYPES, np.dtype("f4"), np.dtype("f8"))
_FLOAT32, _FLOAT64 = len(WHOLE_TYPES), len(WHOLE_TYPES) + 1


class Numbers(NamedTuple):
    values: Array  # of one of `NUMBER_TYPES`, with rubbish where a value is absent
    present: Mask | None


def as_floats(backend: CudaBackend, columns: Sequence[Numbers]) -> Array:
    """Return a matrix with a row for each column, and with NaN for each absent value."""
    table = [
        (
            address_of(values),
            NUMBER_TYPES.index(values.dtype),
            *((address_of(present.bits), present.start) if present else (0, 0)),
        )
        for values, present in columns
    ]
    floats = backend.xp.empty((len(columns), rows := len(columns[0].values)))
    backend.launch_rows(_fill_floats, rows, backend.asarray(table, np.int64), floats)
    return floats


@kernel
def _fill_floats(table: Array, floats: Array) -> None:
    for column in range(len(table)):
        address, form, mask, first_bit = table[column]
        for row in range(cuda.grid(1), floats.shape[1], cuda.gridsize(1)):
            if not is_present(mask, first_bit + row):
                floats[column, row] = math.nan
            elif form == _FLOAT64:
                floats[column, row] = item_at(address, row, np.float64)
            elif form == _FLOAT32:
                floats[column, row] = item_at(address, row, np.float32)
            else:
                floats[column, row] = whole_at(address, form, row)
