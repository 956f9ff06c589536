"""Checks on a vector of rows at a time. Nearly all vectors pass, and are only counted."""

from collections.abc import Sequence

import numpy as np

from obligor_kernels.backend import Array, Pending
from obligor_kernels.cpu.backend import ROWS_PER_TASK, CpuBackend
from obligor_kernels.cpu.columns import read_rows
from obligor_kernels.cpu.compiler import cpu_loop
from obligor_kernels.cpu.lanes import DOUBLES, any_set, as_bits, count_set, first_set, lane_numbers
from obligor_kernels.formulas.screening import COUNTED, VERDICTS, Limits, figure_of, verdicts_on
from obligor_kernels.screening import Trial


def screen_rows(
    backend: CpuBackend, trials: Sequence[Trial], rows: int
) -> tuple[Array | None, Pending]:
    labels, shape, found = np.full(rows, -1, np.int16), (len(trials), VERDICTS), []
    terms = [[backend.asarray(term) for term in trial[:3]] for trial in trials]

    def task(start: int, stop: int) -> None:
        counts, firsts = np.zeros(shape, np.int64), np.full(shape, rows - start)
        for trial, own, *results in zip(trials, terms, counts, firsts, strict=True):
            top, first, second = (term[start:stop] if len(term) > 1 else term for term in own)
            limits, marks_at, label = trial[3:]
            lows, highs = zip(*limits[:4], strict=True)
            tightest = limits._replace(typical=(max(lows), min(highs)))
            marks = marks_at, label, labels[start:stop]
            _screen(top, first, second, limits, tightest, *marks, *results)
        found.append((counts, firsts + start))

    backend.run(task, rows, ROWS_PER_TASK)
    all_counts, all_firsts = zip(*found, strict=True)
    counts, firsts = np.sum(all_counts, axis=0), np.min(all_firsts, axis=0)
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
    tightest: Limits,
    marks_at: int,
    label: int,
    labels: Array,
    counts: Array,
    firsts: Array,
) -> None:
    rows, counted, has_bottom = len(labels), 0, len(first) > 1 or first[0] + second[0] != 1
    for row in range(0, rows, DOUBLES):
        figure = read_rows(top, row)
        if has_bottom or limits.drops_sign:
            figure = figure_of(figure, read_rows(first, row), read_rows(second, row), limits)
        counts_at_all, is_outside_any, _, _, _ = verdicts_on(figure, tightest)
        exists = lane_numbers(figure) < rows - row
        counted += count_set((counts_at_all & exists) if row + DOUBLES > rows else counts_at_all)
        if not any_set(is_outside_any):
            continue
        verdicts = verdicts_on(figure, limits)
        for verdict in range(1, VERDICTS):
            found = verdicts[verdict] & exists
            if any_set(found):
                counts[verdict] += count_set(found)
                firsts[verdict] = min(firsts[verdict], row + first_set(found))
                bits = as_bits(found) if verdict == marks_at else 0
                for lane in range(DOUBLES if bits else 0):
                    if ((bits >> lane) & 1) and labels[row + lane] < 0:
                        labels[row + lane] = label
    counts[COUNTED] = counted
