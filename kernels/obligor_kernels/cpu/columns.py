"""Reading and writing columns of any length a vector at a time."""

from typing import Any

from obligor_kernels.cpu.compiler import inlined
from obligor_kernels.cpu.lanes import DOUBLES
from obligor_kernels.cpu.memory import lane, load, repeat, store, with_lane
from obligor_kernels.formulas.primitives import Real


@inlined
def read_rows(column: Any, row: int) -> Real:
    """Return one vector of the column's values from `row` on.

    The last value fills any spare lanes, so a column of one value serves all rows.
    """
    if row + DOUBLES <= column.size:
        return load(column, row, DOUBLES)
    values = repeat(column[column.size - 1], DOUBLES)
    for index in range(column.size - 1 - row):
        values = with_lane(values, index, column[row + index])
    return values


@inlined
def write_rows(column: Any, row: int, values: Real) -> None:
    if row + DOUBLES <= column.size:
        store(column, row, values)
    else:
        for index in range(column.size - row):
            column[row + index] = lane(values, index)
