"""Running a database transaction on its own thread.

A driver that waits for its server does not respond to Ctrl-C, so the main thread must stay free.
"""

import contextlib
import threading
from collections.abc import Callable, Generator, Iterable
from queue import Empty, SimpleQueue
from typing import Any

import pyarrow as pa

from obligor.errors import ObligorError
from obligor.remote.database import Database
from obligor.system.threads import POLL_SECONDS

GRACE = 2.0  # seconds for a cancelled query to end; SQLite's cannot be cancelled


class Fetcher:
    def __init__(
        self,
        database: Database,
        label: str,
        read: Callable[[Any], Iterable[pa.Table]],
        writes: bool = False,
    ) -> None:
        """Prepare a transaction in which `read` takes a cursor and gives the tables.

        With `writes`, the changes are committed unless the fetcher is stopped.
        """
        self._writes = writes
        self._database, self._label, self._read = database, label, read
        self._arrived: SimpleQueue[pa.Table | BaseException | None] = SimpleQueue()
        self._room, self._is_stopped = threading.Semaphore(0), False
        self._cursor, self._cursor_lock = None, threading.Lock()

    def tables(self) -> Generator[pa.Table, None, None]:
        thread = threading.Thread(target=self._fetch, name="obligor-query", daemon=True)
        thread.start()
        try:
            while (arrived := self._next()) is not None:
                if isinstance(arrived, BaseException):
                    raise arrived
                self._room.release()
                yield arrived
        finally:
            self.stop()
            # Garbage collection may close this generator on the fetching thread itself.
            if thread is not threading.current_thread():
                thread.join(GRACE)

    def stop(self) -> None:
        """Cancel the query and end the wait for it. Any thread may call this method."""
        self._is_stopped = True
        self._room.release()
        self._arrived.put(ObligorError(f"{self._label} was cancelled."))
        # A failure to cancel must not hide the failure that is being reported.
        with self._cursor_lock, contextlib.suppress(Exception):
            if self._cursor is not None:
                self._cursor.adbc_cancel()

    def _next(self) -> pa.Table | BaseException | None:
        while True:
            with contextlib.suppress(Empty):
                return self._arrived.get(timeout=POLL_SECONDS)

    def _fetch(self) -> None:
        try:
            with self._database.cursor(self._label, writes=self._writes) as cursor:
                self._cursor = cursor
                try:
                    self._pass_on(cursor)
                finally:
                    with self._cursor_lock:
                        self._cursor = None
        except BaseException as error:  # noqa: BLE001 (`tables` raises it)
            self._arrived.put(error)
        self._arrived.put(None)

    def _pass_on(self, cursor: Any) -> None:
        for table in self._read(cursor):
            self._arrived.put(table)
            self._room.acquire()
            if self._is_stopped:
                break
        if self._is_stopped:
            raise ObligorError(f"{self._label} was cancelled.")
