"""The CUDA runtime as CuPy calls it. CuPy has it linked in, so its thin wrappers are replaced.

Kernels run at once. A copy on a stream of its own is made as late as it may be, when something
waits for it, so that whoever forgets to wait finds rubbish.
"""

import ctypes
import itertools
import threading
from collections import deque
from ctypes import c_int, c_size_t, c_ssize_t, c_void_p, py_object

from tests.emulator.device import MEMORY_BYTES
from tests.emulator.driver import CONTEXT, MULTIPROCESSORS, VERSION

Address = c_ssize_t
NOT_READY = 600


class Runtime:
    """A method's annotations are the C types of its Cython twin, which gives an object if none."""

    def __init__(self, device, driver):
        from cupy_backends.cuda.api import runtime

        self._device, self._driver, self._wrappers, self._pinned = device, driver, runtime, {}
        self._handles, self._lock = itertools.count(10), threading.RLock()
        self._queues, self._events = {}, {}  # each stream's copies; each event's queue and mark
        ctypes.pythonapi.PyCapsule_SetPointer.argtypes = py_object, c_void_p
        for name in [*(name for name in vars(Runtime) if name[0] != "_"), "_ensure_context"]:
            setattr(runtime, name, method := getattr(self, name))
            if capsule := runtime.__pyx_capi__.get(name):  # through which other modules call it
                types = dict(method.__annotations__)
                callback = ctypes.PYFUNCTYPE(types.pop("return", py_object), *types.values())(
                    method
                )
                ctypes.pythonapi.Py_IncRef(py_object(callback))  # arrays are freed to the very end
                ctypes.pythonapi.PyCapsule_SetPointer(capsule, ctypes.cast(callback, c_void_p))

    def _ensure_context(self):
        self._driver.cuCtxSetCurrent(CONTEXT)

    def getDevice(self) -> c_int:
        return 0

    def getDeviceCount(self) -> c_int:
        return 1

    def driverGetVersion(self) -> c_int:
        return VERSION

    runtimeGetVersion = driverGetVersion

    def deviceGetAttribute(self, attribute: c_int, device: c_int) -> c_int:
        return self._driver.attributes.get(attribute, 0)

    def getDeviceProperties(self, device: c_int):
        name = b"emulated on the CPU; no GPU is used"
        return {"name": name, "multiProcessorCount": MULTIPROCESSORS, "warpSize": 32}

    def memGetInfo(self):
        return MEMORY_BYTES, MEMORY_BYTES

    def malloc(self, size: c_size_t) -> Address:
        self._ensure_context()
        return self._device.allocate(size)

    def free(self, address: Address):
        self._device.free(address)

    def hostAlloc(self, size: c_size_t, flags: c_int) -> Address:
        buffer = ctypes.create_string_buffer(size)
        self._pinned[ctypes.addressof(buffer)] = buffer
        return ctypes.addressof(buffer)

    def freeHost(self, address: Address):
        del self._pinned[address]

    def pointerGetMemoryType(self, address: Address) -> c_int:
        return 2 * self._device.holds(address)

    def pointerGetAttributes(self, address: Address):
        return self._wrappers.PointerAttributes(0, address, 0, self.pointerGetMemoryType(address))

    def memcpyAsync(self, target: Address, source: Address, size: c_size_t, _: c_int, on: Address):
        if (up := self._device.holds(target)) != self._device.holds(source):
            self._device.counts.events["bytes_up" if up else "bytes_down"] += size
        if on in self._queues:
            with self._lock:
                self._queues[on].append((next(self._handles), target, source, size))
        else:
            ctypes.memmove(target, source, size)

    def memcpy(self, target: Address, source: Address, size: c_size_t, *_):
        self.memcpyAsync(target, source, size, 0, 0)
        self.deviceSynchronize()

    def memset(self, address: Address, value: c_int, size: c_size_t, *_):
        self._device.counts.events["launches"] += 1
        ctypes.memset(address, value, size)

    memsetAsync = memset

    def deviceSynchronize(self, *_):
        self._driver.cuStreamSynchronize()

    streamSynchronize = deviceSynchronize

    def streamIsCapturing(self, *_) -> c_int:
        return 0

    def streamCreateWithPriority(self, *_) -> Address:
        self._queues[stream := next(self._handles)] = deque()
        return stream

    def eventCreateWithFlags(self, *_) -> Address:
        return next(self._handles)

    def eventRecord(self, event: Address, stream: Address):
        self._events[event] = self._queues.get(stream), next(self._handles)

    def eventQuery(self, event: Address):
        queue, mark = self._events.get(event, (None, 0))
        with self._lock:
            return NOT_READY if queue and queue[0][0] < mark else 0

    def streamWaitEvent(self, stream: Address, event: Address, *_):
        with self._lock:
            while self.eventQuery(event):
                ctypes.memmove(*self._events[event][0].popleft()[1:])

    def eventSynchronize(self, event: Address):
        self.streamWaitEvent(0, event)
        self.deviceSynchronize()

    def eventDestroy(self, event: Address):
        self._events.pop(event, None)

    def setDevice(self, *_):
        """Nothing to do, as for the next."""

    streamDestroy = setDevice
