"""The CUDA runtime as CuPy calls it. CuPy has it linked in, so its thin wrappers are replaced.

Kernels run at once. A copy from or to pinned memory is made as late as it may be, when something
waits for it, so that a host that forgets to wait finds rubbish.
"""

import ctypes
import functools
import sys
from ctypes import c_int, c_size_t, c_ssize_t, c_void_p, py_object

from tests.emulator.driver import CONTEXT, MULTIPROCESSORS, VERSION

Address = c_ssize_t
NOT_READY, NON_BLOCKING = 600, 1


class Runtime:
    """A method's annotations are the C types of its Cython twin, which gives an object if none."""

    def __init__(self, device, driver):
        from cupy_backends.cuda.api import runtime

        self._device, self._driver, self._wrappers, self._pinned = device, driver, runtime, {}
        self._streams, self._is_finalizing = device.streams, sys.is_finalizing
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
        return self._device.free_bytes, self._device.total_bytes

    def malloc(self, size: c_size_t) -> Address:
        self._ensure_context()
        return self._device.allocate(size, current_stream())

    def free(self, address: Address):
        if not self._is_finalizing():  # by then, the modules that the device needs are gone
            self._device.free(address)

    def hostAlloc(self, size: c_size_t, flags: c_int) -> Address:
        buffer = ctypes.create_string_buffer(size)
        self._pinned[ctypes.addressof(buffer)] = buffer
        return ctypes.addressof(buffer)

    def freeHost(self, address: Address):
        if not self._is_finalizing():
            self._streams.host_waits()
            del self._pinned[address]

    def pointerGetMemoryType(self, address: Address) -> c_int:
        return 2 * self._device.holds(address)

    def pointerGetAttributes(self, address: Address):
        return self._wrappers.PointerAttributes(0, address, 0, self.pointerGetMemoryType(address))

    def memcpyAsync(self, target: Address, source: Address, size: c_size_t, _: c_int, on: Address):
        device, copy = self._device, functools.partial(ctypes.memmove, target, source, size)
        if (up := device.holds(target)) != device.holds(source):
            device.count("bytes_up" if up else "bytes_down", size)
        with device.lock:
            self._streams.run(on, "a copy", device.allocations(source), device.allocations(target))
            if self._is_pinned(source) or self._is_pinned(target):
                self._streams.copy_late(on, copy)
            else:
                self._streams.catch_up(on)
                copy()

    def _is_pinned(self, address):
        return any(0 <= address - start < len(held) for start, held in list(self._pinned.items()))

    def memcpy(self, target: Address, source: Address, size: c_size_t, *_):
        self.memcpyAsync(target, source, size, 0, 0)
        self.streamSynchronize(0)

    def memsetAsync(self, address: Address, value: c_int, size: c_size_t, on: Address):
        self._device.count("launches")
        with self._device.lock:
            self._streams.catch_up(on)
            self._streams.run(on, "a memset", writes=self._device.allocations(address))
            ctypes.memset(address, value, size)

    def memset(self, address: Address, value: c_int, size: c_size_t):
        self.memsetAsync(address, value, size, 0)

    def deviceSynchronize(self):
        self._driver.cuCtxSynchronize()

    def streamSynchronize(self, stream: Address):
        self._driver.cuStreamSynchronize(stream)

    def streamIsCapturing(self, *_) -> c_int:
        return 0

    def streamCreateWithPriority(self, flags: c_int, *_) -> Address:
        return self._streams.create(non_blocking=bool(flags & NON_BLOCKING))

    def eventCreateWithFlags(self, *_) -> Address:
        return self._streams.create()

    def eventRecord(self, event: Address, stream: Address):
        self._streams.record(event, stream)

    def eventQuery(self, event: Address):
        return 0 if self._streams.is_done(event) else NOT_READY

    def streamWaitEvent(self, stream: Address, event: Address, *_):
        self._streams.stream_waits(stream, event)

    def eventSynchronize(self, event: Address):
        self._device.count("waits")
        self._streams.host_waits(event=event)

    def eventDestroy(self, event: Address):
        self._streams.forget(event)

    def setDevice(self, *_):
        """Do nothing, since there is one device and a stream's handle is never used again."""

    streamDestroy = setDevice


def current_stream():
    return sys.modules["cupy"].cuda.get_current_stream().ptr
