"""Checks on a vector of rows at a time. Nearly all vectors pass, and are only counted."""

from collections.abc import Sequence

import numpy as np

from obligor_kernels.backend import Array, Pending
from obligor_kernels.cpu.backend import CpuBackend
from obligor_kernels.cpu.columns import read_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES, any_set, as_bits, count_set, first_set, lane_numbers
from obligor_kernels.formulas.screening import COUNTED, VERDICTS, Limits, figure_of, verdicts_on
from obligor_kernels.screening import Trial


def screen_rows(
    backend: CpuBackend, trials: Sequence[Trial], rows: int
) -> tuple[Array | None, Pending]:
    counts, firsts = (
        np.zeros((len(trials), VERDICTS), np.int64),
        np.full((len(trials), VERDICTS), rows),
    )
    labels = np.full(rows, -1, np.int16)
    for trial, own_counts, own_firsts in zip(trials, counts, firsts, strict=True):
        top, first, second = map(backend.asarray, trial[:3])
        limits, marks_at, label = trial[3:]
        _screen(top, first, second, limits, marks_at, label, labels, own_counts, own_firsts)
    is_marked = any(
        t.marks_at > 0 and own[t.marks_at] for t, own in zip(trials, counts, strict=True)
    )
    return labels if is_marked else None, backend.download(counts, firsts)


@cpu_loop
def _screen(
    top: Array,
    first: Array,
    second: Array,
    limits: Limits,
    marks_at: int,
    label: int,
    labels: Array,
    counts: Array,
    firsts: Array,
) -> None:
    rows, counted = len(labels), 0
    for row in range(0, rows, DOUBLES):
        figure = figure_of(
            read_rows(top, row), read_rows(first, row), read_rows(second, row), limits
        )
        verdicts, exists = verdicts_on(figure, limits), lane_numbers(figure) < rows - row
        counted += count_set(verdicts[COUNTED] & exists)
        if not any_set(verdicts[1] | verdicts[2] | verdicts[3] | verdicts[4]):
            continue
        for verdict in range(1, VERDICTS):
            found = verdicts[verdict] & exists
            if any_set(found):
                counts[verdict] += count_set(found)
                firsts[verdict] = min(firsts[verdict], row + first_set(found))
                bits = as_bits(found) if verdict == marks_at else 0
                for lane in range(DOUBLES if bits else 0):
                    if (bits >> lane) & 1 and labels[row + lane] < 0:
                        labels[row + lane] = label
    counts[COUNTED] = counted
