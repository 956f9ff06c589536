"""All checks of a batch in two launches: one gives the verdicts, and one counts them."""

from collections.abc import Sequence

import numpy as np

from obligor_kernels.backend import Array, Pending
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.blocks import WARP, sum_in_warp
from obligor_kernels.cuda.runtime import cuda, kernel
from obligor_kernels.formulas.screening import VERDICTS, figure_of, verdicts_on
from obligor_kernels.screening import Trial


def screen_rows(
    backend: CudaBackend, trials: Sequence[Trial], rows: int
) -> tuple[Array | None, Pending]:
    def judge(columns: Sequence[Sequence[Array]], bits: Array) -> None:
        for trial, (top, first, second), own in zip(trials, columns, bits, strict=True):
            verdicts = verdicts_on(figure_of(top, first, second, trial.limits), trial.limits)
            own[...] = sum(each.astype(np.uint8) * (1 << k) for k, each in enumerate(verdicts))

    bits = backend.xp.empty((len(trials), rows), np.uint8)
    backend.fused(judge, [(each.top, each.first, each.second) for each in trials], bits)
    start = np.zeros((3, len(trials), VERDICTS), np.int64)
    start[0, :, :2], start[2] = [(each.marks_at, each.label) for each in trials], rows
    marks, counts, firsts = backend.asarray(start, np.int64)
    labels = backend.xp.empty(rows, np.int16)
    backend.launch_rows(_count, rows, bits, marks, labels, counts, firsts)
    return labels, backend.download(counts, firsts)


@kernel
def _count(bits: Array, marks: Array, labels: Array, counts: Array, firsts: Array) -> None:
    own = range(cuda.grid(1), len(labels), cuda.gridsize(1))
    for row in own:
        labels[row] = -1
    for trial in range(len(bits)):
        for verdict in range(VERDICTS):
            found, first = 0.0, -1
            for row in own:
                if (bits[trial, row] >> verdict) & 1:
                    found, first = found + 1.0, row if first < 0 else first
                    if verdict == marks[trial, 0] and labels[row] < 0:
                        labels[row] = marks[trial, 1]
            if verdict and first >= 0:
                cuda.atomic.min(firsts, (trial, verdict), first)
            found = sum_in_warp(found)
            if found and cuda.threadIdx.x % WARP == 0:
                cuda.atomic.add(counts, (trial, verdict), int(found))
