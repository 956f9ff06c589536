"""Reading, computing and writing at the same time, with one batch at each stage."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from obligor.tables.batch import Batch


def run_overlapped(
    batches: Iterator[Batch], compute: Callable[[Batch], Any], write: Callable[[Any], None]
) -> None:
    """`write(compute(batch))` for each batch, in order. A failure at any stage ends all three."""
    with (
        contextlib.closing(batches),  # type: ignore[type-var]
        ThreadPoolExecutor(1, "obligor-read") as reader,
        ThreadPoolExecutor(1, "obligor-write") as writer,
    ):
        reading = reader.submit(next, batches, None)
        writes: list[Future[None]] = []
        while (batch := reading.result()) is not None:
            reading = reader.submit(next, batches, None)
            # One write waits behind the one under way, so the slowest stage is never idle.
            writes.append(writer.submit(write, compute(batch)))
            if len(writes) > 1:
                writes.pop(0).result()
        for pending in writes:
            pending.result()
