"""All checks of a batch in one launch, which reads the batch's columns where they lie."""

from collections.abc import Sequence

import numpy as np

from obligor_kernels.backend import Array, Pending
from obligor_kernels.cuda.addresses import address_of, item_at
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.blocks import WARP, sum_in_warp
from obligor_kernels.cuda.runtime import cuda, device_function, kernel
from obligor_kernels.formulas.screening import VERDICTS, Limits, figure_of, verdicts_on
from obligor_kernels.screening import Trial


def screen_rows(
    backend: CudaBackend, trials: Sequence[Trial], rows: int
) -> tuple[Array | None, Pending]:
    operands = [[backend.asarray(a) for a in (t.top, t.first, t.second)] for t in trials]
    # Each operand has an address and a step, which is 0 if one value serves all rows.
    places = [[(address_of(a), 1 if len(a) > 1 else 0) for a in own] for own in operands]
    limits = [np.hstack(trial.limits) for trial in trials]
    start = np.zeros((3, len(trials), VERDICTS), np.int64)
    start[0, :, :2], start[2] = [(each.marks_at, each.label) for each in trials], rows
    marks, counts, firsts = backend.asarray(start, np.int64)
    tables = backend.asarray(places, np.int64), backend.asarray(limits), marks
    labels = backend.xp.empty(rows, np.int16)
    backend.launch_rows(_screen, rows, *tables, labels, counts, firsts)
    return labels, backend.download(counts, firsts)


@kernel
def _screen(
    places: Array, all_limits: Array, marks: Array, labels: Array, counts: Array, firsts: Array
) -> None:
    found, first = cuda.local.array(VERDICTS, np.float64), cuda.local.array(VERDICTS, np.int64)
    own = range(cuda.grid(1), len(labels), cuda.gridsize(1))
    for row in own:
        labels[row] = -1
    for trial in range(len(places)):
        limits, operands = _limits(all_limits[trial]), places[trial]
        for verdict in range(VERDICTS):
            found[verdict], first[verdict] = 0.0, len(labels)
        for row in own:
            top = _operand(operands, 0, row)
            figure = figure_of(top, _operand(operands, 1, row), _operand(operands, 2, row), limits)
            verdicts = verdicts_on(figure, limits)
            for verdict in range(VERDICTS):
                if verdicts[verdict]:
                    found[verdict], first[verdict] = found[verdict] + 1.0, min(first[verdict], row)
                    if verdict == marks[trial, 0] and labels[row] < 0:
                        labels[row] = marks[trial, 1]
        for verdict in range(VERDICTS):
            if verdict and found[verdict]:
                cuda.atomic.min(firsts, (trial, verdict), first[verdict])
            in_warp = sum_in_warp(found[verdict])
            if in_warp and cuda.threadIdx.x % WARP == 0:
                cuda.atomic.add(counts, (trial, verdict), int(in_warp))


@device_function
def _limits(flat: Array) -> Limits:
    """Return the limits that `np.hstack` has made a row of."""
    typical, usual = (flat[0], flat[1]), (flat[2], flat[3])
    utmost, believable = (flat[4], flat[5]), (flat[6], flat[7])
    return Limits(typical, usual, utmost, believable, flat[8], flat[9], flat[10] != 0.0)


@device_function
def _operand(operands: Array, which: int, row: int) -> float:
    value: float = item_at(operands[which, 0], operands[which, 1] * row, np.float64)
    return value
