"""The emulated GPU: its memory, its kernels, and the count of all that it is asked to do."""

import contextlib
import ctypes
import mmap
import re
import threading
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tests.emulator.building import HERE, library
from tests.emulator.instructions import identifier
from tests.emulator.streams import Streams
from tests.emulator.translation import DYNAMIC_SHARED, GUARD_BYTES, Translation

MEMORY_BYTES, SHARED_BYTES = 4 << 30, 1 << 18
HISTORY_BYTES, PAGE_BITS, ONLY_READ = 16, 9, 1  # as in machine.c
WORK = ("instructions", "float64", "global_accesses", "barriers")
MAP_NORESERVE = 0x4000


class KernelFault(Exception):
    """What would be a wrong result or a crash on a GPU."""


class Kernel(NamedTuple):
    name: str  # without its module, if it is numba's
    entry: Any
    shared: list[tuple[int, int]]
    is_cupys: bool


@dataclass
class Counts:
    events: Counter = field(default_factory=Counter)  # launches, waits and bytes over the bus
    kernels: dict[str, Counter] = field(default_factory=lambda: defaultdict(Counter))


class Device:
    def __init__(self):
        self._machine = library((HERE / "machine.c").read_text(), mode=ctypes.RTLD_GLOBAL)
        self._memory, self._is_allocated = _reserved(MEMORY_BYTES), _reserved(MEMORY_BYTES)
        self._histories = [_reserved(HISTORY_BYTES * MEMORY_BYTES >> scale) for scale in range(4)]
        self.base = self._memory.ctypes.data
        self._words("memory")[0] = self.base
        self._words("is_allocated")[0] = self._is_allocated.ctypes.data
        self._words("histories", 4)[:] = [history.ctypes.data for history in self._histories]
        self._first_pages = _reserved(4 * MEMORY_BYTES >> PAGE_BITS).view(np.uint32)
        self._accesses = _reserved(MEMORY_BYTES >> PAGE_BITS)
        self._words("first_pages")[0] = self._first_pages.ctypes.data
        self._words("accesses")[0] = self._accesses.ctypes.data
        self._words("memory_bytes")[0], self._words("shared_bytes")[0] = MEMORY_BYTES, SHARED_BYTES
        self._top, self._sizes, self._freed = SHARED_BYTES, {}, defaultdict(list)
        self.streams = Streams()
        self.lock = self.streams.lock
        self.counts, self.executes = Counts(), True
        self.free_bytes = self.total_bytes = MEMORY_BYTES
        self._thread = threading.local()

    def _words(self, name, count=1):
        return (ctypes.c_uint64 * count).in_dll(self._machine, name)

    @contextlib.contextmanager
    def counting(self):
        self.counts = Counts()
        try:
            yield self.counts
        finally:
            self.counts = Counts()

    @contextlib.contextmanager
    def uncounted(self):
        """Leave out of the counts what this thread does, as a stand-in's own traffic must be."""
        before, self._thread.is_uncounted = self.is_uncounted, True
        try:
            yield
        finally:
            self._thread.is_uncounted = before

    @property
    def is_uncounted(self):
        return getattr(self._thread, "is_uncounted", False)

    def count(self, event, times=1):
        if not self.is_uncounted:
            self.counts.events[event] += times

    @contextlib.contextmanager
    def limited(self, free_bytes):
        """Make the device a small one, which has only so much memory left."""
        with self.lock:
            withheld = self.free_bytes - free_bytes
            self.free_bytes, self.total_bytes = free_bytes, self.total_bytes - withheld
        try:
            yield
        finally:
            with self.lock:
                self.free_bytes += withheld
                self.total_bytes += withheld

    def holds(self, address):
        return 0 <= address - self.base < MEMORY_BYTES

    def allocations(self, *addresses):
        """Return the allocation of each of these addresses that is on the device."""
        pages = [(address - self.base) >> PAGE_BITS for address in addresses if self.holds(address)]
        return self._first_pages[pages].tolist()

    def allocate(self, size, stream):
        """Return the address of exactly `size` bytes, which read as NaN and have a gap after."""
        with self.lock:
            if freed := self._freed[room := _room_for(size)]:
                start = freed.pop()
            elif self._top + room <= MEMORY_BYTES:
                start, self._top = self._top, self._top + room
            else:
                raise MemoryError(f"the emulated device has no {size:,} bytes free")
            self._sizes[start], first = size, start >> PAGE_BITS
            self._first_pages[first : (start + room) >> PAGE_BITS] = first
            self.free_bytes -= size
            self.streams.allocated(first, stream)
        self._memory[start : start + size], self._is_allocated[start : start + size] = 0xFF, 1
        return self.base + start

    def free(self, address):
        with self.lock:
            size = self._sizes.pop(start := address - self.base)
            self.streams.freed(start >> PAGE_BITS)
            self._is_allocated[start : start + size] = 0
            self._freed[_room_for(size)].append(start)
            self.free_bytes += size

    def kernel(self, ptx, name):
        translation = Translation(ptx)
        entry = ctypes.c_byte.in_dll(library(translation.source), f"entry{identifier(name)}")
        path = _python_path(name)
        short = ".".join(path[-2:]) if path else name
        return Kernel(short, ctypes.byref(entry), translation.shared, is_cupys=not path)

    def launch(self, kernel, sizes, dynamic_shared, parameters, stream):
        self.count("launches")
        if not self.executes:
            return
        if not all(sizes) or np.prod(sizes[3:]) > 1024:
            raise KernelFault(f"{kernel.name}: a grid and block of {sizes}")
        with self.lock:
            self.streams.catch_up(stream)
            self._is_allocated[:SHARED_BYTES] = 0
            for start, size in [*kernel.shared, (DYNAMIC_SHARED, dynamic_shared)]:
                self._is_allocated[start : start + size] = 1
            arguments = ctypes.c_void_p(parameters), (ctypes.c_uint32 * 6)(*sizes)
            if not self._machine.launch(kernel.entry, *arguments, not kernel.is_cupys):
                message = ctypes.string_at(self._words("message")).decode()
                raise KernelFault(f"{kernel.name}: {message}")
            self.streams.run(stream, kernel.name, *self._reads_and_writes())
            done = self.counts.kernels[kernel.name]
            done.update(dict(zip(WORK, self._words("work", len(WORK)), strict=True)))
            threads = int(np.prod(sizes))
            done.update(launches=1, threads=threads, bytes=self._words("bytes_touched")[0])

    def _reads_and_writes(self):
        """Return the allocations that the last launch has only read, and those it has written."""
        count = ctypes.c_uint32.in_dll(self._machine, "used_count").value
        used = np.array((ctypes.c_uint32 * count).in_dll(self._machine, "used"), int)
        is_only_read = self._accesses[used] == ONLY_READ
        return used[is_only_read].tolist(), used[~is_only_read].tolist()


def _reserved(size):
    """Return zeros that take memory only where they are touched."""
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | MAP_NORESERVE
    return np.frombuffer(mmap.mmap(-1, size, flags), np.uint8)


def _room_for(size):
    return 1 << (size + GUARD_BYTES).bit_length()


def _python_path(mangled):
    """Return the package, modules and function in a numba kernel's name. CuPy's have none."""
    path, at = [], len("_ZN")
    while mangled.startswith("_ZN") and (length := re.match(r"\d+", mangled[at:])):
        at += length.end() + int(length[0])
        path.append(mangled[at - int(length[0]) : at])
    return path
