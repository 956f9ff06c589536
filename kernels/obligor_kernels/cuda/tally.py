"""Counts over a batch in one launch. Each block has its own, and the host adds these up."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from obligor_kernels.backend import Array
from obligor_kernels.cuda.addresses import address_of, item_at, whole_array, whole_at
from obligor_kernels.cuda.backend import CudaBackend
from obligor_kernels.cuda.blocks import WARP, WARPS, Best, best_in_block, sum_in_warp
from obligor_kernels.cuda.runtime import WIDE, cuda, device_function, wide_kernel
from obligor_kernels.tally import Census, Question

LEAST_ROWS, MOST_BLOCKS = 8 * WIDE, 128


class Counted(NamedTuple):
    rows: int
    codes: Any  # for each column: its address, its form, and where its counts start
    pds: Any  # the address of each column
    edges: Any  # of the bands, whose counts come last


class ByBlock(NamedTuple):
    counts: Any
    sums: Any  # also by warp
    rows: Any  # -1 where a block has no more
    pds: Any


def take_census(
    backend: CudaBackend, codes: Sequence[Array], pds: Sequence[Array], question: Question
) -> Census:
    (sizes, edges, highest, bar), rows, empty = question, len(pds[0]), backend.xp.empty
    starts = [0, *itertools.accumulate([*sizes, len(edges) + 1])]
    codes = [backend.asarray(column, column.dtype) for column in codes]
    pds = [backend.asarray(column) for column in pds]
    places = [(*whole_array(column), start) for column, start in zip(codes, starts, strict=False)]
    batch = Counted(
        rows,
        backend.asarray(np.reshape(places, (-1, 3)), np.int64),
        backend.asarray(list(map(address_of, pds)), np.int64),
        backend.asarray(edges),
    )
    blocks = min(-(-rows // LEAST_ROWS), MOST_BLOCKS)
    found = ByBlock(
        empty((blocks, starts[-1]), np.int32),
        empty((len(pds), blocks * WARPS)),
        empty((blocks, highest), np.int64),
        empty((blocks, highest)),
    )
    backend.launch(_census, blocks, batch, float(bar), found, threads=WIDE)
    found = ByBlock(*backend.download(*found)())
    *counts, bands = np.split(found.counts.sum(axis=0), starts[1:-1])
    top_rows, top_pds = found.rows[found.rows >= 0], found.pds[found.rows >= 0]
    order = np.lexsort((top_rows, -top_pds))[:highest]
    at_least = rows - np.cumsum(bands)[:-1]
    return Census(counts, at_least, found.sums.sum(axis=1), top_rows[order], top_pds[order])


@wide_kernel
def _census(batch: Counted, bar: float, found: ByBlock) -> None:
    block, thread = cuda.blockIdx.x, cuda.threadIdx.x
    own = range(cuda.grid(1), batch.rows, cuda.gridsize(1))
    for cell in range(thread, found.counts.shape[1], WIDE):
        found.counts[block, cell] = 0
    cuda.syncthreads()
    for column in range(len(batch.codes)):
        address, form, start = batch.codes[column]
        for row in own:
            cuda.atomic.add(found.counts, (block, start + whole_at(address, form, row)), 1)
    for row in own:
        cell, pd = found.counts.shape[1] - len(batch.edges) - 1, _pd(batch, 0, row)
        for edge in batch.edges:
            cell += 1 if pd >= edge else 0
        cuda.atomic.add(found.counts, (block, cell), 1)
    for column in range(len(batch.pds)):
        total = 0.0
        for row in own:
            pd = _pd(batch, column, row)
            total += pd if pd > 0.0 else 0.0
        total = sum_in_warp(total)
        if thread % WARP == 0:
            found.sums[column, cuda.grid(1) // WARP] = total
    last = Best(math.inf, -1, 0.0)
    for rank in range(found.rows.shape[1]):
        best = Best(bar, -1, 0.0)
        for row in own:
            pd = _pd(batch, 0, row)
            if pd > best.value and (pd < last.value or (pd == last.value and row > last.position)):
                best = Best(pd, row, 0.0)
        last = best_in_block(best, rank % 2)
        if thread == 0:
            found.rows[block, rank], found.pds[block, rank] = last.position, last.value


@device_function
def _pd(batch: Counted, column: int, row: int) -> Any:
    return item_at(batch.pds[column], row, np.float64)
