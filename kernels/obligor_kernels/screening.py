"""Holding every row of a batch to the bounds of many checks, on either backend."""

from collections.abc import Sequence
from typing import NamedTuple

from obligor_kernels.backend import Array, Backend, Pending, twin
from obligor_kernels.formulas.screening import Limits

NEVER = -1  # in place of a verdict: no row is marked


class Trial(NamedTuple):
    """One check of one batch. An array of one value serves all rows."""

    top: Array
    first: Array
    second: Array
    limits: Limits
    marks_at: int  # the verdict at which a row is marked
    label: int

    def head(self, rows: int) -> "Trial":
        return self._replace(
            top=self.top[:rows], first=self.first[:rows], second=self.second[:rows]
        )


@twin
def screen_rows(
    backend: Backend, trials: Sequence[Trial], rows: int
) -> tuple[Array | None, Pending]:
    """Return the label of the first trial that marks each row, or -1; and what was counted.

    None stands for a batch in which it is known that no row is marked. The counts are two
    matrices with a row for each trial and a column for each verdict: the number of rows with that
    verdict, and the first of them. The first row is not kept for `COUNTED`.
    """
    raise NotImplementedError
