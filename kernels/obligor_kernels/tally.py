"""What is counted of each batch's rows, on either backend."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obligor_kernels.backend import Array, Backend, twin


class Census(NamedTuple):
    """The counts and sums of one batch, on the host."""

    counts: list[np.ndarray]  # of each code, for each column of codes
    at_least: np.ndarray  # the rows whose PD reaches each edge
    sums: np.ndarray  # of each column of PDs
    rows: np.ndarray  # of the highest PDs, from the highest and then from the first
    pds: np.ndarray


class Question(NamedTuple):
    sizes: Sequence[int]  # how many codes each column may have
    edges: Sequence[float]
    highest: int  # how many PDs are wanted
    bar: float  # and what they must pass


@twin
def take_census(
    backend: Backend, codes: Sequence[Array], pds: Sequence[Array], question: Question
) -> Census:
    """Return the census of one or more rows.

    Edges and ranks go by the first column of `pds`. NaN counts nowhere.
    """
    raise NotImplementedError
