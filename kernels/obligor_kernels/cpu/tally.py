"""Counts over a batch. NumPy's own loops are as quick as memory here."""

from collections.abc import Sequence

import numpy as np

from obligor_kernels.backend import Array, Pending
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


def first_flags(
    backend: CpuBackend, flags: Array, labels: Sequence[int]
) -> tuple[Array | None, Pending]:
    counts, firsts, found = np.array([*map(np.count_nonzero, flags)]), flags.argmax(axis=1), None
    if counts.any():
        found = np.full(flags.shape[1], -1, np.int16)
        for k in np.flatnonzero(counts)[::-1]:
            found[flags[k]] = labels[k]
    return found, backend.download(counts, firsts)
