"""Counts over a batch, in NumPy, whose own loops already run at the speed of memory here."""

from collections.abc import Sequence

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.tally import Census, Question


def take_census(
    backend: CpuBackend, codes: Sequence[Array], pds: Sequence[Array], question: Question
) -> Census:
    (sizes, edges, highest, bar), pd = question, pds[0]
    rows = np.flatnonzero(pd > bar)
    if len(rows) > highest:
        rows = rows[pd[rows] >= np.partition(pd[rows], -highest)[-highest]]
    rows = rows[np.argsort(-pd[rows], kind="stable")[:highest]]
    return Census(
        [np.bincount(column, minlength=size) for column, size in zip(codes, sizes, strict=True)],
        np.array([np.count_nonzero(pd >= edge) for edge in edges]),
        np.array([np.fmax(column, 0.0).sum() for column in pds]),
        rows,
        pd[rows],
    )
