"""The order between the emulated device's streams, and the faults of work that ignores it.

The emulator runs each kernel at once, so a missing event would never show in a result. Vector
clocks find it instead. A clock counts, for each stream, the operations that are known to be done.
Every use of an allocation is held against the clock of the stream that makes the use.

The rules are those of the CUDA Runtime API's chapter "Stream synchronization behavior".
"""

import itertools
import threading
import traceback
from collections import Counter, defaultdict
from dataclasses import dataclass, field

DEFAULT = "the default stream"
LEGACY, PER_THREAD = 1, 2  # CUDA's handles; 0 stands for the first


@dataclass
class Uses:
    """The latest operations on one allocation, each as a stream and its count of operations."""

    home: str  # a pool hands the memory out again on the stream that it was allocated on
    write: tuple[str, int]
    reads: dict[str, int] = field(default_factory=dict)


class Streams:
    def __init__(self):
        self.faults = []  # kept, since a C caller cannot carry an exception
        self._clocks, self._host = defaultdict(Counter), Counter()
        self._non_blocking, self._events, self._uses = set(), {}, {}
        self._late_copies = []
        self._thread, self._handles = threading.local(), itertools.count(10)
        self.lock = threading.RLock()  # the collector may free an array at any time

    def create(self, non_blocking=False):
        """Return the handle of a new stream or event."""
        handle = next(self._handles)
        if non_blocking:
            self._non_blocking.add(self._name(handle))
        return handle

    def run(self, handle, what, reads=(), writes=()):
        """Enter an operation that reads and writes these allocations."""
        with self.lock:
            stream, clock = self._next_on(handle)
            for allocation in {*reads, *writes} & self._uses.keys():
                uses, is_write = self._uses[allocation], allocation in writes
                if _is_after(uses.write, clock):
                    self._fault(f"{what} on {stream} uses what {uses.write[0]} has written")
                for read in list(uses.reads.items()) if is_write else ():
                    if _is_after(read, clock):
                        self._fault(f"{what} on {stream} overwrites what {read[0]} reads")
                if is_write:
                    uses.write, uses.reads = (stream, clock[stream]), {}
                else:
                    uses.reads[stream] = clock[stream]

    def copy_late(self, handle, copy):
        """Put off the copy that was entered last until some work is ordered after it."""
        with self.lock:
            stream = self._name(handle)
            self._late_copies.append(((stream, self._clocks[stream][stream]), copy))

    def catch_up(self, handle):
        """Make the copies that the next operation on this stream may rely on."""
        with self.lock:
            self._make_copies(self._clock_of(self._name(handle)))

    def allocated(self, allocation, handle):
        """Enter new memory as written, since a pool's last use of it may still be under way."""
        with self.lock:
            stream = self._name(handle)
            self._uses[allocation] = Uses(stream, (stream, self._clocks[stream][stream]))

    def freed(self, allocation):
        with self.lock:
            uses = self._uses.pop(allocation)
            self._make_copies(clock := self._clock_of(uses.home))
            for use in uses.write, *uses.reads.items():
                if _is_after(use, clock):
                    self._fault(f"memory goes back to {uses.home} while {use[0]} uses it")

    def record(self, event, handle):
        with self.lock:
            self._events[event] = self._clock_of(self._name(handle))

    def forget(self, event):
        self._events.pop(event, None)

    def is_done(self, event):
        """Return whether the host has waited for the event. Nothing finishes any sooner."""
        with self.lock:
            return self._events.get(event, Counter()) <= self._host

    def stream_waits(self, handle, event):
        with self.lock:
            self._clocks[self._name(handle)] |= self._events.get(event, Counter())

    def host_waits(self, *, handle=None, event=None):
        """Wait for a stream or an event, or else for the whole device."""
        with self.lock:
            if event is not None:
                clocks = [self._events.get(event, Counter())]
            elif handle is not None:
                clocks = [self._clock_of(self._name(handle))]
            else:
                clocks = list(self._clocks.values())
            for clock in clocks:
                self._host |= clock
            self._make_copies(self._host)

    def _name(self, handle):
        if handle == PER_THREAD:
            if not hasattr(self._thread, "stream"):
                name = f"{threading.current_thread().name} ({next(self._handles)})"
                self._thread.stream = f"the own stream of {name}"
            return self._thread.stream
        return f"stream {handle}" if handle and handle != LEGACY else DEFAULT

    def _clock_of(self, stream):
        """Return what the stream's next operation comes after.

        The default stream waits for every blocking stream, and every blocking stream for it.
        """
        clock = self._clocks[stream] | self._host
        if stream == DEFAULT:
            for other in self._clocks.keys() - self._non_blocking:
                clock |= self._clocks[other]
        elif stream not in self._non_blocking:
            clock |= self._clocks[DEFAULT]
        return clock

    def _next_on(self, handle):
        stream = self._name(handle)
        self._clocks[stream] = clock = self._clock_of(stream)
        clock[stream] += 1
        return stream, clock

    def _make_copies(self, clock):
        waiting, self._late_copies = self._late_copies, []
        for operation, copy in waiting:
            if _is_after(operation, clock):
                self._late_copies.append((operation, copy))
            else:
                copy()

    def _fault(self, what):
        frames = [frame for frame in traceback.extract_stack() if "obligor" in frame.filename]
        self.faults.append(
            f"{what}, with no event between\n{''.join(traceback.format_list(frames[-5:]))}"
        )


def _is_after(operation, clock):
    stream, count = operation
    return count > clock[stream]
