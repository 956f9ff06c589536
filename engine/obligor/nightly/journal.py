"""The log of a night's events, and the time that each of its stages takes."""

import contextlib
import datetime
import time
from collections.abc import Callable, Iterator
from typing import Any

Log = Callable[[dict[str, Any]], None]


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat()


class Journal:
    def __init__(self, as_of: str | None, log: Log | None) -> None:
        self.as_of, self._log, self.started = as_of, log, now()
        self.seconds: dict[str, float] = {}
        self._stage: str | None = None

    def tell(self, event: str, **details: Any) -> None:
        if self._log:
            self._log({"time": now(), "as_of": self.as_of, "event": event, **details})

    def tell_parts(self, done: int, total: int) -> None:
        self.tell("parts", stage=self._stage, done=done, total=total)

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self._stage, started = name, time.perf_counter()
        yield
        self.seconds[name] = time.perf_counter() - started
        self.tell("stage", stage=name, seconds=self.seconds[name])
