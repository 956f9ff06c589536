"""Reading, computing and writing at the same time, each on several threads, and all in order."""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Self, TypeVar

from obligor_kernels.backend import THREAD_SETUPS

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_THREADS = 16  # of one stage; each holds a batch, and more would only wait for the GIL
MOST_BYTES = 1 << 30  # in the items of one backlog, unless it has only two
POLL_SECONDS = 0.2  # once polars is imported, Ctrl-C does not end a wait that has no time-out


def thread_pool(threads: int, name: str) -> ThreadPoolExecutor:
    """Return a pool whose threads give a GPU their work in order with the caller's."""
    setups = [make() for make in list(THREAD_SETUPS)]

    def set_up() -> None:
        for setup in setups:
            setup()

    return ThreadPoolExecutor(threads, f"obligor-{name}", set_up)


class Backlog:
    """Work on threads, whose results are taken in the order in which the work was added."""

    def __init__(self, threads: int) -> None:
        self._threads = min(threads, MOST_THREADS)
        self._pool = thread_pool(self._threads, "table")
        self._waiting: deque[tuple[Future[Any], int]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def add(self, work: Callable[[Item], Result], item: Item, size: int = 0) -> list[Result]:
        """Start the work on an item of `size` bytes, and return the results that must make room.

        A backlog of one thread does the work on the caller's thread.
        """
        if self._threads == 1:
            return [work(item)]
        self._waiting.append((self._pool.submit(work, item), size))
        results = []
        while self._is_overfull:
            results.append(self._oldest_result())
        return results

    def rest(self) -> Iterator[Any]:
        while self._waiting:
            yield self._oldest_result()

    def _oldest_result(self) -> Any:
        return self._waiting.popleft()[0].result()

    @property
    def _is_overfull(self) -> bool:
        count, size = len(self._waiting), sum(size for _, size in self._waiting)
        return count > self._threads or (count > 1 and size > MOST_BYTES)


def for_one_stage(cores: int) -> int:
    """Return the threads for one of several stages. More threads would only empty the caches."""
    return (cores + 1) // 2


def in_order(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Generator[Result, None, None]:
    """Yield `work(item)` for each item, and draw no more items than there are threads for."""
    with Backlog(threads) as backlog:
        for item in items:
            yield from backlog.add(work, item)
        yield from backlog.rest()


def read_ahead(
    items: Generator[Item, None, None], interrupt: Callable[[], None] = lambda: None
) -> Generator[Item, None, None]:
    """Yield the items, while another thread makes the next one.

    If the caller stops early, `interrupt` is called, so that the other thread stops waiting.
    """
    with contextlib.closing(items), thread_pool(1, "read") as reader:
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
    """Yield a function that has another thread `write` an item. Wait for all writes on exit."""
    writes: deque[Future[None]] = deque()

    def write_later(item: Item) -> None:
        # One write waits behind the one under way, so the slowest stage is never idle.
        writes.append(writer.submit(write, item))
        if len(writes) > 1:
            writes.popleft().result()

    with thread_pool(1, "write") as writer:
        yield write_later
        for pending in writes:
            pending.result()


def _awaited(future: Future[Result]) -> Result:
    try:
        while not wait([future], POLL_SECONDS).done:
            pass
        return future.result()
    finally:
        del future  # or else its error's traceback would keep it, and a batch, in a cycle
