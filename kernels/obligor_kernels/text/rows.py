"""Writing delimited rows, byte for byte as Arrow does."""

from collections.abc import Sequence
from typing import NamedTuple

from obligor_kernels.backend import Array, Backend, twin
from obligor_kernels.text.cells import Cells

# A column holds floats, text that goes as it is, or text whose quotes are doubled already.
FLOAT, BARE, QUOTED = range(3)
# A GPU also writes what it holds itself: integers, floats in which NaN stands for an empty cell,
# and text that nobody has searched for quotes and formulas.
WHOLE, RESULT, UNCHECKED = range(3, 6)
FORMULA_STARTERS = b"=+-@\t\r' \n"  # a spreadsheet may run a text that starts with one of these


class Mask(NamedTuple):
    """A validity mask of Arrow's kind on a GPU, with a bit for each value that is present."""

    bits: Array
    start: int  # the bit of the first value


class Column(NamedTuple):
    """One column to write. Its arrays lie on the host, or on the device that writes it."""

    kind: int
    values: Array | Cells
    present: Array | Mask | None  # of the values; only a GPU takes a `Mask`, or None for all
    codes: Array | None = None  # on a GPU: for each row, its position among the values

    @property
    def rows(self) -> int:
        if self.codes is not None:
            return len(self.codes)
        return len(self.values.bounds) - 1 if isinstance(self.values, Cells) else len(self.values)


class UnusualText(Exception):
    """Some `UNCHECKED` columns have a quote or a possible formula, so the host must spell them."""

    def __init__(self, positions: list[int]) -> None:
        self.positions = positions


@twin
def delimited_rows(backend: Backend, columns: Sequence[Column], delimiter: str) -> Array:
    """Return the bytes of the rows, with a line feed after each row."""
