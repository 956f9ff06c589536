"""libcuda.so.1 over the emulated device. Each of its functions jumps to one in Python."""

import ctypes
import threading
from ctypes import POINTER, c_char_p, c_int, c_size_t, c_uint, c_void_p

from tests.emulator.building import library

VERSION = 13050
CONTEXT, MULTIPROCESSORS = 1, 2
FAILED, NO_CONTEXT = 719, 201
# As C, since these are also called while Python shuts down.
IDLE = ["cuInit", "cuDevicePrimaryCtxRelease", "cuDevicePrimaryCtxRelease_v2"]
IDLE += ["cuModuleUnload", "cuLibraryUnload", "cuFuncSetAttribute"]
LOOK_UP = """
#include <dlfcn.h>
static int not_emulated(void) { return 801; }
int cuGetExportTable(void) { return not_emulated(); } /* NVRTC takes it for granted */
int cuGetProcAddress_v2(const char *name, void **function, int version, long flags, int *status) {
    void *self = dlopen("libcuda.so.1", RTLD_LAZY);
    *function = dlsym(self, __builtin_strcmp(name, "cuGetProcAddress") ? name : __func__);
    if (!*function) *function = not_emulated;
    if (status) *status = 0;
    return 0;
}"""

Handle, Number = POINTER(c_void_p), POINTER(c_int)


class Driver:
    """A method's annotations are its C types. An exception fails the call, and is kept."""

    def __init__(self, device, architecture):
        self._device, self._handles, self._thread = device, [None], threading.local()
        major, minor = divmod(architecture, 10)
        # Threads and shared bytes of a block, a warp, multiprocessors, compute capability.
        self.attributes = {1: 1024, 8: 48 << 10, 10: 32, 16: MULTIPROCESSORS, 75: major, 76: minor}
        names = [name for name in dir(self) if name.startswith("cu")]
        source = [LOOK_UP, *(f"int {name}(void) {{ return 0; }}" for name in IDLE)]
        for name in names:  # no function has more arguments than this, and all are words
            words = [f"a{k}" for k in range(11)]
            source.append(
                f"int (*to_{name})({', '.join(['long'] * 11)});"
                f"int {name}({', '.join(f'long {word}' for word in words)})"
                f"{{ return to_{name}({', '.join(words)}); }}"
            )
        loaded = library("\n".join(source), "-Wl,-soname,libcuda.so.1", mode=ctypes.RTLD_GLOBAL)
        self._callbacks = {name: self._callback(getattr(self, name)) for name in names}
        for name, callback in self._callbacks.items():
            c_void_p.in_dll(loaded, f"to_{name}").value = ctypes.cast(callback, c_void_p).value

    def _callback(self, method):
        def call(*arguments):
            try:
                return method(*arguments) or 0
            except BaseException as error:  # noqa: BLE001 (C cannot carry it)
                self._failure = ctypes.create_string_buffer(repr(error).encode())
                return FAILED

        return ctypes.CFUNCTYPE(c_int, *method.__annotations__.values())(call)

    def _handle(self, thing):
        self._handles.append(thing)
        return next(k for k in range(len(self._handles))[::-1] if self._handles[k] is thing)

    _failure = ctypes.create_string_buffer(b"not emulated")

    def cuGetErrorString(self, error: c_int, text: Handle):
        text[0] = ctypes.addressof(self._failure)

    cuGetErrorName = cuGetErrorString

    def cuDriverGetVersion(self, version: Number):
        version[0] = VERSION

    def cuDeviceGetCount(self, count: Number):
        count[0] = 1

    def cuDeviceGet(self, device: Number):
        device[0] = 0

    def cuDeviceGetName(self, name: c_void_p):
        ctypes.memmove(name, b"Emulator\0", 9)

    def cuDeviceGetUuid(self, uuid: c_void_p):
        ctypes.memset(uuid, 1, 16)

    def cuDeviceGetAttribute(self, value: Number, attribute: c_int):
        value[0] = self.attributes.get(attribute, 0)

    def cuDevicePrimaryCtxRetain(self, context: Handle):
        context[0] = CONTEXT

    def cuCtxGetCurrent(self, context: Handle):
        context[0] = getattr(self._thread, "context", None)

    def cuCtxSetCurrent(self, context: c_void_p):
        self._thread.context = context

    cuCtxPushCurrent = cuCtxSetCurrent

    def cuCtxPopCurrent(self):
        self._thread.context = None

    def cuCtxGetDevice(self, device: Number):
        device[0] = 0
        return self._needs_context()

    def _needs_context(self):
        return None if getattr(self._thread, "context", None) else NO_CONTEXT

    def cuMemGetInfo(self, free: POINTER(c_size_t), total: POINTER(c_size_t)):
        free[0], total[0] = self._device.free_bytes, self._device.total_bytes

    def cuStreamGetCtx(self, stream: c_void_p, context: Handle):
        context[0] = CONTEXT

    def cuStreamSynchronize(self, stream: c_void_p):
        self._device.count("waits")
        if self._device.is_uncounted:  # a stand-in's wait, which must not hide a race of ours
            self._device.streams.catch_up(stream or 0)
        else:
            self._device.streams.host_waits(handle=stream or 0)

    def cuCtxSynchronize(self):
        self._device.count("waits")
        self._device.streams.host_waits()

    def cuModuleLoadData(self, module: Handle, ptx: c_char_p):
        module[0] = self._handle(ptx.decode())

    def cuModuleGetFunction(self, function: Handle, module: c_void_p, name: c_char_p):
        function[0] = self._handle(self._device.kernel(self._handles[module], name.decode()))

    cuLibraryLoadData, cuLibraryGetKernel = cuModuleLoadData, cuModuleGetFunction

    def cuKernelGetFunction(self, function: Handle, kernel: c_void_p):
        function[0] = kernel

    def cuFuncGetAttribute(self, value: Number, attribute: c_int):
        value[0] = 1024 if attribute == 0 else 0  # the most threads of a block

    cuKernelGetAttribute = cuFuncGetAttribute

    def cuLaunchKernel(
        self,
        function: c_void_p,
        grid_x: c_uint,
        grid_y: c_uint,
        grid_z: c_uint,
        x: c_uint,
        y: c_uint,
        z: c_uint,
        shared: c_uint,
        stream: c_void_p,
        parameters: c_void_p,
    ):
        kernel, sizes = self._handles[function], (grid_x, grid_y, grid_z, x, y, z)
        launch = self._device.launch
        return self._needs_context() or launch(kernel, sizes, shared, parameters, stream or 0)

    def cuLaunchKernelEx(self, config: POINTER(c_uint), function: c_void_p, parameters: c_void_p):
        stream = ctypes.cast(config, Handle)[4]  # which follows seven numbers and their padding
        return self.cuLaunchKernel(function, *config[:7], stream, parameters)
