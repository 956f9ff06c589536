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
from tests.emulator.translation import DYNAMIC_SHARED, GUARD_BYTES, Translation

MEMORY_BYTES, SHARED_BYTES = 4 << 30, 1 << 18
HISTORY_BYTES = 16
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
        self._words("memory_bytes")[0], self._words("shared_bytes")[0] = MEMORY_BYTES, SHARED_BYTES
        self._top, self._sizes, self._freed = SHARED_BYTES, {}, defaultdict(list)
        self._lock = threading.RLock()  # the collector may free an array at any time
        self.counts, self.executes = Counts(), True

    def _words(self, name, count=1):
        return (ctypes.c_uint64 * count).in_dll(self._machine, name)

    @contextlib.contextmanager
    def counting(self):
        self.counts = Counts()
        try:
            yield self.counts
        finally:
            self.counts = Counts()

    def holds(self, address):
        return 0 <= address - self.base < MEMORY_BYTES

    def allocate(self, size):
        """Exactly `size` bytes, which read as NaN, with a gap after them."""
        with self._lock:
            if freed := self._freed[room := _room_for(size)]:
                start = freed.pop()
            elif self._top + room <= MEMORY_BYTES:
                start, self._top = self._top, self._top + room
            else:
                raise MemoryError(f"the emulated device has no {size:,} bytes free")
            self._sizes[start] = size
        self._memory[start : start + size], self._is_allocated[start : start + size] = 0xFF, 1
        return self.base + start

    def free(self, address):
        with self._lock:
            size = self._sizes.pop(start := address - self.base)
            self._is_allocated[start : start + size] = 0
            self._freed[_room_for(size)].append(start)

    def kernel(self, ptx, name):
        translation = Translation(ptx)
        entry = ctypes.c_byte.in_dll(library(translation.source), f"entry{identifier(name)}")
        path = _python_path(name)
        short = ".".join(path[-2:]) if path else name
        return Kernel(short, ctypes.byref(entry), translation.shared, is_cupys=not path)

    def launch(self, kernel, sizes, dynamic_shared, parameters):
        self.counts.events["launches"] += 1
        if not self.executes:
            return
        if not all(sizes) or np.prod(sizes[3:]) > 1024:
            raise KernelFault(f"{kernel.name}: a grid and block of {sizes}")
        with self._lock:
            self._is_allocated[:SHARED_BYTES] = 0
            for start, size in [*kernel.shared, (DYNAMIC_SHARED, dynamic_shared)]:
                self._is_allocated[start : start + size] = 1
            arguments = ctypes.c_void_p(parameters), (ctypes.c_uint32 * 6)(*sizes)
            if not self._machine.launch(kernel.entry, *arguments, not kernel.is_cupys):
                message = ctypes.string_at(self._words("message")).decode()
                raise KernelFault(f"{kernel.name}: {message}")
            done = self.counts.kernels[kernel.name]
            done.update(dict(zip(WORK, self._words("work", len(WORK)), strict=True)))
            threads = int(np.prod(sizes))
            done.update(launches=1, threads=threads, bytes=self._words("bytes_touched")[0])


def _reserved(size):
    """Zeros that take memory only where they are touched."""
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | MAP_NORESERVE
    return np.frombuffer(mmap.mmap(-1, size, flags), np.uint8)


def _room_for(size):
    return 1 << (size + GUARD_BYTES).bit_length()


def _python_path(mangled):
    """The package, modules and function in the name of a numba kernel. CuPy's have none."""
    path, at = [], len("_ZN")
    while mangled.startswith("_ZN") and (length := re.match(r"\d+", mangled[at:])):
        at += length.end() + int(length[0])
        path.append(mangled[at - int(length[0]) : at])
    return path
