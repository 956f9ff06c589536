"""Writing and hashing text on a GPU, a thread a row."""

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.runtime import cuda, device_function, kernel
from obligor_kernels.formulas.digits import powers_of_ten
from obligor_kernels.formulas.floats import FloatText, exponent_length, float_text, write_exponent
from obligor_kernels.formulas.hashing import mixed_in, scattered
from obligor_kernels.text.cells import LINE_FEED, MINUS, QUOTE, Cells
from obligor_kernels.text.rows import FLOAT, QUOTED, Table


def table_text(backend: CudaBackend, table: Table, delimiter: int) -> Array:
    """Digits are found twice, which saves room for the longest that each float could be."""
    xp, rows = backend.xp, table.present.shape[1]
    powers, lengths = backend.asarray(powers_of_ten(), np.int64), xp.zeros(rows + 1, np.int64)
    backend.launch_rows(_measure_rows, rows, table, powers, lengths[1:])
    starts = xp.cumsum(lengths)
    text = xp.empty(int(starts[-1]), np.uint8)
    backend.launch_rows(_write_rows, rows, table, delimiter, powers, starts, text)
    return text


def fill_hashes(backend: CudaBackend, cells: Cells, hashes: Array) -> None:
    backend.launch_rows(_hash_cells, len(hashes), cells, hashes)


@kernel
def _measure_rows(table: Table, powers: Array, lengths: Array) -> None:
    for row in range(cuda.grid(1), len(lengths), cuda.gridsize(1)):
        length = len(table.kinds)  # a delimiter or the line feed follows each cell
        for column in range(len(table.kinds)):
            kind, place = table.kinds[column], table.places[column]
            if not table.present[column, row]:
                continue
            if kind == FLOAT:
                found = float_text(table.floats[place, row], powers)
                length += found.minus + found.length + exponent_length(found.exponent)
            else:
                quotes = 2 if kind == QUOTED else 0
                length += table.bounds[place, row + 1] - table.bounds[place, row] + quotes
        lengths[row] = length


@kernel
def _write_rows(table: Table, delimiter: int, powers: Array, starts: Array, text: Array) -> None:
    for row in range(cuda.grid(1), len(starts) - 1, cuda.gridsize(1)):
        at = starts[row]
        for column in range(len(table.kinds)):
            kind, place = table.kinds[column], table.places[column]
            if table.present[column, row]:
                if kind == FLOAT:
                    at = _write_float(float_text(table.floats[place, row], powers), text, at)
                else:
                    cell = table.content[table.bounds[place, row] : table.bounds[place, row + 1]]
                    at = _write_cell(cell, 1 if kind == QUOTED else 0, text, at)
            text[at] = delimiter
            at += 1
        text[at - 1] = LINE_FEED


@device_function
def _write_cell(cell: Array, quotes: int, text: Array, at: int) -> int:
    if quotes:
        text[at] = text[at + 1 + len(cell)] = QUOTE
    for k in range(len(cell)):
        text[at + quotes + k] = cell[k]
    return at + len(cell) + 2 * quotes


@device_function
def _write_float(found: FloatText, text: Array, at: int) -> int:
    text[at] = MINUS  # if there is to be none, it is overwritten
    for k in range(found.length):
        word = found.start if k < 8 else found.middle if k < 16 else found.end
        text[at + found.minus + k] = word >> 8 * (k & 7) & 0xFF
    at += found.minus + found.length
    return write_exponent(found.exponent, text, at) if found.exponent else at


@kernel
def _hash_cells(cells: Cells, hashes: Array) -> None:
    for row in range(cuda.grid(1), len(hashes), cuda.gridsize(1)):
        total, stop = np.int64(0), cells.bounds[row + 1]
        for at in range(cells.bounds[row], stop, 8):
            word = np.int64(0)
            for k in range(min(8, stop - at)):
                word |= np.int64(cells.content[at + k]) << 8 * k
            total = mixed_in(total, word)
        hashes[row] = scattered(total)
