"""Reading, computing and writing at the same time, each on several threads, and all in order."""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_THREADS = 16  # of one stage; each holds a batch, and more would only wait for the GIL
POLL_SECONDS = 0.2  # once polars is imported, Ctrl-C does not end a wait that has no time-out


class Backlog:
    """Work on threads, whose results are taken in the order in which it was added."""

    def __init__(self, threads: int) -> None:
        self._threads = min(threads, MOST_THREADS)
        self._pool = ThreadPoolExecutor(self._threads, "obligor-table")
        self._waiting: deque[Future[Any]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def add(self, work: Callable[[Item], Result], item: Item) -> list[Result]:
        """Return the oldest result if all threads are taken. A single thread is the caller's."""
        if self._threads == 1:
            return [work(item)]
        self._waiting.append(self._pool.submit(work, item))
        return [self._waiting.popleft().result()] if len(self._waiting) > self._threads else []

    def rest(self) -> Iterator[Any]:
        while self._waiting:
            yield self._waiting.popleft().result()


def for_one_stage(cores: int) -> int:
    """Other stages run beside it, and more threads than cores only empty the caches."""
    return (cores + 1) // 2


def in_order(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[Result, None, None]:
    """`map` on threads, which draws no more items than it has threads for."""
    with Backlog(threads) as backlog:
        for item in items:
            yield from backlog.add(work, item)
        yield from backlog.rest()


def read_ahead(
    items: Generator[Item, None, None], interrupt: Callable[[], None] = lambda: None
) -> Generator[Item, None, None]:
    """Yield the items, while another thread makes the next one.

    If the caller stops early, `interrupt` is called, lest that thread go on waiting.
    """
    with contextlib.closing(items), ThreadPoolExecutor(1, "obligor-read") as reader:
        try:
            reading = reader.submit(next, items, None)
            while (item := _awaited(reading)) is not None:
                reading = reader.submit(next, items, None)
                yield item
        except BaseException:
            interrupt()
            raise


@contextlib.contextmanager
def written_behind(write: Callable[[Item], None]) -> Iterator[Callable[[Item], None]]:
    """Give a function that has another thread `write` its item. The block waits for the last."""
    writes: deque[Future[None]] = deque()

    def write_later(item: Item) -> None:
        # One write waits behind the one under way, so the slowest stage is never idle.
        writes.append(writer.submit(write, item))
        if len(writes) > 1:
            writes.popleft().result()

    with ThreadPoolExecutor(1, "obligor-write") as writer:
        yield write_later
        for pending in writes:
            pending.result()


def _awaited(future: Future[Result]) -> Result:
    try:
        while not wait([future], POLL_SECONDS).done:
            pass
        return future.result()
    finally:
        del future  # or its error's traceback would hold it, and with it a batch, in a circle
